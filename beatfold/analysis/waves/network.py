"""A small U-Net that gives, for each mark of a mean beat, the probability of each sample.

It sees the beat's shape alone: no gain, no offset and no heart rate.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import special

from beatfold.analysis.waves.mean_beat import FRAME
from beatfold.dsp.arrays import Singles
from beatfold.dsp.epochs import Span
from beatfold.models.file import Model, ModelKind, shipped_model
from beatfold.models.layers import Array, Weights, relu, taps
from beatfold.recording import Floats

MARKS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_peak", "t_end")
OPTIONAL_WAVES = ("p", "t")

_WIDTHS = (16, 32, 40)  # at a half, a quarter and an eighth of the rate
_DILATIONS = (1, 3, 9, 2)  # at the lowest rate; together they reach 0.5 s to either side
_FEATURES = 3
_QRS = FRAME.part(Span(-0.08, 0.08))

# Shares of the QRS's height, and of that per sample. The features are linear below them and logarithmic
# above, so that a P wave is not lost beside an R wave.
_SMALL_WAVE, _SMALL_SLOPE = 0.08, 0.015


def features(beats: Floats) -> Singles:
    """From `[beat, sample]` to `[beat, sample, feature]`: level, slope, and time from the beat."""
    height = np.ptp(beats[:, _QRS], axis=1, keepdims=True) + np.finfo(float).tiny
    level = ((beats - np.median(beats, axis=1, keepdims=True)) / height).astype(np.float32)
    slope = np.diff(level, axis=1, prepend=level[:, :1])
    time = np.broadcast_to(np.arcsinh(FRAME.times_s / 0.1), level.shape)
    parts = [np.arcsinh(level / _SMALL_WAVE), np.arcsinh(slope / _SMALL_SLOPE), time]
    return np.asarray(np.stack(parts, axis=-1) / 2, np.float32)


def layer_shapes() -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each layer. Its arrays are `NAME` and `NAME_bias`."""
    fine, middle, coarse = _WIDTHS
    return {
        "down0": (8 * _FEATURES, fine),
        "down1": (4 * fine, middle),
        "block1": (3 * middle, middle),
        "down2": (4 * middle, coarse),
        **{f"dilated{dilation}": (3 * coarse, coarse) for dilation in _DILATIONS},
        "context": (coarse, coarse),
        "up1": (coarse, 2 * middle),
        "merge1": (3 * middle, middle),
        "up0": (middle, 2 * fine),
        "merge0": (3 * fine, fine),
        "marks": (fine, 2 * len(MARKS)),
        "waves": (coarse, len(OPTIONAL_WAVES)),
    }


def forward(weights: Weights, inputs: Array) -> tuple[Array, Array]:
    """Logits of where each mark is, `[beat, sample, mark]`, and of each wave's presence, `[beat, wave]`."""

    def dense(name: str, values: Array) -> Array:
        return values @ weights[name] + weights[f"{name}_bias"]

    def block(name: str, values: Array, dilation: int = 1) -> Array:
        return values + relu(dense(name, taps(values, (-dilation, 0, dilation))))

    def doubled(name: str, values: Array) -> Array:
        return dense(name, values).reshape(len(values), 2 * values.shape[1], -1)

    fine = relu(dense("down0", taps(inputs, range(-3, 5), stride=2)))
    middle = block("block1", relu(dense("down1", taps(fine, range(-1, 3), stride=2))))
    coarse = relu(dense("down2", taps(middle, range(-1, 3), stride=2)))
    for dilation in _DILATIONS[:-1]:
        coarse = block(f"dilated{dilation}", coarse, dilation)
    coarse = coarse + dense("context", coarse.mean(axis=1, keepdims=True))
    coarse = block(f"dilated{_DILATIONS[-1]}", coarse, _DILATIONS[-1])

    middle = block("merge1", middle + doubled("up1", coarse))
    fine = block("merge0", fine + doubled("up0", middle))
    return doubled("marks", fine), dense("waves", coarse).max(axis=1)


@dataclass(frozen=True)
class WaveEstimate:
    """By the name of each mark or wave. Times are from the beat."""

    times_s: dict[str, float]  # the median of the mark's distribution
    errors_s: dict[str, float]  # the mean distance from that median, which is the error to expect
    presence: dict[str, float]  # the probability that the wave is there


@dataclass(frozen=True, eq=False)
class WaveNetwork:
    weights: Weights

    @classmethod
    def of(cls, model: Model) -> Self:
        shapes = layer_shapes()
        biases = {f"{name}_bias": (outputs,) for name, (_, outputs) in shapes.items()}
        return cls(model.weights({**shapes, **biases}, np.float32))

    def estimate(self, beat: Floats) -> WaveEstimate:
        """The beat is read both ways up, so swapping the electrodes changes nothing."""
        marks, waves = forward(self.weights, features(np.array([beat, -beat])))
        probability = special.softmax(marks.astype(float), axis=1).mean(axis=0).T

        edges_s = FRAME.times_s + 0.5 / FRAME.rate_hz
        times_s = np.array([np.interp(0.5, row, edges_s) for row in probability.cumsum(axis=1)])
        errors_s = np.vecdot(probability, np.abs(FRAME.times_s - times_s[:, None]))
        return WaveEstimate(
            dict(zip(MARKS, times_s.tolist(), strict=True)),
            dict(zip(MARKS, errors_s.tolist(), strict=True)),
            dict(zip(OPTIONAL_WAVES, special.expit(waves.mean(axis=0)).tolist(), strict=True)),
        )


@cache
def shipped_wave_network() -> WaveNetwork:
    return WaveNetwork.of(shipped_model("waves", ModelKind.WAVES))
