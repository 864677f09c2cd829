"""A marker in bins of time since each animal's event, as a change from its baseline, and compared by arm.

The unit is the animal. Its recordings are averaged within a bin, and then its occasions within an arm.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Annotated, Literal

from pydantic import Field

from beatfold.longitudinal.groups import Spread, TTest, holm, one_sample_test, welch_test
from beatfold.longitudinal.responses.design import Arms, Design, Subject, TimedValues, arm_of, in_order
from beatfold.longitudinal.responses.occasions import Occasion, occasion_of

# Keeps a recording at exactly 0.3 h in the bin that starts there, whatever the rounding of 0.3 / 0.1.
_EDGE = 1e-9


@dataclass(frozen=True)
class AnimalBin:
    """One animal on one occasion, in one bin."""

    animal: str
    group: str | None
    arm: str
    event_number: int
    start_h: float
    end_h: float
    recordings: int
    mean: float
    baseline: float | None
    response: Annotated[float | None, Field(description="The change that was asked for, or else the mean.")]


@dataclass(frozen=True)
class ArmBin:
    """The responses of an arm's animals in one bin, and how they differ from the reference arm's."""

    arm: str
    start_h: float
    end_h: float
    animals: int
    mean: float
    sd: float | None
    low_95: float | None
    high_95: float | None
    test: Annotated[
        Literal["paired", "welch"] | None, Field(description="Paired where animals were in both arms.")
    ] = None
    animals_compared: int | None = None
    difference: Annotated[float | None, Field(description="This arm less the reference.")] = None
    difference_low_95: float | None = None
    difference_high_95: float | None = None
    p_value: float | None = None
    p_holm: Annotated[float | None, Field(description="Adjusted for all bins and arms after the event.")] = (
        None
    )


@dataclass(frozen=True)
class Binned:
    by: Arms
    reference: str | None
    arms: list[ArmBin]
    animals: list[AnimalBin]
    notes: list[str]


def bin_responses(subjects: Sequence[Subject], marker: str, design: Design, *, by_series: bool) -> Binned:
    """With `by_series` the marker depends on its sensor, and only the baseline's series counts."""
    by = design.arms_by(subjects)
    notes: list[str] = []
    animal_bins = [
        animal_bin
        for subject in subjects
        for animal_bin in _of_subject(subject, marker, design, by, by_series, notes)
    ]

    # By arm, then by bin, then by animal.
    responses: dict[str, dict[tuple[float, float], dict[str, list[float]]]] = {}
    for own in animal_bins:
        if own.response is not None:
            in_bin = responses.setdefault(own.arm, {}).setdefault((own.start_h, own.end_h), {})
            in_bin.setdefault(own.animal, []).append(own.response)

    # An arm that exists and has no values yet is still the one to compare with.
    planned = {arm_of(subject, occasion, by) for subject in subjects for occasion in subject.occasions}
    reference = design.reference_among(planned)

    arm_bins = []
    for arm in sorted(in_order(responses), key=lambda arm: arm != reference):
        for edges, of_animals in sorted(responses[arm].items()):
            others = {} if arm == reference else responses.get(reference or "", {}).get(edges, {})
            arm_bins.append(_arm_bin(arm, edges, _means(of_animals), _means(others)))
    return Binned(by, reference, _with_holm(arm_bins), animal_bins, notes)


def _of_subject(
    subject: Subject, marker: str, design: Design, by: Arms, by_series: bool, notes: list[str]
) -> Iterator[AnimalBin]:
    if not subject.occasions:
        notes.append(f"{subject.animal} has no such event, and is left out.")
        return

    readings: dict[Occasion | None, list[TimedValues]] = defaultdict(list)
    for reading in subject.readings:
        if marker in reading.values and design.phase in (None, reading.phase):
            readings[occasion_of(subject.occasions, reading.at, design.baseline_h)].append(reading)

    for occasion in subject.occasions:
        named = subject.animal + (f", event {occasion.number}," if len(subject.occasions) > 1 else "")
        near = [
            (hours, reading)
            for reading in readings[occasion]
            if -design.baseline_h <= (hours := occasion.hours_until(reading.at)) < design.until_h
        ]
        if not near:
            notes.append(f"{named} has no value near its event.")
            continue

        before = [reading for hours, reading in near if hours < 0]
        if by_series and before and any(reading.series != before[-1].series for _, reading in near):
            notes.append(f"{named} changed its sensor; only values of the baseline's last sensor count.")
            near = [(hours, reading) for hours, reading in near if reading.series == before[-1].series]

        bins: dict[int, list[float]] = defaultdict(list)
        for hours, reading in near:
            bins[math.floor(hours / design.bin_h + _EDGE)].append(reading.values[marker])

        earlier = [reading.values[marker] for hours, reading in near if hours < 0]
        baseline = fmean(earlier) if earlier else None
        if _response(0.0, baseline, design) is None:
            notes.append(f"{named} has no baseline to measure a change from, and is left out.")

        for index, values in sorted(bins.items()):
            start_h = max(round(index * design.bin_h, 6), -design.baseline_h)
            end_h = min(round((index + 1) * design.bin_h, 6), design.until_h)
            arm, mean = arm_of(subject, occasion, by), fmean(values)
            place = (subject.animal, subject.group, arm, occasion.number, start_h, end_h)
            yield AnimalBin(*place, len(values), mean, baseline, _response(mean, baseline, design))


def _response(mean: float, baseline: float | None, design: Design) -> float | None:
    if design.change == "none":
        return mean
    if baseline is None or (design.change == "percent" and not baseline):
        return None
    return mean - baseline if design.change == "difference" else 100 * (mean - baseline) / abs(baseline)


def _means(of_animals: Mapping[str, list[float]]) -> dict[str, float]:
    return {animal: fmean(values) for animal, values in of_animals.items()}


def _arm_bin(
    arm: str, edges: tuple[float, float], own: Mapping[str, float], reference: Mapping[str, float]
) -> ArmBin:
    spread = Spread.of(list(own.values()))
    low, high, _ = _limits(one_sample_test(spread))
    alone = ArmBin(arm, *edges, spread.count, spread.mean, spread.sd, low, high)
    if not reference:
        return alone

    if paired := [own[animal] - reference[animal] for animal in own if animal in reference]:
        test = one_sample_test(Spread.of(paired))
        compared = replace(alone, test="paired", animals_compared=len(paired), difference=fmean(paired))
    else:
        others = Spread.of(list(reference.values()))
        test, count = welch_test(spread, others), spread.count + others.count
        compared = replace(alone, test="welch", animals_compared=count, difference=spread.mean - others.mean)

    low, high, p_value = _limits(test)
    return replace(compared, difference_low_95=low, difference_high_95=high, p_value=p_value)


def _limits(test: TTest | None) -> tuple[float | None, float | None, float | None]:
    return (test.low, test.high, test.p_value) if test else (None, None, None)


def _with_holm(bins: list[ArmBin]) -> list[ArmBin]:
    tested = {at: own.p_value for at, own in enumerate(bins) if own.p_value is not None and own.start_h >= 0}
    adjusted = dict(zip(tested, holm(list(tested.values())), strict=True))
    return [replace(own, p_holm=adjusted.get(at)) for at, own in enumerate(bins)]
