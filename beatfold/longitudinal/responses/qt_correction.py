"""The individual QT correction, and the check that a corrected QT does not follow the heart rate.

`QTcI = QT - slope * (RR - reference RR)`. The slope is the animal's own, from its recordings off treatment.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist, correlation, fmean, linear_regression
from typing import Annotated

from pydantic import Field

from beatfold.longitudinal.groups import CONFIDENCE, t_test
from beatfold.longitudinal.responses.design import Design, Subject, TimedValues, arm_of, untreated_among
from beatfold.longitudinal.responses.occasions import occasion_of

INDIVIDUAL_QTC = "qtc_individual_ms"
NEEDED_MARKERS = ("qt_ms", "qtc_ms", "heart_rate_bpm")

# Our own floors. With fewer pairs or a narrower range of RR, a slope is mostly noise.
MIN_PAIRS = 12
MIN_RR_RANGE = 0.1  # as a share of the mean RR


@dataclass(frozen=True)
class RrCorrelation:
    """Pearson's r with the RR interval. It is near 0 for a correction that works."""

    r: float
    low_95: float
    high_95: float
    p_value: float


@dataclass(frozen=True)
class AnimalQt:
    animal: str
    pairs: Annotated[int, Field(description="Its recordings off treatment with both QT and heart rate.")]
    slope: Annotated[float | None, Field(description="ms of QT for each ms of RR.")] = None
    slope_low_95: float | None = None
    slope_high_95: float | None = None
    uncorrected: RrCorrelation | None = None
    by_formula: Annotated[RrCorrelation | None, Field(description="That of `qtc_ms`.")] = None
    individual: Annotated[
        RrCorrelation | None,
        Field(description="In the later half of the pairs, with the earlier half's slope."),
    ] = None
    problem: Annotated[str | None, Field(description="Why the animal has no slope.")] = None


@dataclass(frozen=True)
class IndividualQt:
    reference_rr_ms: Annotated[
        float | None, Field(description="The mean of the animals' means off treatment.")
    ]
    untreated_arm: Annotated[str | None, Field(description="Its recordings after the event count as well.")]
    animals: list[AnimalQt]


def fit(subjects: Sequence[Subject], design: Design) -> IndividualQt:
    by = design.arms_by(subjects)
    arms = {arm_of(subject, occasion, by) for subject in subjects for occasion in subject.occasions}

    # The first arm is the reference if none looks untreated, but it must not be taken for untreated.
    untreated = design.reference_among(arms) if design.reference else untreated_among(arms)

    def is_off_treatment(subject: Subject, reading: TimedValues) -> bool:
        occasion = occasion_of(subject.occasions, reading.at, design.baseline_h)
        return occasion is None or reading.at < occasion.at or arm_of(subject, occasion, by) == untreated

    fitted, mean_rr_ms = [], []
    for subject in subjects:
        readings = [own for own in subject.readings if _has_pair(own) and is_off_treatment(subject, own)]
        fitted.append(_fit_animal(subject.animal, readings))
        if fitted[-1].slope is not None:
            mean_rr_ms.append(fmean(map(_rr_ms, readings)))
    return IndividualQt(round(fmean(mean_rr_ms)) if mean_rr_ms else None, untreated, fitted)


def corrected(subjects: Sequence[Subject], correction: IndividualQt) -> list[Subject]:
    """The subjects with `INDIVIDUAL_QTC` as their only marker."""

    def readings(subject: Subject, slope: float | None) -> list[TimedValues]:
        if slope is None or (reference_ms := correction.reference_rr_ms) is None:
            return []
        return [
            replace(own, values={INDIVIDUAL_QTC: own.values["qt_ms"] - slope * (_rr_ms(own) - reference_ms)})
            for own in filter(_has_pair, subject.readings)
        ]

    pairs = zip(subjects, correction.animals, strict=True)
    return [replace(subject, readings=readings(subject, own.slope)) for subject, own in pairs]


def _fit_animal(animal: str, readings: Sequence[TimedValues]) -> AnimalQt:
    rr_ms, qt_ms = [_rr_ms(own) for own in readings], [own.values["qt_ms"] for own in readings]
    count, half = len(readings), len(readings) // 2
    if count < MIN_PAIRS:
        return AnimalQt(animal, count, problem=f"it needs {MIN_PAIRS} recordings off treatment with a QT")
    if max(rr_ms) - min(rr_ms) < MIN_RR_RANGE * fmean(rr_ms) or len(set(rr_ms[:half])) < 2:
        return AnimalQt(animal, count, problem="its heart rate off treatment varies too little")

    slope, intercept = linear_regression(rr_ms, qt_ms)
    mean_ms = fmean(rr_ms)
    residual = sum((qt - intercept - slope * rr) ** 2 for rr, qt in zip(rr_ms, qt_ms, strict=True))
    test = t_test(
        slope, math.sqrt(residual / (count - 2) / sum((rr - mean_ms) ** 2 for rr in rr_ms)), count - 2
    )

    # On the pairs that gave the slope, r would be 0 whatever the data.
    early_slope = linear_regression(rr_ms[:half], qt_ms[:half]).slope
    held_out = [qt - early_slope * rr for qt, rr in zip(qt_ms[half:], rr_ms[half:], strict=True)]

    with_qtc = [own for own in readings if "qtc_ms" in own.values]
    return AnimalQt(
        animal,
        count,
        slope,
        test.low if test else None,
        test.high if test else None,
        uncorrected=_correlation(rr_ms, qt_ms),
        by_formula=_correlation([*map(_rr_ms, with_qtc)], [own.values["qtc_ms"] for own in with_qtc]),
        individual=_correlation(rr_ms[half:], held_out),
    )


def _correlation(rr_ms: Sequence[float], values_ms: Sequence[float]) -> RrCorrelation | None:
    """The interval is by Fisher's transformation. Values that differ only by rounding have no correlation."""
    count = len(rr_ms)
    if count < MIN_PAIRS // 2 or min(max(each) - min(each) for each in (rr_ms, values_ms)) < 1e-6:
        return None

    r = max(min(correlation(rr_ms, values_ms), 1 - 1e-12), -1 + 1e-12)
    margin = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) / math.sqrt(count - 3)
    test = t_test(r, math.sqrt((1 - r * r) / (count - 2)), count - 2)
    assert test
    return RrCorrelation(
        r, math.tanh(math.atanh(r) - margin), math.tanh(math.atanh(r) + margin), test.p_value
    )


def _has_pair(reading: TimedValues) -> bool:
    return "qt_ms" in reading.values and reading.values.get("heart_rate_bpm", 0) > 0


def _rr_ms(reading: TimedValues) -> float:
    return 60_000 / reading.values["heart_rate_bpm"]
