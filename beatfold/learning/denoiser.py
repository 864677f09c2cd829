"""Makes a denoiser's model: trains the network if it has one, and searches on validation animals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from typing import TypeVar

import numpy as np

from beatfold.analysis.core.settings import AnalysisSettings, Denoiser
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.sounds.denoisers import cnn
from beatfold.analysis.sounds.denoisers.denoising import DenoiserChoice, sound_part
from beatfold.analysis.sounds.vibration import RATE_HZ, Vibration, read_vibration
from beatfold.errors import SettingsError
from beatfold.learning.cohort import Classes, Cohort, CohortMember
from beatfold.learning.progress import Progress, silent
from beatfold.learning.scores import Confusion
from beatfold.learning.search import SearchTrial, Validation, search_components, search_kernels, search_rank
from beatfold.learning.usability import Bending
from beatfold.models.file import Model, ModelCard, ModelKind
from beatfold.recording import Floats, Recording

VALIDATION_SHARE = 0.4  # of the animals
_START_UP_S = 1.0  # the waking implant saturates its amplifier
_LONGEST_TRACE_S = 60.0

Item = TypeVar("Item")


@dataclass(frozen=True)
class DenoiserPlan:
    """How much work to do. `classes` is needed for the CNN alone."""

    classes: Classes | None = None
    steps: int = 300
    window_s: float = 20.0
    search_recordings: int = 64
    cross_validate: bool = True
    seed: int = 0


@dataclass(frozen=True, eq=False)
class TrainedDenoiser:
    model: Model
    plain: SearchTrial
    chosen: SearchTrial
    left_out: Confusion | None  # the network as a classifier of windows


def train_denoiser(
    cohort: Cohort,
    settings: AnalysisSettings,
    plan: DenoiserPlan,
    command: str = "",
    progress: Progress = silent,
) -> TrainedDenoiser:
    if settings.denoiser is Denoiser.NONE:
        raise SettingsError("the denoiser none has nothing to learn; choose pca, cca, efica, cpd or cnn")

    network, left_out, members, learned = None, None, list(cohort.members), ""
    if settings.denoiser is Denoiser.CNN:
        classes = plan.classes or Classes.of(cohort)
        network, left_out, trained = _train_network(cohort, classes, settings, plan, progress)
        members = [member for member in members if member.animal not in trained]
        learned = (
            f"The network learned {classes.positive} from {classes.negative} in {len(trained)} animals. "
        )

    members = _spread_over_animals(members, plan)
    validation = Validation(members, settings, progress)
    plain = validation.trial(DenoiserChoice(denoiser=Denoiser.NONE))
    if network:
        chosen = search_kernels(validation, network)
    elif settings.denoiser is Denoiser.CPD:
        chosen = search_rank(validation)
    else:
        chosen = search_components(validation, settings.denoiser)

    criterion = "acceptance alone" if plain.usability.usable_share is None else "the usable share"
    card = ModelCard(
        summary=f"The denoiser {settings.denoiser}: {chosen.choice}.",
        trained_on=(
            f"{cohort.source}. {learned}The choice was made by {criterion} "
            f"with the method {settings.method}, on {len(members)} recordings "
            f"of {len({member.animal for member in members})} validation animals."
        ),
        data=cohort.data,
        animals=tuple(sorted({member.animal for member in cohort.members})),
        command=command,
        seed=plan.seed,
        scores=_scores(plain, chosen) | (left_out.for_card("left_out") if left_out else {}),
        limits=_limits(plain, chosen),
    )
    model = Model(ModelKind.DENOISER, card, network.arrays() if network else {}, chosen.choice)
    return TrainedDenoiser(model, plain, chosen, left_out)


def network_input(recording: Recording, pace: float) -> Floats | None:
    """The paper's ACC_N, the length of the acceleration vector, or else the lone axis; without baseline."""
    vibration = read_vibration(recording.window(_START_UP_S / pace, _LONGEST_TRACE_S), pace)
    if not isinstance(vibration, Vibration):
        return None
    return sound_part(vibration.with_norm().axes[-1])


def _train_network(
    cohort: Cohort, classes: Classes, settings: AnalysisSettings, plan: DenoiserPlan, progress: Progress
) -> tuple[cnn.DenoiserNetwork, Confusion | None, set[str]]:
    """The network, its scores leaving one animal out, and the animals that it learned from."""
    from beatfold.learning import network  # only the CNN needs JAX

    members, traces = classes.members(cohort), []
    window = round(plan.window_s * RATE_HZ)
    for member in progress(members, "Reading recordings", len(members)):
        values = network_input(member.read(), TRAITS[settings.species].pace)
        if values is not None and len(values) >= window:
            traces.append(
                network.LabelledSignal(member.animal, member.label == classes.positive, values, window)
            )

    labels = {(trace.animal, trace.positive) for trace in traces}
    classes.require_animals(labels, 2, f"a vibration of {plan.window_s + _START_UP_S:g} s or more")

    # One scale for all, so that the network sees how strong each heart is, as the paper's does.
    scale = float(np.median([np.median(np.abs(trace.values)) for trace in traces])) or 1.0
    traces = [replace(trace, values=trace.values / scale) for trace in traces]
    left_out = None
    if plan.cross_validate:
        left_out = network.leave_one_animal_out(traces, plan.steps, plan.seed, progress)

    trained = _training_animals(labels, plan.seed)
    kept = [trace for trace in traces if trace.animal in trained]
    return network.train(kept, plan.steps, plan.seed, progress, "Training"), left_out, trained


def _training_animals(labels: set[tuple[str, bool]], seed: int) -> set[str]:
    """Sets animals aside from each class in turn, and always leaves both classes to train on."""
    rng = np.random.default_rng(seed)
    by_class = [sorted(animal for animal, own in labels if own is positive) for positive in (True, False)]
    trained = {animal for animal, _ in labels}
    wanted = len(trained) - max(round(VALIDATION_SHARE * len(trained)), 1)

    for animal in _in_turn([rng.permutation(animals).tolist() for animals in by_class]):
        if len(trained) > wanted and all(set(animals) & trained - {animal} for animals in by_class):
            trained.discard(animal)
    return trained


def _spread_over_animals(members: Sequence[CohortMember], plan: DenoiserPlan) -> list[CohortMember]:
    """At most `search_recordings`, from each animal in turn. Only those with a reference, if any has."""
    referenced = [member for member in members if member.systole_ms is not None] or members
    by_animal = defaultdict(list)
    for index in np.random.default_rng(plan.seed).permutation(len(referenced)):
        by_animal[referenced[index].animal].append(referenced[index])
    return _in_turn(list(by_animal.values()))[: plan.search_recordings]


def _in_turn(groups: Sequence[Sequence[Item]]) -> list[Item]:
    return [item for item in chain.from_iterable(zip_longest(*groups)) if item is not None]


def _scores(plain: SearchTrial, chosen: SearchTrial) -> dict[str, float]:
    scores: dict[str, float | None] = {}
    for suffix, trial in (("", chosen), ("_without", plain)):
        scores[f"validation_accepted{suffix}"] = trial.usability.accepted_share
        scores[f"validation_usable{suffix}"] = trial.usability.usable_share
        scores[f"validation_wrong{suffix}"] = trial.usability.wrong_share
    for sound in ("s1", "s2"):
        if bending := Bending.of(plain.analyses, chosen.analyses, f"{sound}_peak_to_peak"):
            scores[f"{sound}_amplitude_ratio"] = bending.median
            scores[f"{sound}_amplitude_ratio_p5"] = bending.low
            scores[f"{sound}_amplitude_ratio_p95"] = bending.high
    return {name: round(score, 4) for name, score in scores.items() if score is not None}


def _limits(plain: SearchTrial, chosen: SearchTrial) -> str:
    limits = ["The validation scores are those that made the choice, so they flatter it."]
    if plain.usability.usable_share is None:
        limits.append("There was no reference systole, and acceptance alone rewards noise.")
    if chosen.merit[0] <= plain.merit[0]:
        limits.append("Even so, it did no better than no denoiser.")
    return " ".join([*limits, "Amplitudes with it cannot be compared with amplitudes without."])
