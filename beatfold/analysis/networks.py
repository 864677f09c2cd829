"""The trained networks that an analysis runs."""

from dataclasses import dataclass, field

from beatfold.analysis.beats.network import BeatNetworks, shipped_beat_networks
from beatfold.analysis.rhythm.network import RhythmNetwork, shipped_rhythm_network
from beatfold.analysis.sounds.robust.network import SoundNetwork, shipped_network
from beatfold.analysis.waves.network import WaveNetwork, shipped_wave_network


@dataclass(frozen=True)
class Networks:
    """The shipped ones, unless others are given. A benchmark gives those that never saw the animal."""

    beats: BeatNetworks = field(default_factory=shipped_beat_networks)
    rhythm: RhythmNetwork = field(default_factory=shipped_rhythm_network)
    sounds: SoundNetwork = field(default_factory=shipped_network)
    waves: WaveNetwork = field(default_factory=shipped_wave_network)
