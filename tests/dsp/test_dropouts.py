import numpy as np
import pytest

from beatfold.dsp.channels import at_rate, without_dropouts
from beatfold.recording import Channel

RNG = np.random.default_rng(0)
WAVE = np.sin(np.arange(5000) / 40) + RNG.normal(0, 0.02, 5000)


def gaps_of(samples, kind="ecg", **options):
    return np.flatnonzero(at_rate(Channel("c", kind, "", 500, samples, **options), 500).gaps).tolist()


@pytest.mark.parametrize("kind", ["ecg", "acceleration", "pressure"])
@pytest.mark.parametrize("fill", [-9999, 32767])
def test_a_fill_value_is_a_gap_alone_or_in_runs(kind, fill):
    samples = np.rint(800 * WAVE).astype(np.int16)
    samples[[7, *range(900, 3900)]] = fill
    assert gaps_of(samples, kind) == [7, *range(900, 3900)]


def test_zeros_beside_gravity_are_a_gap_and_so_is_the_declared_missing_value():
    samples = np.rint(1000 + 50 * WAVE).astype(np.int16)
    samples[100:110], samples[400] = 0, -1
    assert gaps_of(samples, "acceleration", missing=-1) == [*range(100, 110), 400]


def test_zeros_within_the_signals_range_are_a_gap():
    samples = WAVE.copy()
    samples[1000:1020] = 0
    assert gaps_of(samples) == list(range(1000, 1020))


@pytest.mark.parametrize(
    ("kind", "samples"),
    [
        ("ecg", WAVE.clip(-0.6, 0.6)),
        ("ecg", np.rint(4 * WAVE)),
        ("ecg", np.repeat(WAVE[::10], 10)),
        ("ecg", np.sin(np.arange(5000) / 70).clip(0) ** 2),
        ("pcg", RNG.normal(size=5000) * (np.arange(5000) % 400 < 60)),
        ("ecg", np.zeros(5000)),
    ],
    ids=["clipped", "coarse", "repeated", "no noise", "gated", "flat"],
)
def test_constant_runs_that_belong_to_the_signal_stay(kind, samples):
    channel = Channel("c", kind, "", 500, samples)
    assert without_dropouts(channel) is channel
