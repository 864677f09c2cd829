import numpy as np
import pytest

from beatfold.analysis.beats.network import forward, layer_shapes
from beatfold.learning.beats.backpropagation import GUESS_SHARE, gradients


@pytest.mark.parametrize("scores", [1, 2])
def test_every_gradient_agrees_with_finite_differences(scores):
    rng = np.random.default_rng(0)
    weights = {}
    for name, (inputs, outputs) in layer_shapes(4, scores).items():
        weights[name] = rng.normal(0, 0.8 / np.sqrt(inputs), (inputs, outputs))
        weights[f"{name}_bias"] = rng.normal(0, 0.1, outputs)
    frames, target, weight = (
        rng.normal(size=(2, 80, 4)),
        rng.random((2, 40, scores)),
        rng.random((2, 40, scores)),
    )

    def loss(changed):
        tape = {}
        outputs = forward(weights | changed, frames, tape)
        final, early = (np.logaddexp(0, odds) - target * odds for odds in (outputs, tape["guess"][1]))
        return np.mean((weight * final).sum(axis=-1) + GUESS_SHARE * (weight * early)[..., 0])

    found = gradients(weights, frames, target, weight)

    for name, array in weights.items():
        nudge = 1e-7 * rng.normal(size=array.shape)
        expected = (loss({name: array + nudge}) - loss({name: array - nudge})) / 2
        assert np.sum(found[name] * nudge) == pytest.approx(expected, rel=1e-3, abs=1e-15), name
