"""Recordings with what is known of them: the input of training, evaluation and calibration."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Literal

from beatfold.errors import SettingsError
from beatfold.recording import Recording
from beatfold.simulation.pig import Pig, physiology, simulate

HEALTHY = "healthy"
HEART_FAILURE = "heart-failure"

# Labels that say by themselves which of two classes is the positive one.
_NEGATIVE_WORDS = frozenset(
    {HEALTHY, "normal", "control", "sham", "baseline", "negative", "no", "false", "0"}
)

SIMULATION_START = datetime(2026, 1, 5, tzinfo=UTC)
_SIMULATED_PIGS = 10
_SIMULATED_RECORDINGS = 16
_SIMULATED_EVERY = timedelta(hours=19)  # two weeks, and every time of day


@dataclass(frozen=True)
class CohortMember:
    """A recording that is read only when needed, so that a cohort of any size fits in memory."""

    name: str
    animal: str
    read: Callable[[], Recording]
    label: str | None = None
    systole_ms: float | None = None


@dataclass(frozen=True)
class Cohort:
    source: str  # in words, for the model's card
    members: tuple[CohortMember, ...]
    data: Literal["real", "simulated", "mixed"] = "real"


@dataclass(frozen=True)
class Classes:
    positive: str
    negative: str

    @classmethod
    def of(cls, cohort: Cohort, positive: str | None = None, negative: str | None = None) -> "Classes":
        """Of two labels, naming one is enough, and neither is needed if one is a word like `healthy`."""
        labels = sorted({member.label for member in cohort.members if member.label})
        listed = ", ".join(map(repr, labels[:12])) or "none"
        positive, negative = (name and plain_label(name) for name in (positive, negative))
        if unknown := [name for name in (positive, negative) if name and name not in labels]:
            raise SettingsError(f"no recording has the label {unknown[0]!r}; the labels are {listed}")
        if len(labels) < 2:
            raise SettingsError(f"two classes are needed in the column `label`; found {listed}")

        if len(labels) == 2:
            obvious = [label for label in labels if label in _NEGATIVE_WORDS]
            if not (positive or negative) and len(obvious) == 1:
                negative = obvious[0]
            others = [label for label in labels if label not in (positive, negative)]
            if len(others) == 1:
                positive, negative = positive or others[0], negative or others[0]

        if not (positive and negative) or positive == negative:
            raise SettingsError(f"choose two classes with --positive and --negative; the labels are {listed}")
        return cls(positive, negative)

    def __str__(self) -> str:
        return f"{self.positive!r} against {self.negative!r}"

    def members(self, cohort: Cohort) -> list[CohortMember]:
        return [member for member in cohort.members if member.label in (self.positive, self.negative)]

    def require_animals(self, labels: Iterable[tuple[str, bool]], least: int, having: str) -> None:
        """`labels` pairs an animal with whether a recording of it is positive."""
        counts: Mapping[bool, int] = Counter(positive for _, positive in set(labels))
        for positive, name in ((True, self.positive), (False, self.negative)):
            if (count := counts.get(positive, 0)) < least:
                raise SettingsError(
                    f"each class needs at least {least} animals with {having}, and {name!r} has {count}"
                )


def animal_key(name: str) -> tuple[str, ...]:
    """The same for `Pig 7`, `pig7` and `PIG_7`, so that one animal is never on both sides of a split."""
    return tuple(re.findall(r"[^\W\d_]+|\d+|[^\w\s.-]", name.casefold()))


def plain_label(label: str) -> str:
    return label.strip().casefold()


def simulated_member(pig: Pig, at: datetime) -> CohortMember:
    return CohortMember(
        name=f"{pig.name} at {at:%Y-%m-%d %H:%M}",
        animal=pig.name,
        read=partial(_simulated_recording, pig, at),
        label=HEART_FAILURE if pig.heart_failure else HEALTHY,
        systole_ms=physiology(pig, at).systole_ms,
    )


def simulated_cohort(seed: int) -> Cohort:
    """What the shipped denoisers learn from. No benchmark or demo has these pigs, whatever the seed."""
    pigs = [
        Pig(f"training-pig-{number}", 1000 * seed + 500 + number, heart_failure=number % 2 == 0)
        for number in range(1, _SIMULATED_PIGS + 1)
    ]
    times = [SIMULATION_START + index * _SIMULATED_EVERY for index in range(_SIMULATED_RECORDINGS)]
    members = tuple(simulated_member(pig, at) for pig in pigs for at in times)
    return Cohort("Beatfold's simulation of a gastric implant", members, "simulated")


def _simulated_recording(pig: Pig, at: datetime) -> Recording:
    return simulate(pig, at).recording
