"""The layers that every network is built from.

Signals have the shape `[..., time, feature]`. Each layer takes NumPy or JAX arrays, so a network is
served by the very code that it was trained with.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

Array = Any  # of NumPy or of JAX
Weights = Mapping[str, Array]

_NORM_EPSILON = 1e-5  # PyTorch's default
_LONGEST_GATHERED = 4096  # time steps; this bounds the memory of the cached indices


def taps(values: Array, offsets: Sequence[int], *, stride: int = 1, past: Array | None = None) -> Array:
    """The features at each of the rising `offsets` from each time step, side by side.

    `taps(values, offsets) @ kernel` is a convolution. It is padded with zeros, or at the start with the
    `-offsets[0]` steps of `past`, when a stream comes in pieces.
    """
    xp = values.__array_namespace__()
    *batch, length, width = values.shape
    if xp is np and past is None and length <= _LONGEST_GATHERED:
        # NumPy gathers whole rows three times as fast as it joins slices.
        rows = _tapped_rows(length, tuple(offsets), stride)
        with_zeros = np.concatenate([values, np.zeros((*batch, 1, width), values.dtype)], axis=-2)
        return with_zeros.take(rows, axis=-2).reshape(*batch, len(rows), len(offsets) * width)

    before = xp.zeros((*batch, -offsets[0], width), values.dtype) if past is None else past
    padded = xp.concat([before, values, xp.zeros((*batch, offsets[-1], width), values.dtype)], axis=-2)
    starts = [offset - offsets[0] for offset in offsets]
    return xp.concat([padded[..., start : start + length : stride, :] for start in starts], axis=-1)


@lru_cache(maxsize=64)
def _tapped_rows(length: int, offsets: tuple[int, ...], stride: int) -> Array:
    """As [time, offset]. Every step beyond the two ends is row `length`."""
    rows = np.arange(0, length, stride)[:, None] + offsets
    return np.where((rows >= 0) & (rows < length), rows, length)


def relu(values: Array) -> Array:
    xp = values.__array_namespace__()
    return xp.maximum(values, xp.zeros(values.shape, values.dtype))  # NumPy is half as fast with a scalar


def sigmoid(values: Array) -> Array:
    return 0.5 + 0.5 * values.__array_namespace__().tanh(0.5 * values)


def max_pool(values: Array, size: int) -> Array:
    return values.reshape(*values.shape[:-2], -1, size, values.shape[-1]).max(axis=-2)


def layer_norm(values: Array, scale: Array, offset: Array) -> Array:
    """Each time step's features with a mean of 0 and a variance of 1, then scaled and offset."""
    xp = values.__array_namespace__()
    mean = xp.full((values.shape[-1], 1), 1 / values.shape[-1], values.dtype)  # faster than `.mean`
    centred = values - values @ mean
    centred *= (xp.vecdot(centred, centred)[..., None] / len(mean) + _NORM_EPSILON) ** -0.5
    centred *= scale
    centred += offset
    return centred


def lstm_step(features: Array, state: tuple[Array, Array], kernel: Array, bias: Array) -> tuple[Array, Array]:
    """The next state, which is the output and the cell."""
    xp = features.__array_namespace__()
    output, cell = state
    gates = (xp.concat([features, output]) @ kernel + bias).reshape(4, -1)
    forget_gate, input_gate, output_gate = sigmoid(gates[:3])
    cell = forget_gate * cell + input_gate * xp.tanh(gates[3])
    return output_gate * xp.tanh(cell), cell
