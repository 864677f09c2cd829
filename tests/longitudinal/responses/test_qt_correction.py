from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import stats

from beatfold.longitudinal.responses import qt_correction
from beatfold.longitudinal.responses.binning import bin_responses
from beatfold.longitudinal.responses.design import Design, Subject, TimedValues
from beatfold.longitudinal.responses.occasions import Occasion

DOSED_AT = datetime(2026, 3, 5, tzinfo=UTC)


def pig(name, group, slope_at, hours=range(-72, 24)):
    """The drug shortens RR by 200 ms, and leaves the relation of QT to RR alone."""
    rng, readings = np.random.default_rng(len(name)), []
    for hour in hours:
        rr_ms = rng.uniform(600, 1000) - 200 * (hour >= 0 and group != "vehicle")
        qt_ms = 300 + slope_at(hour) * (rr_ms - 800) + rng.normal(0, 1)
        values = {"qt_ms": qt_ms, "qtc_ms": qt_ms / (rr_ms / 1000) ** 0.5, "heart_rate_bpm": 60_000 / rr_ms}
        readings.append(TimedValues(DOSED_AT + timedelta(hours=hour), "light", "a", values))
    return Subject(name, group, [Occasion(1, DOSED_AT, None, "")], readings)


def test_a_drug_that_only_speeds_the_heart_moves_the_formulas_qtc_and_not_the_individual_one():
    subjects, design = (
        [pig("a", "drug", lambda _: 0.05), pig("bb", "vehicle", lambda _: 0.1)],
        Design(bin_h=24, baseline_h=24),
    )
    fitted = qt_correction.fit(subjects, design)
    treated, control = fitted.animals

    assert (treated.pairs, control.pairs) == (72, 96)
    assert (treated.slope, control.slope) == pytest.approx((0.05, 0.1), abs=0.003)
    assert treated.by_formula.high_95 < -0.9 and treated.individual.low_95 < 0 < treated.individual.high_95

    def change(of, marker):
        return bin_responses(of, marker, design, by_series=False).arms[-1].mean

    assert change(subjects, "qtc_ms") > 20
    assert abs(change(qt_correction.corrected(subjects, fitted), "qtc_individual_ms")) < 1


def test_the_check_fails_for_an_animal_whose_slope_does_not_hold():
    drifting = pig("a", "drug", lambda hour: 0.05 if hour < -36 else 0.25)
    (own,) = qt_correction.fit([drifting], Design()).animals
    assert own.individual.p_value < 0.01


def test_the_intervals_equal_scipys():
    subject = pig("a", "vehicle", lambda _: 0.003)
    rr_ms = [60_000 / own.values["heart_rate_bpm"] for own in subject.readings]
    qt_ms = [own.values["qt_ms"] for own in subject.readings]
    theirs, line = stats.pearsonr(rr_ms, qt_ms), stats.linregress(rr_ms, qt_ms)

    (own,) = qt_correction.fit([subject], Design()).animals

    assert (own.uncorrected.low_95, own.uncorrected.high_95) == pytest.approx(theirs.confidence_interval())
    assert own.uncorrected.p_value == pytest.approx(theirs.pvalue)
    assert own.slope_high_95 == pytest.approx(line.slope + stats.t.ppf(0.975, 94) * line.stderr)


def test_too_few_recordings_off_treatment_give_no_correction():
    subjects = [pig("a", "drug", lambda _: 0.1, range(-5, 24))]
    fitted = qt_correction.fit(subjects, Design())
    assert "needs 12" in fitted.animals[0].problem
    assert qt_correction.corrected(subjects, fitted)[0].readings == []
