"""The TCN and LSTM of the paper's table II. Signals have the shape (time, channels)."""

from collections.abc import Iterator
from dataclasses import dataclass

from beatfold.models.layers import Array, Weights, layer_norm, lstm_step, max_pool, relu, taps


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


def convolve(weights: Weights, values: Array, past: dict[str, Array]) -> Array:
    """The six blocks over whole steps. `past` carries each layer's last inputs to the next call."""
    xp = values.__array_namespace__()
    for index, block in enumerate(BLOCKS):
        skip = values if block.inputs == block.outputs else _dense(weights, f"{index}.skip", values)

        for name in (f"{index}.first", f"{index}.second"):
            reach = (block.kernel - 1) * block.dilation
            tapped = taps(values, range(-reach, 1, block.dilation), past=past.get(name))
            earlier = past.get(name, xp.zeros((reach, values.shape[1])))
            past[name] = xp.concat([earlier, values[-reach:]])[-reach:]
            values = relu(_dense(weights, name, tapped))

        values = max_pool(values + skip, block.pool)
    return values


def next_state(weights: Weights, state: tuple[Array, Array], features: Array) -> tuple[Array, Array]:
    return lstm_step(features, state, weights["lstm.weight"], weights["lstm.bias"])


def systole_logits(weights: Weights, outputs: Array) -> Array:
    return _dense(weights, "output", layer_norm(outputs, weights["norm.weight"], weights["norm.bias"]))[:, 0]


def _dense(weights: Weights, name: str, values: Array) -> Array:
    return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]
