import csv
from collections import defaultdict
from datetime import UTC, datetime, time, timedelta

import pytest
from scipy import stats

from beatfold.errors import SettingsError
from beatfold.longitudinal.responses.binning import bin_responses
from beatfold.longitudinal.responses.design import Design, Subject, TimedValues, in_order, untreated_among
from beatfold.longitudinal.responses.occasions import Occasion, occasion_of, phase_of
from tests.needs import shared

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def subject(animal, group, values_by_hour, *, dosed_h=0, series=lambda hour: "a"):
    dosed_at = NOON + timedelta(hours=dosed_h)
    readings = [
        TimedValues(dosed_at + timedelta(hours=hour), "light", series(hour), {"x": value})
        for hour, value in values_by_hour.items()
    ]
    return Subject(animal, group, [Occasion(1, dosed_at, None, "")], readings)


def binned(subjects, by_series=False, **design):
    return bin_responses(subjects, "x", Design(**design), by_series=by_series)


def test_the_beagles_qtc_rises_as_published():
    readings, doses = defaultdict(list), defaultdict(dict)
    for row in csv.DictReader(shared("data/tables/beagle-crossover.csv").read_text().splitlines()):
        at, dosed_at = (datetime.fromisoformat(row[name]).replace(tzinfo=UTC) for name in ("at", "dosed_at"))
        readings[row["animal"]].append(TimedValues(at, "light", "a", {"x": float(row["qtc_ms"])}))
        doses[row["animal"]][dosed_at] = row["dose"]

    def occasions(own):
        return [Occasion(number, at, own[at], "") for number, at in enumerate(sorted(own), 1)]

    found = binned([Subject(dog, None, occasions(own), readings[dog]) for dog, own in doses.items()])
    top = {own.start_h: own for own in found.arms if own.arm == "150"}

    assert (found.by, found.reference) == ("treatment", "0")
    assert [round(top[hour].difference, 1) for hour in (2, 4, 23)] == [40.7, 42.8, 12.5]
    assert (top[2].test, top[2].animals_compared) == ("paired", 6)

    third = [own for own in found.animals if own.start_h == 2]
    theirs = stats.ttest_rel(*([own.response for own in third if own.arm == arm] for arm in ("150", "0")))
    assert top[2].p_value == pytest.approx(theirs.pvalue)
    assert (top[2].difference_low_95, top[2].difference_high_95) == pytest.approx(
        theirs.confidence_interval()
    )


def test_groups_are_compared_by_animal_from_each_ones_own_dose():
    controls = [subject(f"c{n}", "Control", {-1: 100 * n, 0.5: 100 * n + n}, dosed_h=n) for n in (1, 2, 3)]
    many = {-1: 50} | {minute / 60: 60 for minute in range(50)}
    treated = [subject("t1", "Active", many), subject("t2", "Active", {-2: 0, -1: 20, 0: 30}, dosed_h=-7)]

    (after,) = [own for own in binned(controls + treated).arms if (own.arm, own.start_h) == ("Active", 0)]

    assert (after.animals, after.mean, after.difference, after.test) == (2, 15, 13, "welch")
    assert after.p_value == pytest.approx(stats.ttest_ind([10, 20], [1, 2, 3], equal_var=False).pvalue)


def test_an_animal_with_no_baseline_or_no_event_is_named_and_not_guessed():
    subjects = [
        subject("late", "a", {1: 5}),
        Subject("undosed", "a", [], []),
        subject("ok", "a", {-1: 4, 1: 5}),
    ]

    found = binned(subjects, change="percent")

    assert [(own.animals, own.mean) for own in found.arms if own.start_h == 1] == [(1, 25)]
    assert [note.split()[0] for note in found.notes] == ["late", "undosed"]
    assert [own.animals for own in binned(subjects, change="none").arms if own.start_h == 1] == [2]


def test_a_new_sensors_amplitude_is_no_change_from_the_old_ones_baseline():
    swapped = [subject("p", None, {-1: 1, 0: 1.1, 5: 9}, series=lambda hour: "new" if hour > 3 else "old")]
    assert [own.start_h for own in binned(swapped, by_series=True).arms] == [-1, 0]
    assert [own.start_h for own in binned(swapped).arms] == [-1, 0, 5]


def test_a_mistyped_reference_and_too_many_bins_are_refused():
    with pytest.raises(SettingsError, match=r"no arm 'Vehicel'.*'vehicle'"):
        binned([subject("p", "vehicle", {})], reference="Vehicel")
    with pytest.raises(SettingsError, match="limit is 1000"):
        Design(bin_h=0.01)


def test_arms_are_ordered_by_dose_and_the_untreated_one_is_recognised():
    assert in_order({"150 mg", "20 mg", "2.5 mg"}) == ["2.5 mg", "20 mg", "150 mg"]
    assert untreated_among({"0.5 mg", "0 mg"}) == "0 mg"
    assert untreated_among({"0.5 mg", "controlled release"}) is None


def test_a_baseline_belongs_to_the_coming_event():
    doses = [Occasion(number, NOON + timedelta(days=7 * number), None, "") for number in (1, 2)]
    hours = (0, 333.9, 334, 999)
    assert [occasion_of(doses, NOON + timedelta(hours=hour), 2).number for hour in hours] == [1, 1, 2, 2]


def test_a_light_cycle_may_be_reversed():
    assert [phase_of(NOON.replace(hour=hour), time(7), time(19)) for hour in (6, 7, 19)] == [
        "dark",
        "light",
        "dark",
    ]
    assert [phase_of(NOON.replace(hour=hour), time(19), time(7)) for hour in (6, 7, 19)] == [
        "light",
        "dark",
        "light",
    ]
