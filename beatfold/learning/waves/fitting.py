"""Fits the delineation network."""

from collections.abc import Sequence

import numpy as np

from beatfold.analysis.waves.mean_beat import FRAME
from beatfold.analysis.waves.network import forward, layer_shapes
from beatfold.learning.extra import train_extra
from beatfold.learning.optimising import optimise
from beatfold.learning.progress import Progress
from beatfold.learning.waves.examples import WaveExamples
from beatfold.learning.waves.sources import MarkedBeat
from beatfold.models.layers import Array, Weights

with train_extra():
    import jax
    import jax.numpy as jnp
    import optax

_BATCH = 32
_LEARNING_RATE = 0.005
_WEIGHT_DECAY = 0.05
_WARM_UP_SHARE = 0.05

# Each mark is taught as a bell of this width, about half the experts' own spread (CSE). The marks that
# bound an interval count fully, and the two that are only drawn count less.
_MARK_WIDTHS_S = np.array([0.004, 0.005, 0.003, 0.003, 0.006, 0.006], np.float32)
_MARK_WEIGHTS = np.array([1, 0.3, 1, 1, 0.3, 1], np.float32)


def fit(beats: Sequence[MarkedBeat], *, steps: int, seed: int, progress: Progress) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    examples = WaveExamples(beats, rng)
    schedule = optax.warmup_cosine_decay_schedule(0, _LEARNING_RATE, int(_WARM_UP_SHARE * steps), steps + 1)
    optimiser = optax.chain(
        optax.clip_by_global_norm(2), optax.adamw(schedule, b2=0.99, weight_decay=_WEIGHT_DECAY)
    )

    weights: Weights = _initial_weights(rng)
    batches = (examples.batch(_BATCH) for _ in progress(range(steps), "Training", steps))
    for latest in optimise(weights, jax.grad(_loss), optimiser, batches):
        weights = latest
    return {name: np.asarray(array) for name, array in weights.items()}


def _initial_weights(rng: np.random.Generator) -> dict[str, Array]:
    weights = {}
    for name, (inputs, outputs) in layer_shapes().items():
        gain = 2 if name.startswith("down") else 0.3
        weights[name] = rng.normal(0, np.sqrt(gain / inputs), (inputs, outputs)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(outputs, np.float32)
    return weights


def _loss(weights: Weights, inputs: Array, marks_s: Array, presence: Array) -> Array:
    """Cross-entropy, over the marks and waves that are known."""
    mark_logits, wave_logits = forward(weights, inputs)

    distances = (
        FRAME.times_s[:, None].astype(np.float32) - jnp.nan_to_num(marks_s)[:, None]
    ) / _MARK_WIDTHS_S
    wanted = jax.nn.softmax(-jnp.minimum(distances**2 / 2, 30), axis=1)
    marks = -(wanted * jax.nn.log_softmax(mark_logits, axis=1)).sum(axis=1) * _MARK_WEIGHTS
    waves = optax.sigmoid_binary_cross_entropy(wave_logits, jnp.nan_to_num(presence))
    return ((marks * jnp.isfinite(marks_s)).sum() + (waves * jnp.isfinite(presence)).sum()) / len(inputs)
