from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from beatfold.analysis.core.agreement import bland_altman
from beatfold.analysis.pipeline import analyze
from beatfold.analysis.sounds.giorgis.calibration import calibration_of
from beatfold.analysis.sounds.giorgis.detectors import DETECTORS, Control, Detections, Detector, detect
from beatfold.analysis.sounds.heart_sounds import MeanCycle
from beatfold.dsp.epochs import Frame, Span
from beatfold.errors import BeatfoldError
from beatfold.learning.switching import FIXED, OWN_ONSETS, Scheme, Split, SystoleExample, bootstrap, fit, gain
from beatfold.models.file import Model

BY_HEART_RATE = Scheme(Control.HEART_RATE, 2)


def mean_cycle(floor=0.0, pace=1):
    """Steady tones from 50 to 200 ms, and from 400 to 550."""
    frame = Frame(500, 100, 500)
    times_s = frame.times_s
    size = floor + (abs(times_s - 0.125) < 0.075) + 0.5 * (abs(times_s - 0.475) < 0.075)
    axes = np.array([np.sin(2 * np.pi * 70 * times_s), np.cos(2 * np.pi * 70 * times_s)]) * size
    spans = Span(0.05 / pace, 0.2 / pace), Span(0.4 / pace, 0.55 / pace)
    return MeanCycle(axes, replace(frame, rate_hz=500 * pace)), *spans, 60 * pace, pace


def test_each_of_the_168_detectors_crosses_where_its_window_and_threshold_say():
    found = detect(*mean_cycle())
    shifts_ms = np.array([(each.threshold - 0.5) * each.window_ms for each in DETECTORS])

    assert len(set(DETECTORS)) == 168 and DETECTORS[8] == Detector(20, 60, "squared", 0.2)
    assert np.allclose(found.s1_ms, 50 + shifts_ms, atol=5)
    assert np.allclose(found.s2_ms, 400 + shifts_ms, atol=5)
    assert found.context[Control.S2_AMPLITUDE] == pytest.approx(1, abs=0.01)
    assert found.context[Control.S1_CONTRAST] == pytest.approx(2 / np.sqrt(50 / 300), rel=0.05)
    assert np.allclose(detect(*mean_cycle(pace=4)).s2_ms, found.s2_ms / 4)


def test_a_louder_filling_vibration_late_in_s2_is_not_taken_for_it():
    mean, s1, s2, *rest = mean_cycle()
    filling = 1 + 3 * (abs(mean.frame.times_s - 0.55) < 0.02)
    found = detect(replace(mean, axes=mean.axes * filling), s1, s2, *rest)
    assert found.s2_ms[DETECTORS.index(Detector(30, 60, "squared", 0.5))] == pytest.approx(400, abs=5)


def test_a_detector_fails_when_the_background_is_above_its_threshold():
    failed = np.isnan(detect(*mean_cycle(floor=0.17)).s2_ms)
    assert failed.tolist() == [each.envelope == "absolute" and each.threshold < 0.25 for each in DETECTORS]


def examples(count=100, *, switched=False, failing=0):
    """S1 detector 5 is exact, and S2 detector 9; if `switched`, it is 11 for the faster half."""
    rng = np.random.default_rng(0)
    made = []
    for index in range(count):
        s1_ms, s2_ms = rng.normal(30, 10), rng.normal(330, 30)
        first, second = s1_ms + rng.normal(0, 15, 168), s2_ms + rng.normal(0, 15, 168)
        first[5], second[11 if switched and index >= count / 2 else 9] = s1_ms, s2_ms
        if index < failing:
            second[9] = np.nan
        context = {control: rng.uniform() for control in Control} | {Control.HEART_RATE: 60.0 + index}
        made.append(
            SystoleExample(
                f"pig {index % 10}",
                20 - 0.8 * s1_ms + 1.1 * s2_ms,
                Detections(first, second, context, (s1_ms, s2_ms)),
            )
        )
    return made


def test_the_search_finds_the_exact_pair_and_its_regression():
    (estimator,) = fit(examples(failing=6), [FIXED])[0].estimators
    assert list(dict(estimator).values())[1:] == pytest.approx([20, -0.8, 1.1], abs=0.01)
    assert estimator.detectors == (5, 9)


def test_the_methods_own_onsets_get_the_same_regression():
    made = examples(switched=True)
    (switch,) = fit(made, [OWN_ONSETS])
    assert [switch.systole_ms(each.detections) for each in made] == pytest.approx(
        [each.reference_ms for each in made]
    )


def test_a_pair_that_fails_on_more_than_six_percent_is_never_chosen():
    assert fit(examples(failing=7), [FIXED])[0].estimators[0].detectors[1] != 9

    blind = [
        replace(each, detections=replace(each.detections, s1_ms=np.full(168, np.nan)))
        for each in examples(12)
    ]
    with pytest.raises(BeatfoldError, match="more than 6%"):
        fit(blind, [FIXED])


def test_an_empty_quantile_gets_the_best_pair_overall():
    (switch,) = fit(examples(20), [Scheme(Control.NONE, 1)])
    tied = [
        replace(each, detections=replace(each.detections, context={Control.HEART_RATE: 60}))
        for each in examples(20)
    ]
    assert fit(tied, [Scheme(Control.HEART_RATE, 4)])[0].estimators == 4 * switch.estimators


def test_switching_gains_only_by_the_control_that_matters():
    made = examples(switched=True)
    assert [each.detectors[1] for each in fit(made, [BY_HEART_RATE])[0].estimators] == [9, 11]

    results = bootstrap(made, Split.RECORD, 10, seed=0).schemes
    real, idle = (
        gain(results[FIXED], results[scheme]) for scheme in (BY_HEART_RATE, Scheme(Control.S1_CONTRAST, 4))
    )
    assert (results[FIXED].tested.sum(axis=1) == 30).all()
    assert real.ms > 2 and real.p < real.corrected_p < 0.05
    assert idle.ms < 0.5
    assert real.p == pytest.approx(
        stats.ttest_rel(results[FIXED].test_errors_ms, results[BY_HEART_RATE].test_errors_ms).pvalue
    )


def test_a_split_by_animal_never_has_an_animal_on_both_sides():
    made = examples(20)
    animals = np.array([each.animal for each in made])
    for tested in bootstrap(made, Split.ANIMAL, 3, seed=0).schemes[FIXED].tested:
        assert len(set(animals[tested])) == 3 and set(animals[tested]).isdisjoint(animals[~tested])


def test_bland_altman_leaves_out_gaps():
    agreement = bland_altman([10, 20, 30, 40], [11, 23, 35, np.nan])
    assert (agreement.bias, agreement.sd, agreement.mean_absolute_error) == (3, 2, 3)
    assert agreement.limits == pytest.approx((-0.92, 6.92))
    assert bland_altman([1, np.nan], [1, 2]) is None


def test_a_calibration_puts_a_new_pigs_systole_on_the_references_scale(lab_calibration, stranger):
    markers = analyze(stranger.recording, calibration=lab_calibration).markers
    assert markers.systole_ms == pytest.approx(0.9 * stranger.truth.state.systole_ms + 80, abs=15)
    assert markers.systole_ms + markers.diastole_ms == pytest.approx(60_000 / markers.heart_rate_bpm, abs=0.2)


def test_no_systole_is_given_where_the_calibration_has_none(lab_calibration, stranger):
    config = calibration_of(lab_calibration).model_dump(mode="json")
    for estimator in config["switch"]["estimators"]:
        estimator["intercept_ms"] = 1e4
    analysis = analyze(
        stranger.recording, calibration=Model(lab_calibration.kind, lab_calibration.card, {}, config)
    )

    assert not analysis.accepted and analysis.rejection.reason == "no_calibrated_systole"
    assert analysis.markers.systole_ms is None and analysis.markers.heart_rate_bpm
