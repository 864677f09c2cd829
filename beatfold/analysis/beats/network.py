"""The small convolutional network that scores each moment for holding a beat.

The early layers find likely beats. Their mean description becomes the recording's own template, and the
late layers judge each moment against it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from beatfold.models.file import Model, ModelKind, shipped_model
from beatfold.models.layers import Weights, relu, taps
from beatfold.recording import Floats

Singles = NDArray[np.float32]
Tape = dict[str, tuple[Singles, Singles]]

FRAME_RATE_HZ = 62.5  # of the input, at a pig's pace
SCORE_RATE_HZ = FRAME_RATE_HZ / 2

FILTER_OFFSETS = range(-4, 4)
MERGE_OFFSETS = range(-1, 3)
FILTERS = 24  # the sizes are small, so that 30 s take a few milliseconds
WIDTH = 32
TEMPLATE_WIDTH = 16

# By the number of the block. Together they let a score see 1.4 s to either side.
EARLY_DILATIONS = {0: 1, 1: 2, 2: 4, 3: 8}
LATE_DILATIONS = {4: 16, 5: 7, 6: 3, 7: 1}

FIRST_STAGE = "first_stage."  # starts the names of those weights in a model file


def layer_shapes(features: int, outputs: int = 1) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each layer, for frames of so many `features`."""
    shapes = {
        "filters": (len(FILTER_OFFSETS) * features, FILTERS),
        "merge": (len(MERGE_OFFSETS) * FILTERS, WIDTH),
        "guess": (WIDTH, 1),
        "describe": (WIDTH, TEMPLATE_WIDTH),
        "difference": (TEMPLATE_WIDTH, WIDTH),
        "context": (TEMPLATE_WIDTH + WIDTH, WIDTH),
        "score": (WIDTH, outputs),
    }
    for block in EARLY_DILATIONS | LATE_DILATIONS:
        shapes |= {f"spread{block}": (3 * WIDTH, WIDTH), f"mix{block}": (WIDTH, WIDTH)}
    return shapes


def forward(weights: Weights, frames: Singles, tape: Tape | None = None) -> Singles:
    """The log odds as `[..., time, output]`, for every second frame of `frames[..., time, feature]`.

    The first output is for a beat. The ECG's network has a second, for a pacing spike.

    Training gives a `tape`, which is filled with each layer's inputs and outputs.
    """

    def layer(name: str, inputs: Singles, *, rectified: bool = False) -> Singles:
        outputs: Singles = inputs @ weights[name]
        outputs += weights[f"{name}_bias"]  # in place, since new arrays cost as much as the product
        if rectified:
            outputs = relu(outputs)
        if tape is not None:
            tape[name] = (inputs, outputs)
        return outputs

    def blocks(state: Singles, dilations: Mapping[int, int]) -> Singles:
        for block, dilation in dilations.items():
            spread = layer(f"spread{block}", taps(state, (-dilation, 0, dilation)), rectified=True)
            state = state + layer(f"mix{block}", spread)
        return state

    filtered = layer("filters", taps(frames, FILTER_OFFSETS), rectified=True)
    state = layer("merge", taps(filtered, MERGE_OFFSETS, stride=2), rectified=True)
    state = blocks(state, EARLY_DILATIONS)

    described = layer("describe", state)
    template = template_shares(layer("guess", state)).mT @ described
    context = np.concatenate([template, state.mean(axis=-2, keepdims=True)], axis=-1)
    state = state + layer("difference", np.abs(described - template)) + layer("context", context)

    return layer("score", blocks(state, LATE_DILATIONS))


def template_shares(guess: Singles) -> Singles:
    """How much each moment counts toward the template."""
    belief = special.expit(guess) ** 2
    shares: Singles = belief / (belief.sum(axis=-2, keepdims=True) + 1)
    return shares


@dataclass(frozen=True, eq=False)
class BeatNetwork:
    """A fine-tuned network keeps its `first_stage`, which judges an ordinary heart in noise better."""

    weights: Weights
    first_stage: "BeatNetwork | None" = None

    @classmethod
    def of(cls, model: Model, prefix: str = "") -> Self:
        features = len(model.array(f"{prefix}filters", None, FILTERS)) // len(FILTER_OFFSETS)
        layers = layer_shapes(features, len(model.array(f"{prefix}score_bias", None)))
        shapes = {**layers, **{f"{name}_bias": (outputs,) for name, (_, outputs) in layers.items()}}
        weights = {
            name: model.array(prefix + name, *shape).astype(np.float32) for name, shape in shapes.items()
        }

        is_fine_tuned = not prefix and f"{FIRST_STAGE}filters" in model.arrays
        return cls(weights, cls.of(model, FIRST_STAGE) if is_fine_tuned else None)

    def log_odds(self, frames: Singles) -> Floats:
        """That a beat lies at each multiple of 1 / `SCORE_RATE_HZ`."""
        return self.all_log_odds(frames)[..., 0]

    def all_log_odds(self, frames: Singles) -> Floats:
        scores: Floats = forward(self.weights, frames).astype(np.float64)
        return scores


@dataclass(frozen=True)
class BeatNetworks:
    ecg: BeatNetwork
    vibration: BeatNetwork  # for an accelerometer or a PCG


@cache
def shipped_beat_networks() -> BeatNetworks:
    return BeatNetworks(
        *(BeatNetwork.of(shipped_model(name, ModelKind.BEATS)) for name in ("beats-ecg", "beats-vibration"))
    )
