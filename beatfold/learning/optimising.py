"""The training loop of the networks that JAX fits."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from beatfold.learning.extra import train_extra
from beatfold.models.layers import Array, Weights

with train_extra():
    import jax
    import optax

Batch = tuple[Array, ...]
Gradient = Callable[..., Weights]  # of the loss, from the weights and the arrays of a batch


def optimise(
    weights: Weights, gradient: Gradient, optimiser: Any, batches: Iterable[Batch]
) -> Iterator[Weights]:
    """The weights after each batch. `optimiser` is one of optax's."""
    state = optimiser.init(weights)
    for batch in batches:
        weights, state = _step(gradient, optimiser, weights, state, batch)

        # JAX returns before the work is done, and the progress bar would run ahead of it.
        next(iter(weights.values())).block_until_ready()
        yield weights


@partial(jax.jit, static_argnums=(0, 1))
def _step(gradient: Gradient, optimiser: Any, weights: Weights, state: Any, batch: Batch) -> Any:
    updates, state = optimiser.update(gradient(weights, *batch), state, weights)
    return optax.apply_updates(weights, updates), state
