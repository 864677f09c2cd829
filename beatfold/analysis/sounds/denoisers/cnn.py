"""The network of Alali et al. (2025), figure 6, and its kernels as a filter. NumPy runs both.

It works at the pipeline's 500 Hz. At the paper's 4 kHz, three taps span 0.5 ms, and could only scale or
differentiate a heart sound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.special import expit

from beatfold.models.file import Model
from beatfold.recording import Floats

KERNEL_LENGTH = 3
FIRST_KERNELS = 16
SECOND_KERNELS = 32
NORM_EPSILON = 1e-5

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


@dataclass(frozen=True, eq=False)
class Network:
    """Twice a convolution, ReLU and layer normalisation; then the mean over time, and a dense layer."""

    first_kernels: Floats
    first_bias: Floats
    first_scale: Floats
    first_offset: Floats
    second_kernels: Floats
    second_bias: Floats
    second_scale: Floats
    second_offset: Floats
    dense: Floats
    dense_bias: Floats

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(**{name: model.array(name, *shape) for name, shape in SHAPES.items()})

    def arrays(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name).astype(np.float32) for field in fields(self)}

    def probabilities(self, values: Floats, starts: Sequence[int], length: int) -> Floats:
        """That each window of a standardised signal is of the positive class."""
        second = _convolve(self._first_layer(values), self.second_kernels) + self.second_bias[:, None]
        maps = _normalised(second)
        pooled = np.array([maps[:, start : start + length].mean(axis=1) for start in starts])
        negative, positive = (
            (pooled * self.second_scale + self.second_offset) @ self.dense + self.dense_bias
        ).T
        return np.asarray(expit(positive - negative))

    def filter(self, axis: Floats, kernels: Kernels) -> Floats:
        """A standardised axis through the chosen kernels, at an arbitrary gain."""
        if kernels.first is not None:
            filtered = _convolve(axis[None], self.first_kernels[:, :, [kernels.first - 1]])
            if kernels.second is not None:
                taps = self.second_kernels[:, kernels.first - 1, kernels.second - 1]
                filtered = _convolve(filtered, taps[:, None, None])
            return np.asarray(filtered[0])

        # ReLU favours one sign. Keeping the odd part makes the result blind to how the sensor lies.
        assert kernels.second is not None
        odd = self._first_layer(axis) - self._first_layer(-axis)
        return np.asarray(_convolve(odd, self.second_kernels[:, :, [kernels.second - 1]])[0])

    def _first_layer(self, axis: Floats) -> Floats:
        maps = _convolve(axis[None], self.first_kernels)
        maps += self.first_bias[:, None]
        maps = _normalised(maps)
        maps *= self.first_scale[:, None]
        maps += self.first_offset[:, None]
        return maps


def standardised(values: Floats) -> Floats:
    """In units of the median magnitude, so that neither the sensor's gain nor a growl sets the scale."""
    magnitudes = np.abs(values)
    return values / (float(np.median(magnitudes)) or float(magnitudes.max()) or 1.0)


def _convolve(maps: Floats, kernels: Floats) -> Floats:
    """Maps by time, through kernels of taps by maps in by maps out. Centred, with zeros past the ends."""
    length = maps.shape[1]
    padded = np.pad(maps, ((0, 0), (KERNEL_LENGTH // 2, KERNEL_LENGTH // 2)))
    shifted = np.concatenate([padded[:, tap : tap + length] for tap in range(KERNEL_LENGTH)])
    return np.asarray(kernels.reshape(-1, kernels.shape[2]).T @ shifted)


def _normalised(maps: Floats) -> Floats:
    """ReLU, then normalisation over the maps at each instant; in place."""
    np.maximum(maps, 0, out=maps)
    maps -= maps.mean(axis=0)
    maps /= np.sqrt(np.einsum("mt,mt->t", maps, maps) / len(maps) + NORM_EPSILON)
    return maps
