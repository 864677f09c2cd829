from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.rhythm.variability import rhythm_markers
from beatfold.simulation.pig import Pig, physiology, simulate
from beatfold.simulation.rhythm import irregular_rhythm

AT = datetime(2025, 3, 1, 2, tzinfo=UTC)


def measured(simulated):
    return rhythm_markers(find_beats(simulated.recording, AnalysisSettings()))


@pytest.mark.parametrize(("seed", "ectopic_share"), [(1, 0), (2, 0), (3, 0.1), (4, 0.1), (5, 0.2)])
def test_variability_and_ectopic_beats_match_the_simulated_truth(seed, ectopic_share):
    pig = Pig("p", seed, implant="V2")
    simulated = simulate(pig, AT, state=replace(physiology(pig, AT), ectopic_share=ectopic_share))
    truth, markers = simulated.truth, measured(simulated)

    assert markers.sdnn_ms == pytest.approx(truth.sdnn_ms, rel=0.08)
    assert markers.rmssd_ms == pytest.approx(truth.rmssd_ms, rel=0.08)
    assert truth.ectopic[truth.beats_s > 1.5].sum() <= markers.ectopic_beats <= truth.ectopic.sum()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_fibrillation_is_variability_and_not_ectopy(seed):
    pig = Pig("p", seed)
    rhythm = irregular_rhythm(physiology(pig, AT), 30, np.random.default_rng(seed))
    simulated = simulate(pig, AT, rhythm=rhythm)

    markers = measured(simulated)

    assert markers.ectopic_beats == 0
    assert markers.rmssd_ms == pytest.approx(simulated.truth.rmssd_ms, rel=0.1)


def test_bigeminy_has_every_beat_and_no_normal_interval(draw_ecg, beats_of):
    rhythm_s = 0.5 + np.cumsum(np.tile([1.05, 0.55], 20))
    ecg, truth_s = draw_ecg(rhythm_s, wide=range(1, 40, 2))

    beats = beats_of(ecg)

    assert beats.rejection is None
    assert beats.times_s == pytest.approx(truth_s, abs=0.005)
    assert beats.ectopic.tolist() == [index % 2 == 1 for index in range(len(truth_s))]
    assert rhythm_markers(beats).sdnn_ms is None


def test_an_early_beat_of_normal_shape_and_a_wide_one_on_time_are_both_ectopic(draw_ecg, beats_of):
    rhythm_s = 0.5 + 0.8 * np.arange(36)
    rhythm_s[10] -= 0.25

    beats = beats_of(draw_ecg(rhythm_s, wide=[20])[0])

    assert np.flatnonzero(beats.ectopic).tolist() == [10, 20]
    assert rhythm_markers(beats).sdnn_ms < 1


@pytest.mark.parametrize("skipped", [1, 3, 6])
def test_a_pause_is_not_filled_and_is_no_normal_interval(draw_ecg, beats_of, skipped):
    ecg, truth_s = draw_ecg(np.delete(0.5 + 0.8 * np.arange(37), range(12, 12 + skipped)))

    beats = beats_of(ecg)

    assert beats.times_s == pytest.approx(truth_s, abs=0.003)
    assert rhythm_markers(beats).sdnn_ms < 1
    assert rhythm_markers(beats).ectopic_beats == 0


def test_a_pacing_spike_is_not_the_beat(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg(70, wide=range(40))
    for lead_s in (0.07, 0.22):
        ecg[np.rint((truth_s - lead_s) * 500).astype(int)] += 4

    assert beats_of(ecg).times_s == pytest.approx(truth_s, abs=0.005)


def test_a_few_beats_give_a_rate_and_no_variability(draw_ecg, beats_of):
    markers = rhythm_markers(beats_of(draw_ecg(60, duration_s=4)[0]))

    assert markers.heart_rate_bpm == pytest.approx(60, abs=2)
    assert (markers.sdnn_ms, markers.rmssd_ms, markers.ectopic_beats) == (None, None, None)


def test_frequent_gaps_make_no_beat_premature(draw_ecg, beats_of):
    ecg, _ = draw_ecg(np.arange(0.4, 30, 0.75))
    times_s = np.linspace(0, 30, len(ecg), endpoint=False)

    markers = rhythm_markers(beats_of(np.where(times_s % 3 < 1, np.nan, ecg)))

    assert markers.ectopic_beats == 0
    assert markers.sdnn_ms < 2
