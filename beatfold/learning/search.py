"""The greedy search of Alali et al. (2025), section 4.2.2, for components, a rank or kernels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from beatfold.analysis.core.settings import AnalysisSettings, Denoiser
from beatfold.analysis.sounds.denoisers import cnn
from beatfold.analysis.sounds.denoisers.denoising import (
    MAX_COMPONENTS,
    MAX_RANK,
    DenoiserChoice,
    DenoiserInput,
)
from beatfold.analysis.sounds.stage import SoundResult, measure_sounds
from beatfold.analysis.windows import LONGEST_WHOLE_S
from beatfold.errors import SettingsError
from beatfold.learning.cohort import CohortMember
from beatfold.learning.progress import Progress, silent
from beatfold.learning.unseen import before_denoiser, unseen_networks
from beatfold.learning.usability import Usability

_PATIENCE = 2  # ranks in a row that may fail to improve, since the score is noisy


@dataclass(frozen=True, eq=False)
class SearchTrial:
    choice: DenoiserChoice
    analyses: tuple[SoundResult, ...]
    usability: Usability

    @property
    def merit(self) -> tuple[float, float, float]:
        """The usable share, then fewer wrong, then a smaller error. Acceptance, with no reference."""
        scores = self.usability
        if scores.usable_share is None:
            return scores.accepted_share, 0.0, 0.0
        return scores.usable_share, -(scores.wrong_share or 0.0), -(scores.mean_error_ms or 0.0)


class Validation:
    """Each recording's first minute, analysed up to the denoiser once and from there for each candidate."""

    def __init__(
        self, members: Sequence[CohortMember], settings: AnalysisSettings, progress: Progress = silent
    ) -> None:
        self._settings = AnalysisSettings.of(settings, denoiser=Denoiser.NONE, denoiser_model=None)
        self._progress = progress
        self._references_ms = [member.systole_ms for member in members]
        self._networks = [unseen_networks(member.animal) for member in members]
        self._inputs = [
            before_denoiser(member.read().window(0, LONGEST_WHOLE_S), self._settings, self._networks[index])
            for index, member in enumerate(progress(members, "Reading validation recordings", len(members)))
        ]
        self._noisy = [
            DenoiserInput(each.vibration.axes, each.beats.times_s * each.vibration.pace)
            if each.vibration
            else None
            for each in self._inputs
        ]
        if not any(self._noisy):
            raise SettingsError("no validation recording has both heartbeats and a vibration channel")
        self.axis_count = max(len(noisy.axes) for noisy in self._noisy if noisy)

    def trial(self, choice: DenoiserChoice, network: cnn.DenoiserNetwork | None = None) -> SearchTrial:
        analyses = []
        for given, noisy, networks in zip(self._inputs, self._noisy, self._networks, strict=True):
            if given.vibration and noisy:
                vibration = replace(given.vibration, axes=noisy.denoised(choice, network).axes)
                given = replace(given, vibration=vibration)
            analyses.append(measure_sounds(given, self._settings, networks.sounds))
        return SearchTrial(choice, tuple(analyses), Usability.of(analyses, self._references_ms))

    def best(
        self, choices: Iterable[DenoiserChoice], task: str, network: cnn.DenoiserNetwork | None = None
    ) -> SearchTrial:
        """The first of the best."""
        listed = list(choices)
        trials = (self.trial(choice, network) for choice in self._progress(listed, task, len(listed)))
        return max(trials, key=lambda trial: trial.merit)


def search_components(validation: Validation, denoiser: Denoiser) -> SearchTrial:
    """The best component, and then more while each helps. All of them would be no denoiser at all."""
    count = min(validation.axis_count, MAX_COMPONENTS)
    if count < 2:
        raise SettingsError(f"{denoiser} separates axes, and these recordings have only one; try cpd or cnn")

    def with_one_more(kept: tuple[int, ...]) -> SearchTrial:
        sets = [tuple(sorted((*kept, number))) for number in range(1, count + 1) if number not in kept]
        choices = (DenoiserChoice(denoiser=denoiser, components=components) for components in sets)
        return validation.best(choices, f"Choosing component {len(kept) + 1}")

    best = with_one_more(())
    while len(best.choice.components) < count - 1:
        larger = with_one_more(best.choice.components)
        if larger.merit <= best.merit:
            break
        best = larger
    return best


def search_rank(validation: Validation) -> SearchTrial:
    """One more term while that helps."""
    best, best_rank = None, 0
    for rank in range(1, MAX_RANK + 1):
        trial = validation.best([DenoiserChoice(denoiser=Denoiser.CPD, rank=rank)], f"Trying rank {rank}")
        if best is None or trial.merit > best.merit:
            best, best_rank = trial, rank
        if rank - best_rank == _PATIENCE:
            break
    assert best is not None
    return best


def search_kernels(validation: Validation, network: cnn.DenoiserNetwork) -> SearchTrial:
    """The best kernel of the first layer; then of the second, both after that one and as a feature map."""

    def best_of(candidates: Iterable[cnn.Kernels], task: str) -> SearchTrial:
        choices = (DenoiserChoice(denoiser=Denoiser.CNN, kernels=kernels) for kernels in candidates)
        return validation.best(choices, task, network)

    firsts = (cnn.Kernels(first=number) for number in range(1, cnn.FIRST_KERNELS + 1))
    first = best_of(firsts, "Kernels of layer 1")
    assert first.choice.kernels is not None

    seconds = (
        cnn.Kernels(first=before, second=number)
        for before in (first.choice.kernels.first, None)
        for number in range(1, cnn.SECOND_KERNELS + 1)
    )
    return max(first, best_of(seconds, "Kernels of layer 2"), key=lambda trial: trial.merit)
