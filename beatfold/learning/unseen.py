"""Analysis for scoring. The robust method learned from public animals, and must not be judged on that."""

from collections.abc import Callable

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.networks import Networks
from beatfold.analysis.rhythm.network import shipped_rhythm_network
from beatfold.analysis.sounds.ecg_quality import ecg_quality
from beatfold.analysis.sounds.robust.network import shipped_network
from beatfold.analysis.sounds.stage import SoundInput, sound_input
from beatfold.recording import Recording

# From an animal's name to the networks that it is scored with.
NetworksFor = Callable[[str], Networks]


def unseen_networks(animal: str) -> Networks:
    """With only those members of the shipped sound and rhythm networks that never saw the animal."""
    return Networks(
        rhythm=shipped_rhythm_network().blind_to(animal), sounds=shipped_network().blind_to(animal)
    )


def before_denoiser(recording: Recording, settings: AnalysisSettings, networks: Networks) -> SoundInput:
    """The part of an analysis that training does once, for all its candidates."""
    beats = find_beats(recording, settings, networks.beats)
    return sound_input(
        recording, beats, ecg_quality(recording, beats, TRAITS[settings.species].pace), settings
    )
