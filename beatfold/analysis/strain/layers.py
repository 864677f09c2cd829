"""The TCN and LSTM of the paper's table II.

`xp` is NumPy when serving and `jax.numpy` when training, so both run the very same layers. Signals have
the shape (time, channels).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

Array = Any
Arrays = Mapping[str, Array]


@dataclass(frozen=True)
class Block:
    """Two causal convolutions and a skip connection, then max pooling."""

    kernel: int
    dilation: int
    inputs: int
    outputs: int
    pool: int


BLOCKS = (
    Block(kernel=6, dilation=1, inputs=1, outputs=24, pool=1),
    Block(kernel=6, dilation=4, inputs=24, outputs=24, pool=4),
    Block(kernel=4, dilation=1, inputs=24, outputs=34, pool=1),
    Block(kernel=4, dilation=2, inputs=34, outputs=34, pool=2),
    Block(kernel=2, dilation=1, inputs=34, outputs=48, pool=1),
    Block(kernel=2, dilation=2, inputs=48, outputs=48, pool=2),
)
MEMORY = 48
STEP = 16  # input samples for each output: 80 ms

# An output describes the step before the one just seen. A wall has hardly moved when systole starts.
LAG_STEPS = 1


def dense_shapes() -> Iterator[tuple[str, int, int]]:
    """Each layer's name, inputs and outputs. Its arrays are `NAME.weight` and `NAME.bias`."""
    for index, block in enumerate(BLOCKS):
        yield f"{index}.first", block.kernel * block.inputs, block.outputs
        yield f"{index}.second", block.kernel * block.outputs, block.outputs
        if block.inputs != block.outputs:
            yield f"{index}.skip", block.inputs, block.outputs
    yield "lstm", BLOCKS[-1].outputs + MEMORY, 4 * MEMORY
    yield "output", MEMORY, 1


def weight_shapes() -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"norm.weight": (MEMORY,), "norm.bias": (MEMORY,)}
    for name, inputs, outputs in dense_shapes():
        shapes |= {f"{name}.weight": (inputs, outputs), f"{name}.bias": (outputs,)}
    return shapes


def convolve(xp: ModuleType, weights: Arrays, values: Array, past: dict[str, Array]) -> Array:
    """The six blocks over whole steps. `past` carries each layer's last inputs to the next call."""
    for index, block in enumerate(BLOCKS):
        skip = values if block.inputs == block.outputs else _dense(weights, f"{index}.skip", values)

        for name in (f"{index}.first", f"{index}.second"):
            reach = (block.kernel - 1) * block.dilation
            padded = xp.concatenate([past.get(name, xp.zeros((reach, values.shape[1]))), values])
            past[name] = padded[-reach:]
            taps = [padded[start : start + len(values)] for start in range(0, reach + 1, block.dilation)]
            values = xp.maximum(_dense(weights, name, xp.concatenate(taps, axis=1)), 0)

        values = values + skip
        if block.pool > 1:
            values = values.reshape(-1, block.pool, block.outputs).max(axis=1)
    return values


def remember(
    xp: ModuleType, weights: Arrays, state: tuple[Array, Array], features: Array
) -> tuple[Array, Array]:
    """One step of the LSTM. Its state is the output and the cell."""
    output, cell = state
    gates = _dense(weights, "lstm", xp.concatenate([features, output])).reshape(4, MEMORY)
    keep, write, show = sigmoid(xp, gates[:3])
    cell = keep * cell + write * xp.tanh(gates[3])
    return show * xp.tanh(cell), cell


def systole_logits(xp: ModuleType, weights: Arrays, outputs: Array) -> Array:
    centred = outputs - outputs.mean(axis=1, keepdims=True)
    normalised = centred / xp.sqrt((centred**2).mean(axis=1, keepdims=True) + 1e-5)
    return _dense(weights, "output", normalised * weights["norm.weight"] + weights["norm.bias"])[:, 0]


def sigmoid(xp: ModuleType, values: Array) -> Array:
    return 0.5 + 0.5 * xp.tanh(0.5 * values)


def _dense(weights: Arrays, name: str, values: Array) -> Array:
    return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]
