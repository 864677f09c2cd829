"""A cohort through the pipeline, and a classifier through the two protocols of Alali et al. (2025)."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beatfold.analysis.core.basis import Basis
from beatfold.analysis.core.result import Analysis
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.named_models import check_models
from beatfold.analysis.pipeline import run_stages
from beatfold.analysis.sounds.classifier import FEATURES, Algorithm, ClassifierConfig, classifier_of, features
from beatfold.errors import SettingsError
from beatfold.learning import classifiers
from beatfold.learning.cohort import Classes, Cohort, CohortMember, animal_key
from beatfold.learning.progress import Progress, silent
from beatfold.learning.scores import Confusion, Votes
from beatfold.learning.unseen import NetworksFor, unseen_networks
from beatfold.learning.usability import Usability
from beatfold.models.file import MODEL_SETTINGS, Model, ModelCard, ModelKind, loaded
from beatfold.recording import Floats

TRIALS = 100
TEST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Analysed:
    """A cohort's analyses under one set of settings."""

    settings: AnalysisSettings
    members: tuple[CohortMember, ...]
    analyses: tuple[Analysis, ...]
    cpu_ms: float  # the median for a recording

    @property
    def usability(self) -> Usability:
        return Usability.of(self.analyses, [member.systole_ms for member in self.members])


def analyse_cohort(
    members: Sequence[CohortMember],
    choices: Sequence[AnalysisSettings],
    progress: Progress = silent,
    networks_for: NetworksFor = unseen_networks,
) -> list[Analysed]:
    """Each recording is read once, and analysed under each choice."""
    for settings in choices:
        check_models(settings)

    analyses: list[list[Analysis]] = [[] for _ in choices]
    cpu_s = np.zeros((len(choices), len(members)))
    for index, member in enumerate(progress(members, "Analysing", len(members))):
        recording, networks = member.read(), networks_for(member.animal)
        for place, settings in enumerate(choices):
            started_s = time.process_time()
            analyses[place].append(run_stages(recording, settings, networks=networks).analysis)
            cpu_s[place, index] = time.process_time() - started_s
    return [
        Analysed(settings, tuple(members), tuple(own), 1000 * float(np.median(times_s)))
        for settings, own, times_s in zip(choices, analyses, cpu_s, strict=True)
    ]


def seen_animals(cohort: Cohort, settings: AnalysisSettings) -> set[str]:
    """The cohort's animals that a model in the settings has learned from."""
    models = [loaded(named) for name in MODEL_SETTINGS if (named := getattr(settings, name))]
    seen = {animal_key(animal) for model in models for animal in model.card.animals}
    return {member.animal for member in cohort.members if animal_key(member.animal) in seen}


def scored_by_model(analysed: Analysed, classes: Classes) -> Confusion:
    """The votes of the classifier in the settings, on the recordings that it gave a score."""
    pairs = [
        (member.label == classes.positive, score > 0.5)
        for member, analysis in zip(analysed.members, analysed.analyses, strict=True)
        if member.label in (classes.positive, classes.negative)
        and (score := analysis.markers.classifier_score) is not None
    ]
    truth, votes = np.array(pairs, dtype=bool).reshape(-1, 2).T
    return Confusion.of(truth, votes)


@dataclass(frozen=True, eq=False)
class Dataset:
    """The features of the accepted recordings of two classes."""

    rows: Floats
    positive: Votes
    animals: NDArray[np.str_]
    classes: Classes
    amplitude_unit: str | None
    basis: Basis

    @classmethod
    def of(cls, analysed: Analysed, classes: Classes) -> Self:
        """Raises SettingsError unless each class has accepted recordings of two animals or more."""
        kept = [
            (member, analysis.markers)
            for member, analysis in zip(analysed.members, analysed.analyses, strict=True)
            if member.label in (classes.positive, classes.negative)
            and analysis.accepted
            and features(analysis.markers) is not None
        ]
        labels = [(member.animal, member.label == classes.positive) for member, _ in kept]
        classes.require_animals(labels, 2, "accepted heart sounds")
        return cls(
            rows=np.array([features(markers) for _, markers in kept]),
            positive=np.array([positive for _, positive in labels]),
            animals=np.array([animal for animal, _ in labels]),
            classes=classes,
            amplitude_unit=one_unit([markers.amplitude_unit for _, markers in kept]),
            basis=Basis.of(analysed.settings),
        )

    def bootstrap(
        self, algorithm: Algorithm, seed: int, trials: int = TRIALS, progress: Progress = silent
    ) -> Confusion:
        """All of the smaller class and as many of the larger, split 90/10 by recording.

        An animal is then on both sides, so this shows how stable a classifier is, not how it generalises.
        """
        rng = np.random.default_rng(seed)
        classes = [np.flatnonzero(self.positive), np.flatnonzero(~self.positive)]
        size = min(map(len, classes))
        tested = max(round(TEST_SHARE * size), 1)

        confusion = Confusion()
        for _ in progress(range(trials), f"Bootstrapping {algorithm}", trials):
            drawn = np.array([rng.choice(members, size, replace=False) for members in classes])
            confusion += self._test(algorithm, drawn[:, tested:].ravel(), drawn[:, :tested].ravel(), seed)
        return confusion

    def leave_one_animal_out(self, algorithm: Algorithm, seed: int) -> Confusion:
        folds = (self.animals == animal for animal in np.unique(self.animals))
        return sum((self._test(algorithm, ~own, own, seed) for own in folds), Confusion())

    def model(self, algorithm: Algorithm, card: ModelCard) -> Model:
        arrays = classifiers.fit(algorithm, self.rows, self.positive, card.seed)
        config = ClassifierConfig(
            algorithm=algorithm,
            positive=self.classes.positive,
            negative=self.classes.negative,
            amplitude_unit=self.amplitude_unit,
            basis=self.basis,
        )
        return Model(ModelKind.CLASSIFIER, card, arrays, config)

    def _test(
        self,
        algorithm: Algorithm,
        trained: Votes | NDArray[np.intp],
        tested: Votes | NDArray[np.intp],
        seed: int,
    ) -> Confusion:
        """Through a model, so that what is scored is what would be served."""
        part = replace(self, rows=self.rows[trained], positive=self.positive[trained])
        model = part.model(algorithm, ModelCard(summary="", trained_on="", data="real", seed=seed))
        return Confusion.of(self.positive[tested], classifier_of(model).scores(self.rows[tested]) > 0.5)


@dataclass(frozen=True)
class Validated:
    """A classifier's two sets of scores."""

    algorithm: Algorithm
    bootstrapped: Confusion
    left_out: Confusion

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        algorithm: Algorithm,
        seed: int,
        trials: int = TRIALS,
        progress: Progress = silent,
    ) -> Self:
        bootstrapped = dataset.bootstrap(algorithm, seed, trials, progress)
        return cls(algorithm, bootstrapped, dataset.leave_one_animal_out(algorithm, seed))


def train_classifier(
    cohort: Cohort,
    classes: Classes,
    settings: AnalysisSettings,
    algorithm: Algorithm = Algorithm.NAIVE_BAYES,
    *,
    seed: int = 0,
    trials: int = TRIALS,
    command: str = "",
    progress: Progress = silent,
) -> tuple[Model, Analysed, Validated]:
    """The model learns from every animal. Its card's scores are those of the two protocols."""
    classifiers.check_installed(algorithm)
    members = classes.members(cohort)
    classes.require_animals(
        [(each.animal, each.label == classes.positive) for each in members], 2, "recordings"
    )

    (analysed,) = analyse_cohort(members, [settings], progress)
    dataset = Dataset.of(analysed, classes)
    validated = Validated.of(dataset, algorithm, seed, trials, progress)

    limits = (
        "For research only. Its score is no calibrated probability, and holds only for this sensor and site."
    )
    if seen_animals(cohort, settings):
        limits += " The denoiser was chosen on these animals too, which flatters the scores."
    card = ModelCard(
        summary=f"Tells {classes.positive} from {classes.negative} by {algorithm} on {', '.join(FEATURES)}.",
        trained_on=(
            f"{cohort.source}: {dataset.positive.sum()} accepted recordings labelled "
            f"{classes.positive} and {(~dataset.positive).sum()} labelled {classes.negative}, "
            f"{analysed_how(settings)}."
        ),
        data=cohort.data,
        animals=tuple(np.unique(dataset.animals).tolist()),
        command=command,
        seed=seed,
        scores=validated.left_out.for_card("left_out") | validated.bootstrapped.for_card("bootstrap"),
        limits=limits,
    )
    return dataset.model(algorithm, card), analysed, validated


def analysed_how(settings: AnalysisSettings) -> str:
    return (
        f"analysed with method {settings.method}, denoiser {settings.denoiser} and species {settings.species}"
    )


def one_unit(units: Sequence[str | None]) -> str | None:
    if len(distinct := set(units)) > 1:
        listed = " and ".join(sorted(map(str, distinct)))
        raise SettingsError(f"the recordings' amplitudes are in {listed}; a model needs one unit")
    return units[0]
