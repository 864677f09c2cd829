"""The beat network's gradients, and the steps that follow them.

They are written out so that training runs the very code that serves, and sooner than JAX does on a CPU.
A test holds them against finite differences.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from beatfold.analysis.beats.network import (
    EARLY_DILATIONS,
    LATE_DILATIONS,
    MERGE_OFFSETS,
    TEMPLATE_WIDTH,
    Singles,
    Tape,
    forward,
    template_shares,
)
from beatfold.models.layers import Weights

GUESS_SHARE = 0.3  # of the loss; it teaches the early layers which moments make the template

_MOMENTUM = 0.95  # Muon's default
_POWER_MEMORY = 0.99  # Adam's second beta, short for a run of a few thousand steps
_WEIGHT_DECAY = 0.03  # light, as the examples seldom repeat
_LARGEST_GRADIENT = 0.5  # its norm is clipped to this, against a batch of wild examples
_SINGLE_RATE_SHARE = 0.3  # for biases and the output layers
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # Muon's quintic iteration


def gradients(weights: Weights, frames: Singles, target: Singles, weight: Singles) -> dict[str, Singles]:
    """Of the weighted mean cross-entropy of the scores, plus `GUESS_SHARE` of that of the early guesses."""
    tape: Tape = {}
    forward(weights, frames, tape)
    found: dict[str, Singles] = {}

    def layer(name: str, gradient: Singles, *, rectified: bool = False) -> Singles:
        """From the gradient of the loss at a layer's outputs to that at its inputs."""
        inputs, outputs = tape[name]
        if rectified:
            gradient = gradient * (outputs > 0)
        rows = gradient.reshape(-1, gradient.shape[-1])
        found[name] = inputs.reshape(len(rows), -1).T @ rows
        found[f"{name}_bias"] = np.ones(len(rows), rows.dtype) @ rows
        return np.dot(rows, weights[name].T).reshape(inputs.shape)  # type: ignore[no-any-return]

    def blocks(gradient: Singles, dilations: Mapping[int, int]) -> Singles:
        for block, dilation in reversed(list(dilations.items())):
            beside = layer(f"spread{block}", layer(f"mix{block}", gradient), rectified=True)
            _gather(gradient, beside, (-dilation, 0, dilation))
        return gradient

    target, weight = np.atleast_3d(target), np.atleast_3d(weight) / np.float32(np.prod(weight.shape[:2]))
    state = blocks(layer("score", weight * (special.expit(tape["score"][1]) - target)), LATE_DILATIONS)

    guess, described = tape["guess"][1], tape["describe"][1]
    shares, probability = template_shares(guess), special.expit(guess)
    template = shares.mT @ described
    context = layer("context", state.sum(axis=1, keepdims=True))
    difference = layer("difference", state) * np.sign(described - template)

    at_template = context[..., :TEMPLATE_WIDTH] - difference.sum(axis=1, keepdims=True)
    at_guess = ((described - template) @ at_template.mT) * shares * 2 * (1 - probability)
    state += layer("guess", at_guess + GUESS_SHARE * weight[..., :1] * (probability - target[..., :1]))
    state += layer("describe", difference + shares * at_template)
    state += context[..., TEMPLATE_WIDTH:] / state.shape[1]

    filtered = np.zeros_like(tape["filters"][1])
    _gather(filtered, layer("merge", blocks(state, EARLY_DILATIONS), rectified=True), MERGE_OFFSETS, stride=2)
    layer("filters", filtered, rectified=True)
    return found


def _gather(total: Singles, beside: Singles, offsets: Sequence[int], stride: int = 1) -> None:
    """The reverse of `taps`: add each part of `beside` to the moment that it was taken from."""
    width = total.shape[-1]
    for part, offset in enumerate(offsets):
        skipped = max(0, -(offset // stride))
        into = total[:, skipped * stride + offset :: stride][:, : beside.shape[1] - skipped]
        into += beside[:, skipped : skipped + into.shape[1], part * width : (part + 1) * width]


class Muon:
    """Changes `weights` in place: matrices by Muon's orthogonal steps, and the rest as Adam does."""

    def __init__(self, weights: dict[str, Singles]) -> None:
        self._weights = weights
        self._momentum = {name: np.zeros_like(array) for name, array in weights.items()}
        self._power = {name: np.zeros_like(array) for name, array in weights.items()}
        self._steps = 0

    def step(self, by_name: Weights, rate: float) -> None:
        self._steps += 1
        norm = sum(float(np.vdot(gradient, gradient)) for gradient in by_name.values()) ** 0.5
        limit = _LARGEST_GRADIENT / max(norm, _LARGEST_GRADIENT)

        for name, array in self._weights.items():
            gradient, momentum, power = limit * by_name[name], self._momentum[name], self._power[name]
            momentum += (1 - _MOMENTUM) * (gradient - momentum)
            ahead = np.asarray(momentum + (1 - _MOMENTUM) * (gradient - momentum), np.float32)

            if array.ndim == 2 and array.shape[1] > 2:
                array -= rate * (_orthogonal(ahead) + _WEIGHT_DECAY * array)
            else:
                power += (1 - _POWER_MEMORY) * (gradient**2 - power)
                array -= (
                    _SINGLE_RATE_SHARE
                    * rate
                    * ahead
                    / (np.sqrt(power / (1 - _POWER_MEMORY**self._steps)) + 1e-8)
                )


def _orthogonal(matrix: Singles) -> Singles:
    """The same directions, with every singular value near 1."""
    first, third, fifth = _NEWTON_SCHULZ
    matrix = matrix / (np.linalg.norm(matrix) + 1e-12)
    for _ in range(5):
        square = matrix.T @ matrix
        matrix = first * matrix + matrix @ (third * square + fifth * square @ square)
    return np.asarray(matrix)
