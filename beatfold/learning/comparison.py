"""What `beatfold evaluate` finds: tables 1 to 3 of Alali et al. (2025) for any cohort."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import TypeVar

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.sounds.classifier import Algorithm, classifier_of
from beatfold.errors import SettingsError
from beatfold.learning import classifiers, tables
from beatfold.learning.cohort import Classes, Cohort
from beatfold.learning.evaluation import (
    TRIALS,
    Analysed,
    Dataset,
    Validated,
    analyse_cohort,
    scored_by_model,
    seen_animals,
)
from beatfold.learning.progress import Progress, silent
from beatfold.learning.scores import Confusion
from beatfold.learning.usability import Bending
from beatfold.models.file import loaded

Name = TypeVar("Name", bound=StrEnum)


@dataclass(frozen=True, eq=False)
class DenoiserOutcome:
    """One denoiser's results. It has either classifiers that were cross-validated, or a given one's votes."""

    analysed: Analysed
    validated: tuple[Validated, ...] = ()
    by_model: Confusion | None = None


@dataclass(frozen=True, eq=False)
class ClassifierComparison:
    data: str
    classes: Classes | None
    outcomes: dict[str, DenoiserOutcome]
    notes: tuple[str, ...]

    def text(self) -> str:
        analysed = {name: outcome.analysed for name, outcome in self.outcomes.items()}
        parts = [f"Accepted recordings ({self.data}):", tables.acceptance_table(analysed)]
        parts.append(tables.usability_table(analysed))

        named = [
            (f"{name}, {each.algorithm}", each)
            for name, own in self.outcomes.items()
            for each in own.validated
        ]
        for protocol, rows in (
            ("by the balanced bootstrap", {name: each.bootstrapped for name, each in named}),
            ("leaving one animal out", {name: each.left_out for name, each in named}),
            (
                "by the given model",
                {name: own.by_model for name, own in self.outcomes.items() if own.by_model},
            ),
        ):
            if rows:
                parts += [f"{self.classes}, {protocol}:", tables.scores_table("Denoiser", rows)]
        return "\n\n".join(parts)

    def json_lines(self) -> str:
        return "\n".join(json.dumps(self._described(name)) for name in self.outcomes)

    def _described(self, name: str) -> dict[str, object]:
        outcome, plain = self.outcomes[name], self.outcomes.get("none")
        usability = outcome.analysed.usability
        bendings = {
            marker: Bending.of(plain.analysed.analyses, outcome.analysed.analyses, marker)
            for marker in ("s1_peak_to_peak", "s2_peak_to_peak")
            if plain and plain is not outcome
        }
        return {
            "denoiser": name,
            "data": self.data,
            "recordings": len(outcome.analysed.members),
            "accepted": usability.accepted_share,
            "usable": usability.usable_share,
            "wrong": usability.wrong_share,
            "mean_error_ms": usability.mean_error_ms,
            "amplitude_ratios": {marker: asdict(each) for marker, each in bendings.items() if each},
            "cpu_ms": round(outcome.analysed.cpu_ms, 1),
            "classes": self.classes and asdict(self.classes),
            "bootstrap": {each.algorithm: each.bootstrapped.scores() for each in outcome.validated},
            "left_out": {each.algorithm: each.left_out.scores() for each in outcome.validated},
            "model": outcome.by_model and outcome.by_model.scores(),
        }


def compare(
    cohort: Cohort,
    choices: Sequence[AnalysisSettings],
    algorithms: Sequence[Algorithm] = (Algorithm.NAIVE_BAYES,),
    *,
    positive: str | None = None,
    negative: str | None = None,
    trials: int = TRIALS,
    seed: int = 0,
    progress: Progress = silent,
) -> ClassifierComparison:
    """`choices` differ in their denoiser. Animals that any of their models learned from are left out."""
    for algorithm in algorithms:
        classifiers.check_installed(algorithm)

    notes = []
    seen = {animal for settings in choices for animal in seen_animals(cohort, settings)}
    members = [member for member in cohort.members if member.animal not in seen]
    if not members:
        raise SettingsError(
            "the model learned from all of these animals, so a score would mean nothing; "
            "give other animals, or leave the model out to cross-validate"
        )
    if seen:
        notes.append(f"left out, since the model learned from them: {', '.join(sorted(seen))}")

    classes = None
    if given := choices[0].classifier:
        config = classifier_of(loaded(given)).config
        classes = Classes(positive or config.positive, negative or config.negative)
        if not classes.members(cohort):
            raise SettingsError(
                f"no recording has the model's labels, {classes.positive!r} and {classes.negative!r}"
            )
    elif positive or negative:
        classes = Classes.of(cohort, positive, negative)
    elif any(member.label for member in members):
        try:
            classes = Classes.of(cohort)
        except SettingsError as error:
            notes.append(f"no classifier was tried: {error}")

    outcomes = {}
    for analysed in analyse_cohort(members, choices, progress):
        name = analysed.settings.denoiser.value
        outcomes[name] = DenoiserOutcome(
            analysed, by_model=scored_by_model(analysed, classes) if given and classes else None
        )
        if classes and not given:
            try:
                dataset = Dataset.of(analysed, classes)
            except SettingsError as error:
                notes.append(f"no classifier was tried with the denoiser {name}: {error}")
                continue
            validated = (Validated.of(dataset, algorithm, seed, trials, progress) for algorithm in algorithms)
            outcomes[name] = DenoiserOutcome(analysed, tuple(validated))
    return ClassifierComparison(cohort.data, classes, outcomes, tuple(notes))


def chosen(kind: type[Name], names: Sequence[str]) -> list[Name]:
    """The members with these names, each once. `all` stands for every one."""
    if unknown := [name for name in names if name not in ("all", *kind)]:
        what = kind.__name__.lower()
        raise SettingsError(f"there is no {what} {unknown[0]!r}; expected all or one of {', '.join(kind)}")
    return list(kind) if "all" in names else [kind(name) for name in dict.fromkeys(names)]
