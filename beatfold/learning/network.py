"""Trains the network of Alali et al. (2025) in JAX. Its layers are in `denoisers.cnn`."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from beatfold.analysis.sounds.denoisers import cnn
from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.learning.extra import train_extra
from beatfold.learning.optimising import optimise
from beatfold.learning.progress import Progress, silent
from beatfold.learning.scores import Confusion
from beatfold.models.layers import Weights
from beatfold.recording import Floats

with train_extra():
    import jax
    import jax.numpy as jnp
    import optax

STRIDE_S = 1.0

# The paper gives no optimiser, rate or batch.
_WINDOWS_PER_CLASS = 3
_PEAK_LEARNING_RATE = 0.02


@dataclass(frozen=True, eq=False)
class LabelledSignal:
    """One recording's input to the network, at least a window long."""

    animal: str
    positive: bool
    values: Floats
    window_length: int

    def starts(self) -> range:
        return range(0, len(self.values) - self.window_length + 1, round(STRIDE_S * RATE_HZ))

    def window(self, start: int) -> Floats:
        return self.values[start : start + self.window_length]


def train(
    traces: Sequence[LabelledSignal], steps: int, seed: int, progress: Progress, task: str
) -> cnn.DenoiserNetwork:
    """Adam on batches with as many windows of one class as of the other."""
    rng = np.random.default_rng(seed)
    classes = [[trace for trace in traces if trace.positive is positive] for positive in (False, True)]
    labels = np.repeat([0, 1], _WINDOWS_PER_CLASS)

    def draw(among: Sequence[LabelledSignal]) -> Floats:
        trace = among[int(rng.integers(len(among)))]
        return trace.window(int(rng.choice(trace.starts())))

    batches = (
        (np.array([draw(classes[label]) for label in labels], np.float32), labels)
        for _ in progress(range(steps), task, steps)
    )
    weights = deque(optimise(_initial_weights(rng), _gradient, _adam(steps), batches), maxlen=1).pop()
    return cnn.DenoiserNetwork(
        {name: np.asarray(values, dtype=np.float64) for name, values in weights.items()}
    )


def leave_one_animal_out(
    traces: Sequence[LabelledSignal], steps: int, seed: int, progress: Progress = silent
) -> Confusion:
    """Every window of each animal, by a network that never saw the animal."""
    animals = sorted({trace.animal for trace in traces})
    confusion = Confusion()
    for animal in progress(animals, "Leaving one animal out", len(animals)):
        network = train([trace for trace in traces if trace.animal != animal], steps, seed, silent, "")
        confusion += score(network, [trace for trace in traces if trace.animal == animal])
    return confusion


def score(network: cnn.DenoiserNetwork, traces: Sequence[LabelledSignal]) -> Confusion:
    confusion = Confusion()
    for trace in traces:
        votes = network.probabilities(trace.values, trace.starts(), trace.window_length) > 0.5
        confusion += Confusion.of(np.full(len(votes), trace.positive), votes)
    return confusion


@cache  # so that JAX compiles the step once, however many networks are trained
def _adam(steps: int) -> Any:
    return optax.adam(optax.cosine_decay_schedule(_PEAK_LEARNING_RATE, steps))


def _gradient(weights: Weights, windows: jax.Array, labels: jax.Array) -> Any:
    def loss(weights: Weights, window: jax.Array, label: jax.Array) -> jax.Array:
        return -jax.nn.log_softmax(cnn.logits(weights, cnn.feature_maps(weights, window)))[label]

    # One window at a time: a whole batch's feature maps do not fit the processor's cache.
    gradients = jax.lax.map(lambda example: jax.grad(loss)(weights, *example), (windows, labels))
    return jax.tree.map(lambda each: each.mean(axis=0), gradients)


def _initial_weights(rng: np.random.Generator) -> Weights:
    def initial(name: str, shape: tuple[int, ...]) -> Floats:
        if len(shape) > 1:
            return rng.normal(0, math.prod(shape[:-1]) ** -0.5, shape)
        if name == "first_bias":
            # With no bias, the normalisation would leave the network blind to how loud an instant is.
            return rng.standard_normal(shape)
        return np.full(shape, float(name.endswith("scale")))

    return {name: jnp.asarray(initial(name, shape), jnp.float32) for name, shape in cnn.SHAPES.items()}
