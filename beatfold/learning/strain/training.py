"""Fits the network as section II.C.2 of the paper describes."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax

from beatfold.analysis.strain import layers
from beatfold.analysis.strain.layers import Array, Arrays
from beatfold.learning.progress import Progress
from beatfold.learning.strain.batches import draw_batch
from beatfold.learning.strain.traces import Trace

_LEARNING_RATE = 0.005
_MOMENTUM = 0.9
_FIRST_CYCLE_STEPS = 50  # of the cosine decay; each restart doubles it

_VALIDATION_BATCHES = 6


def fit(
    training: Sequence[Trace], validation: Sequence[Trace], *, cycles: int, seed: int, progress: Progress
) -> tuple[dict[str, Array], float]:
    """The weights from the end of the cycle that did best in validation, and their loss there."""
    rng = np.random.default_rng(seed)
    held_back = [draw_batch(validation, rng) for _ in range(_VALIDATION_BATCHES)]

    lengths = [_FIRST_CYCLE_STEPS * 2**cycle for cycle in range(cycles)]
    ends = np.cumsum(lengths).tolist()
    decays = [optax.cosine_decay_schedule(_LEARNING_RATE, length) for length in lengths]
    optimiser = optax.sgd(optax.join_schedules(decays, ends[:-1]), _MOMENTUM, nesterov=True)

    @jax.jit
    def descend(weights: Arrays, state: Array, batch: tuple[Array, ...]) -> tuple[Arrays, Array]:
        updates, state = optimiser.update(jax.grad(_loss)(weights, *batch), state)
        return optax.apply_updates(weights, updates), state

    weights = _initial_weights(rng)
    state = optimiser.init(weights)
    candidates = []
    for step in progress(range(1, ends[-1] + 1), "Training", ends[-1]):
        weights, state = descend(weights, state, draw_batch(training, rng))
        if step in ends:
            candidates.append((float(np.mean([_loss(weights, *batch) for batch in held_back])), weights))

    loss, best = min(candidates, key=lambda candidate: candidate[0])
    return {name: np.asarray(array) for name, array in best.items()}, loss


def _initial_weights(rng: np.random.Generator) -> dict[str, Array]:
    weights = {name: np.zeros(shape, np.float32) for name, shape in layers.weight_shapes().items()}
    for name, inputs, outputs in layers.dense_shapes():
        weights[f"{name}.weight"][:] = rng.normal(0, np.sqrt(2 / (inputs + outputs)), (inputs, outputs))
    weights["norm.weight"][:] = 1
    weights["lstm.bias"][: layers.MEMORY] = 1  # the cell starts out remembering
    return weights


@jax.jit
def _loss(weights: Arrays, inputs: Array, targets: Array, counts: Array) -> Array:
    logits = jax.vmap(_logits, in_axes=(None, 0))(weights, inputs)
    return (optax.sigmoid_binary_cross_entropy(logits, targets) * counts).sum() / counts.sum()


def _logits(weights: Arrays, values: Array) -> Array:
    def step(state: tuple[Array, Array], features: Array) -> tuple[tuple[Array, Array], Array]:
        state = layers.remember(jnp, weights, state, features)
        return state, state[0]

    blank = jnp.zeros(layers.MEMORY)
    _, outputs = jax.lax.scan(step, (blank, blank), layers.convolve(jnp, weights, values[:, None], {}))
    return layers.systole_logits(jnp, weights, outputs)
