"""Without an ECG, a diastole must never be accepted as the systole."""

import numpy as np
import pytest

from beatfold import Channel, ChannelKind, Recording, analyze

RATE_HZ = 1000


def heard(heart_rate_bpm, systole_s, s2_size):
    times_s = np.arange(20 * RATE_HZ) / RATE_HZ
    rng = np.random.default_rng(0)
    pcg = rng.normal(0, 0.02, len(times_s))
    for beat_s in np.cumsum(60 / heart_rate_bpm * rng.normal(1, 0.01, heart_rate_bpm // 3)):
        for onset_s, tone_hz, size, length_s in ((0, 35, 1, 0.08), (systole_s, 55, s2_size, 0.06)):
            since_s = (times_s - beat_s - onset_s).clip(0, length_s)
            pcg += size * np.sin(2 * np.pi * tone_hz * since_s) * np.sin(np.pi * since_s / length_s) ** 2
    return analyze(Recording((Channel("PCG", ChannelKind.PCG, "", RATE_HZ, pcg),)))


@pytest.mark.parametrize(
    ("heart_rate_bpm", "systole_s"),
    [(90, 0.25), (120, 0.15), (120, 0.22), (160, 0.14), (200, 0.13), (240, 0.12)],
)
def test_a_loud_s2_gives_the_right_systole_or_none(heart_rate_bpm, systole_s):
    result = heard(heart_rate_bpm, systole_s, s2_size=2)
    assert not result.accepted or result.markers.systole_ms == pytest.approx(1000 * systole_s, abs=15)


def test_a_systole_that_is_longer_than_the_diastole_is_still_accepted():
    assert heard(120, 0.3, s2_size=0.6).markers.systole_ms == pytest.approx(300, abs=15)
