import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatfold.analysis.strain import layers
from beatfold.analysis.strain.network import NetworkDetector
from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.analysis.strain.thresholds import ThresholdDetector
from beatfold.learning.strain.traces import simulated_trace

DETECTORS = pytest.mark.parametrize("detector", [NetworkDetector, ThresholdDetector])
TRACE = simulated_trace(1, 12, irregular=False)


def at_rate(rate_hz):
    time_s = np.arange(int(TRACE.duration_s * rate_hz)) / rate_hz
    return np.interp(time_s, np.arange(len(TRACE.strain)) / RATE_HZ, TRACE.strain)


def test_the_network_has_the_papers_66_thousand_weights():
    assert sum(np.prod(shape) for shape in layers.weight_shapes().values()) == 66_507


@DETECTORS
@settings(max_examples=8)
@given(cuts=st.lists(st.floats(0, 1), max_size=40), rate_hz=st.sampled_from([100, 200, 498, 600.615]))
def test_any_chunking_gives_the_same_beats(detector, cuts, rate_hz):
    strain = at_rate(rate_hz)
    strain[len(strain) // 2 :][:30] = np.nan
    whole = detector(rate_hz).feed(strain)

    chunked = detector(rate_hz)
    chunks = np.split(strain, sorted(int(cut * len(strain)) for cut in cuts))
    assert len(whole) > 5
    assert [beat for chunk in chunks for beat in chunked.feed(chunk)] == pytest.approx(whole, abs=1e-9)


@DETECTORS
def test_a_beat_is_told_within_a_second_when_fed_sample_by_sample(detector):
    live = detector(RATE_HZ)
    told = [
        (index / RATE_HZ, beat)
        for index, value in enumerate(TRACE.strain)
        for beat in live.feed(np.array([value]))
    ]

    onsets_s = TRACE.systoles_s[:, 0]
    assert len(told) == pytest.approx(((onsets_s > 1) & (onsets_s < 11.5)).sum(), abs=2)
    assert all(0 < now_s - beat_s < 1 for now_s, beat_s in told)


@DETECTORS
@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (1e4, 0), (1.21e-3, 1565)])
def test_gain_and_offset_change_no_beat(detector, gain, offset):
    expected = detector(RATE_HZ).feed(TRACE.strain)
    assert detector(RATE_HZ).feed(gain * TRACE.strain + offset) == pytest.approx(expected, abs=1e-4)


@DETECTORS
@pytest.mark.parametrize("value", [0.0, 1565.0, np.nan])
def test_a_flat_or_missing_signal_has_no_beats(detector, value):
    assert detector(RATE_HZ).feed(np.full(3000, value)) == []
