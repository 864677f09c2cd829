"""Fits the network as section II.C.2 of the paper describes."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax

from beatfold.analysis.strain import layers
from beatfold.learning.optimising import optimise
from beatfold.learning.progress import Progress
from beatfold.learning.strain.batches import draw_batch
from beatfold.learning.strain.traces import StrainTrace
from beatfold.models.layers import Array, Weights

_LEARNING_RATE = 0.005
_MOMENTUM = 0.9
_FIRST_CYCLE_STEPS = 50  # of the cosine decay; each restart doubles it

_VALIDATION_BATCHES = 6


def fit(
    training: Sequence[StrainTrace],
    validation: Sequence[StrainTrace],
    *,
    cycles: int,
    seed: int,
    progress: Progress,
) -> tuple[dict[str, Array], float]:
    """The weights from the end of the cycle that did best in validation, and their loss there."""
    rng = np.random.default_rng(seed)
    held_back = [draw_batch(validation, rng) for _ in range(_VALIDATION_BATCHES)]

    lengths = [_FIRST_CYCLE_STEPS * 2**cycle for cycle in range(cycles)]
    ends = np.cumsum(lengths).tolist()
    decays = [optax.cosine_decay_schedule(_LEARNING_RATE, length) for length in lengths]
    optimiser = optax.sgd(optax.join_schedules(decays, ends[:-1]), _MOMENTUM, nesterov=True)

    batches = (draw_batch(training, rng) for _ in progress(range(ends[-1]), "Training", ends[-1]))
    candidates = []
    for step, weights in enumerate(optimise(_initial_weights(rng), jax.grad(_loss), optimiser, batches), 1):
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
def _loss(weights: Weights, inputs: Array, targets: Array, counts: Array) -> Array:
    logits = jax.vmap(_logits, in_axes=(None, 0))(weights, inputs)
    return (optax.sigmoid_binary_cross_entropy(logits, targets) * counts).sum() / counts.sum()


def _logits(weights: Weights, values: Array) -> Array:
    def step(state: tuple[Array, Array], features: Array) -> tuple[tuple[Array, Array], Array]:
        state = layers.next_state(weights, state, features)
        return state, state[0]

    blank = jnp.zeros(layers.MEMORY)
    _, outputs = jax.lax.scan(step, (blank, blank), layers.convolve(weights, values[:, None], {}))
    return layers.systole_logits(weights, outputs)
