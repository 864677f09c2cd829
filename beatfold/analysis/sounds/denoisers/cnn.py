"""The network of Alali et al. (2025), figure 6, and its kernels as a filter.

It works at the pipeline's 500 Hz. At the paper's 4 kHz, three taps span 0.5 ms, and could only scale or
differentiate a heart sound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.special import expit

from beatfold.models.file import Model
from beatfold.models.layers import Array, Weights, layer_norm, relu, taps
from beatfold.recording import Floats

KERNEL_LENGTH = 3
FIRST_KERNELS = 16
SECOND_KERNELS = 32
_OFFSETS = range(-(KERNEL_LENGTH // 2), KERNEL_LENGTH // 2 + 1)

SHAPES = {
    "first_kernels": (KERNEL_LENGTH, 1, FIRST_KERNELS),
    "first_bias": (FIRST_KERNELS,),
    "first_scale": (FIRST_KERNELS,),
    "first_offset": (FIRST_KERNELS,),
    "second_kernels": (KERNEL_LENGTH, FIRST_KERNELS, SECOND_KERNELS),
    "second_bias": (SECOND_KERNELS,),
    "second_scale": (SECOND_KERNELS,),
    "second_offset": (SECOND_KERNELS,),
    "dense": (SECOND_KERNELS, 2),
    "dense_bias": (2,),
}


class Kernels(BaseModel):
    """The kernels that filter, counted from 1.

    `first` alone is that kernel. With `second`, it is followed by that kernel's taps for it: still a linear
    filter. `second` alone is its feature map, which draws on the whole first layer and so is not linear.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    first: int | None = Field(default=None, ge=1, le=FIRST_KERNELS)
    second: int | None = Field(default=None, ge=1, le=SECOND_KERNELS)

    @model_validator(mode="after")
    def _some_kernel(self) -> Self:
        if self.first is None and self.second is None:
            raise ValueError("no kernel is chosen")
        return self

    def __str__(self) -> str:
        if self.first is None:
            return f"feature map {self.second} of layer 2"
        then = f", then {self.second} of layer 2" if self.second else ""
        return f"kernel {self.first} of layer 1{then}"


def feature_maps(weights: Weights, values: Array) -> Array:
    """The output of the second layer for a standardised signal, as [time, map]."""
    return _layer(weights, "second", _layer(weights, "first", values[:, None]))


def logits(weights: Weights, maps: Array) -> Array:
    """Of the negative and the positive class, from one window of the feature maps."""
    return maps.mean(axis=0) @ weights["dense"] + weights["dense_bias"]


@dataclass(frozen=True, eq=False)
class DenoiserNetwork:
    """Twice a convolution, ReLU and layer normalisation; then the mean over time, and a dense layer."""

    weights: Weights

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(model.weights(SHAPES))

    def arrays(self) -> dict[str, Floats]:
        return {name: array.astype(np.float32) for name, array in self.weights.items()}

    def probabilities(self, values: Floats, starts: Sequence[int], length: int) -> Floats:
        """That each window of a standardised signal is of the positive class."""
        maps = feature_maps(self.weights, values)
        negative, positive = np.array(
            [logits(self.weights, maps[start : start + length]) for start in starts]
        ).T
        return np.asarray(expit(positive - negative))

    def filter(self, axis: Floats, kernels: Kernels) -> Floats:
        """A standardised axis through the chosen kernels, at an arbitrary gain."""
        first, second = self.weights["first_kernels"], self.weights["second_kernels"]
        if kernels.first is None:
            # ReLU favours one sign. Keeping the odd part makes the result blind to how the sensor lies.
            maps = _layer(self.weights, "first", axis[:, None]) - _layer(
                self.weights, "first", -axis[:, None]
            )
        else:
            maps = _convolve(axis[:, None], first[:, :, [kernels.first - 1]])
            second = second[:, [kernels.first - 1]]

        if kernels.second is not None:
            maps = _convolve(maps, second[:, :, [kernels.second - 1]])
        return np.asarray(maps[:, 0])


def standardised(values: Floats) -> Floats:
    """In units of the median magnitude, so that neither the sensor's gain nor a growl sets the scale."""
    magnitudes = np.abs(values)
    return values / (float(np.median(magnitudes)) or float(magnitudes.max()) or 1.0)


def _layer(weights: Weights, name: str, maps: Array) -> Array:
    active = relu(_convolve(maps, weights[f"{name}_kernels"]) + weights[f"{name}_bias"])
    return layer_norm(active, weights[f"{name}_scale"], weights[f"{name}_offset"])


def _convolve(maps: Array, kernels: Array) -> Array:
    """`kernels` is [tap, map in, map out]."""
    return taps(maps, _OFFSETS) @ kernels.reshape(-1, kernels.shape[2])
