import math
import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatfold.analysis.core.result import Stage
from beatfold.analysis.pipeline import analyze
from beatfold.longitudinal.outliers import JUDGED_MARKERS, find_outliers
from benchmarks import datasets
from benchmarks.cohorts import row_of
from tests.needs import shared


def scaled(rows, places, factor, name="s1_peak_to_peak"):
    return [
        replace(row, markers={**row.markers, name: factor * row.markers[name]}) if place in places else row
        for place, row in enumerate(rows)
    ]


def set_aside(rows):
    outliers = find_outliers(sorted(rows, key=lambda row: row.order))
    return [place for place, row in enumerate(rows) if row.recording_id in outliers]


@pytest.mark.parametrize("name", JUDGED_MARKERS)
@pytest.mark.parametrize("factor", [0.25, 4])
@pytest.mark.parametrize("every_h", [1 / 60, 1, 24])
def test_a_lone_spike_is_set_aside(rows_of, name, factor, every_h):
    rows = rows_of([number * every_h for number in range(30)])
    assert set_aside(scaled(rows, [15], factor, name)) == [15]


@given(start=st.integers(0, 39), length=st.integers(2, 40), factor=st.sampled_from([0.01, 0.3, 0.5, 3, 100]))
def test_a_shift_that_lasts_is_never_set_aside(rows_of, start, length, factor):
    assert not set_aside(scaled(rows_of(range(40)), range(start, start + length), factor))


def test_a_change_is_kept_until_both_sides_show_that_it_was_lone(rows_of):
    assert not set_aside(scaled(rows_of(range(30)), [0, 29], 10))
    assert not set_aside(scaled(rows_of([*range(15), 60, *range(110, 125)]), [15], 10))


def test_ordinary_variation_is_kept(rows_of):
    assert not set_aside(rows_of(range(2000)))


def test_a_short_history_or_one_of_unlike_recordings_is_kept(rows_of):
    assert not set_aside(scaled(rows_of(range(8)), [4], 100))

    for seed in range(20):
        rng, rows = random.Random(seed), rows_of(range(30))
        for place in range(30):
            rows = scaled(rows, [place], math.exp(rng.uniform(-2, 2)))
        assert not set_aside(rows)


def test_real_recordings_of_different_pigs_are_not_taken_for_outliers(rows_of):
    shared("data/pigs")
    analyses = [analyze(record.recording) for record in datasets.load("pigs")[::3]]

    for seed in range(10):
        chosen = zip(random.Random(seed).sample(analyses, 12), rows_of(range(12)), strict=True)
        assert not set_aside([row_of(analysis, row.recorded_at) for analysis, row in chosen])


@pytest.mark.parametrize("shift", [0.4, 3])
@pytest.mark.parametrize("shifted", [range(8), range(15, 30)])
def test_a_spike_next_to_a_lasting_shift_is_still_lone(rows_of, shift, shifted):
    assert set_aside(scaled(scaled(rows_of(range(30)), shifted, shift), [11], 5)) == [11]


def test_a_value_that_keeps_coming_back_is_not_lone(rows_of):
    assert not set_aside(scaled(rows_of(range(40)), range(0, 40, 3), 5))


def test_a_second_version_of_the_same_moment_does_not_vouch_for_a_spike(rows_of):
    rows = rows_of(range(30)) + rows_of([15], overridden=False)
    assert set_aside(scaled(rows, [15, 30], 10)) == [15, 30]


@pytest.mark.parametrize("other", [{"series": "b"}, {"time_uncertain": True}, {"overridden": True}])
def test_a_row_is_not_judged_against_unlike_ones_or_against_a_persons_word(rows_of, other):
    rows = rows_of(range(30)) + rows_of([15.5], **other)
    assert not set_aside(scaled(rows, [30], 10))


def test_a_rejected_recording_is_no_witness(rows_of):
    rows = rows_of(range(30)) + rows_of([15.5], stage=Stage.SOUNDS)
    assert set_aside(scaled(rows, [15, 30], 10)) == [15]
