import jax.numpy as jnp
import numpy as np
import pytest

from beatfold.analysis.strain import layers
from beatfold.errors import SettingsError
from beatfold.learning.progress import silent
from beatfold.learning.public_data import read_set
from beatfold.learning.strain import training
from beatfold.learning.strain.batches import draw_batch
from beatfold.learning.strain.model import train_strain
from beatfold.learning.strain.traces import real_trace
from tests.needs import shared


def test_training_and_serving_compute_the_same_mask():
    rng = np.random.default_rng(0)
    weights, values = training._initial_weights(rng), rng.normal(size=20 * layers.STEP)

    state, outputs, past = (np.zeros(layers.MEMORY),) * 2, [], {}
    for chunk in np.split(values, 4):
        for features in layers.convolve(weights, chunk[:, None], past):
            state = layers.next_state(weights, state, features)
            outputs.append(state[0])

    served = layers.systole_logits(weights, np.array(outputs))
    assert served == pytest.approx(np.asarray(training._logits(weights, jnp.array(values))), abs=1e-4)


def test_a_few_steps_of_training_learn_something(monkeypatch):
    monkeypatch.setattr(training, "_FIRST_CYCLE_STEPS", 8)
    monkeypatch.setattr(training, "_VALIDATION_BATCHES", 1)
    rng = np.random.default_rng(0)
    validation = draw_batch([], rng)  # in the order of the training's own draws
    untrained = float(training._loss(training._initial_weights(rng), *validation))

    model = train_strain([], [], cycles=1, seed=0, progress=silent)
    assert model.card.data == "simulated"
    assert model.card.scores["validation_loss"] < untrained


def test_systoles_from_the_pressure_agree_with_the_authors_valve_times():
    for record in read_set(shared("data/pigs"))[::9]:
        closures_s = np.array(record.reference.closure_s[1:-1])
        ends_s = real_trace(record.recording, record.pressure).systoles_s[:, 1]
        assert np.median(np.abs(closures_s[:, None] - ends_s).min(axis=1)) < 0.05


def test_holding_out_an_unknown_animal_is_refused():
    with pytest.raises(SettingsError, match="'Nobody'; the animals are AP105"):
        train_strain([shared("data/pigs")], ["Nobody"], cycles=1, seed=0, progress=silent)
