from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

from beatfold.analysis.core.settings import AnalysisSettings, Denoiser
from beatfold.analysis.pipeline import analyze
from beatfold.analysis.sounds.denoisers import cnn
from beatfold.analysis.sounds.denoisers.denoising import DenoiserChoice, denoiser_of
from beatfold.errors import SettingsError
from beatfold.learning import network, search
from beatfold.learning.denoiser import DenoiserPlan, train_denoiser
from beatfold.learning.progress import silent
from beatfold.learning.usability import Usability
from beatfold.recording import Recording


def traces(seed):
    """The classes have one loudness, and differ in pitch."""
    rng = np.random.default_rng(seed)
    return [
        network.LabelledSignal(
            f"pig {number}", number % 2 == 1, np.sin(step * np.arange(1500)) + rng.normal(0, 0.3, 1500), 1000
        )
        for number, step in enumerate([0.3, 1.2, 0.35, 1.1])
    ]


def test_the_network_has_the_papers_shape_learns_and_is_served_alike_by_numpy():
    trained = network.train(traces(0), 40, 0, silent, "")
    window = traces(1)[0].window(0)
    negative, positive = cnn.logits(trained.arrays(), cnn.feature_maps(trained.arrays(), jnp.asarray(window)))

    assert [trained.weights[f"{layer}_kernels"].shape for layer in ("first", "second")] == [
        (3, 1, 16),
        (3, 16, 32),
    ]
    assert network.score(trained, traces(1)).accuracy == 1
    served = trained.probabilities(window, [0], len(window))[0]
    assert np.log(served / (1 - served)) == pytest.approx(float(positive - negative), abs=0.01)


def test_a_29_second_recording_gives_the_papers_ten_windows():
    assert len(network.LabelledSignal("pig", True, np.zeros(29 * 500), 20 * 500).starts()) == 10


def test_no_network_is_scored_or_searched_on_an_animal_that_it_learned_from(lab_cohort, monkeypatch):
    events = []

    def spy(owner, name, animals_in):
        original = getattr(owner, name)

        def watched(*arguments):
            events.append({each.animal for each in arguments[animals_in]})
            return original(*arguments)

        monkeypatch.setattr(owner, name, watched)

    spy(network, "train", 0)
    spy(network, "score", 1)
    spy(search.Validation, "__init__", 1)
    settings = AnalysisSettings(denoiser="cnn", method="paper-2025")
    trained = train_denoiser(lab_cohort, settings, DenoiserPlan(steps=5, window_s=2, search_recordings=2))

    assert len(events) == 10
    assert all(learned.isdisjoint(judged) for learned, judged in zip(events[::2], events[1::2], strict=True))
    assert {"left_out_accuracy", "validation_usable", "s1_amplitude_ratio"} <= set(trained.model.card.scores)
    assert trained.model.card.data == "simulated"


def test_the_search_drops_a_component_that_hides_the_heart(lab_cohort):
    def with_hum(member):
        ecg, *axes = member.read().channels
        times_s = np.arange(len(axes[0].samples)) / axes[0].rate_hz
        hum = np.sin(2 * np.pi * (25 + times_s) * times_s)
        loud = Recording((ecg, *(replace(axis, samples=axis.values() + hum, scale=1) for axis in axes)))
        return replace(member, read=lambda: loud)

    cohort = replace(lab_cohort, members=tuple(map(with_hum, lab_cohort.members[::3])))
    settings = AnalysisSettings(denoiser="pca", method="paper-2025")
    trained = train_denoiser(cohort, settings, DenoiserPlan())

    assert 1 not in denoiser_of(trained.model)[0].components
    assert trained.chosen.usability.usable_share > trained.plain.usability.usable_share + 0.3
    served = analyze(cohort.members[0].read(), settings, denoiser_model=trained.model)
    assert served.markers.systole_ms in [each.markers.systole_ms for each in trained.chosen.analyses]


def trial(errors_ms, referenced=True, **choice):
    errors_ms = np.array(errors_ms, float)
    usability = Usability(np.isfinite(errors_ms), np.full(len(errors_ms), referenced), errors_ms)
    return search.SearchTrial(DenoiserChoice(**choice or {"denoiser": "none"}), (), usability)


def test_being_right_outranks_being_accepted_unless_there_is_no_reference():
    eager, careful = [5, 80, 80, 80], [5, 5, np.nan, np.nan]
    assert trial(careful).merit > trial(eager).merit
    assert trial(careful, referenced=False).merit < trial(eager, referenced=False).merit


class Scripted:
    """A validation set whose error is a given function of the choice."""

    axis_count = 3

    def __init__(self, error_ms):
        self.error_ms = error_ms

    def best(self, choices, _task, _network=None):
        return max(
            (trial([self.error_ms(each)], **dict(each)) for each in choices), key=lambda each: each.merit
        )


def test_the_searches_are_greedy_and_never_keep_everything():
    more_is_better = Scripted(lambda choice: 20 - sum(choice.components))
    assert search.search_components(more_is_better, Denoiser.PCA).choice.components == (2, 3)
    assert search.search_components(
        Scripted(lambda choice: sum(choice.components)), Denoiser.PCA
    ).choice.components == (1,)
    assert search.search_rank(Scripted(lambda choice: [9, 10, 5, 6, 7, 1][choice.rank - 1])).choice.rank == 3

    def error_ms(choice):
        return abs((choice.kernels.first or 0) - 4) + abs((choice.kernels.second or 0) - 7)

    assert (
        str(search.search_kernels(Scripted(error_ms), None).choice)
        == "kernel 4 of layer 1, then 7 of layer 2"
    )


def test_recordings_shorter_than_the_window_are_named_as_the_cause(lab_cohort):
    with pytest.raises(SettingsError, match="a vibration of 21 s or more, and 'hf' has 0"):
        train_denoiser(lab_cohort, AnalysisSettings(denoiser="cnn"), DenoiserPlan())
