"""Analysis for scoring. The robust method learned from public animals, and must not be judged on that."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from beatfold.analysis.core.settings import AnalysisSettings, Method
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.pipeline import Prepared, explain, explain_prepared, prepare
from beatfold.analysis.sounds.robust.network import SoundNetwork, shipped_network
from beatfold.analysis.windows import LONGEST_WHOLE_S
from beatfold.recording import Recording


def prepare_unseen(recording: Recording, animal: str, settings: AnalysisSettings) -> Prepared:
    """The first minute, with only those members of the sound network that never saw the animal."""
    prepared = prepare(recording.window(0, LONGEST_WHOLE_S), settings)
    return replace(prepared, network=_blind_network(animal, settings))


def explain_unseen(
    recording: Recording, animal: str, choices: Sequence[AnalysisSettings]
) -> Iterator[tuple[Explanation, float]]:
    """For each choice, with its CPU seconds. The choices differ only from the denoiser on."""
    started_s = time.process_time()
    prepared = None
    if recording.duration_s <= LONGEST_WHOLE_S or _blind_network(animal, choices[0]):
        prepared = prepare_unseen(recording, animal, choices[0])
    shared_s = time.process_time() - started_s

    for settings in choices:
        started_s = time.process_time()
        explanation = explain_prepared(prepared, settings) if prepared else explain(recording, settings)
        yield explanation, shared_s + time.process_time() - started_s


def _blind_network(animal: str, settings: AnalysisSettings) -> SoundNetwork | None:
    if settings.method is not Method.ROBUST:
        return None
    blind = shipped_network().blind_to(animal)
    return None if blind is shipped_network() else blind
