import numpy as np
import pytest

from beatfold.models.layers import taps


@pytest.mark.parametrize("length", [1, 5, 64, 5000])
@pytest.mark.parametrize(("offsets", "stride"), [((-8, 0, 8), 1), (range(-1, 3), 2)])
def test_taps_are_the_neighbours_with_zeros_beyond_the_ends(length, offsets, stride):
    values = np.random.default_rng(0).normal(size=(2, length, 3)).astype(np.float32)
    padded = np.pad(values, ((0, 0), (8, 8), (0, 0)))
    expected = [padded[:, 8 + offset : 8 + offset + length : stride] for offset in offsets]

    np.testing.assert_array_equal(taps(values, offsets, stride=stride), np.dstack(expected), strict=True)
