from dataclasses import replace

import numpy as np
import pytest

from beatfold.analysis.core.basis import Basis
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.pipeline import analyze
from beatfold.analysis.sounds.classifier import Algorithm, classifier_of
from beatfold.errors import ModelError, SettingsError
from beatfold.learning import classifiers
from beatfold.learning.cohort import Classes
from beatfold.learning.evaluation import Dataset
from beatfold.learning.scores import Confusion
from beatfold.models.file import Model, ModelCard, ModelKind, read_model
from beatfold.recording import ChannelKind, Recording

CARD = ModelCard(summary="", trained_on="", data="simulated")


def dataset(shift, between_animals=0.0, animals=6, each=15, seed=0):
    """One animal in three is positive."""
    rng = np.random.default_rng(seed)
    numbers = np.repeat(np.arange(animals), each)
    positive = numbers % 3 == 0
    rows = rng.standard_normal((len(numbers), 7)) + shift * positive[:, None]
    rows += between_animals * rng.standard_normal((animals, 7))[numbers]
    scaled = rows * [10, 20, 0.01, 30, 20, 0.01, 1] + 100
    return Dataset(
        scaled, positive, numbers.astype(str), Classes("ill", "well"), "g", Basis.of(AnalysisSettings())
    )


def served(data, algorithm):
    return classifier_of(read_model(data.model(algorithm, CARD).to_bytes()))


@pytest.mark.parametrize(
    "algorithm", [Algorithm.LOGISTIC, Algorithm.SVM, Algorithm.FOREST, Algorithm.ADABOOST]
)
def test_numpy_votes_as_scikit_learn_does(algorithm):
    data, new = dataset(0.6), dataset(0.6, seed=1).rows
    classifier = served(data, algorithm)
    theirs = classifiers.estimator(algorithm, 7, 0).fit(
        (data.rows - classifier.centre) / classifier.spread, data.positive
    )
    standardised = (new - classifier.centre) / classifier.spread

    assert ((classifier.scores(new) > 0.5) == theirs.predict(standardised)).all()
    if algorithm in (Algorithm.LOGISTIC, Algorithm.FOREST):
        assert np.allclose(classifier.scores(new), theirs.predict_proba(standardised)[:, 1])


def test_naive_bayes_has_a_triangular_kernel_and_the_classes_as_priors():
    arrays = {
        "centre": np.zeros(7),
        "spread": np.ones(7),
        "negatives": np.zeros((3, 7)),
        "positives": np.eye(7)[:1],
    }
    arrays |= {"negatives_widths": np.ones(7), "positives_widths": np.ones(7)}
    config = served(dataset(1), Algorithm.NAIVE_BAYES).config
    scores = classifier_of(Model(ModelKind.CLASSIFIER, CARD, arrays, config)).scores(
        np.outer([0.75, 9], np.eye(7)[0])
    )
    assert scores == pytest.approx([0.75 / (0.75 + 3 * 0.25), 1 / 4], abs=0.002)


@pytest.mark.parametrize("algorithm", Algorithm)
def test_each_classifier_learns_a_real_difference_and_bears_constant_features(algorithm):
    data = dataset(2.0)
    assert data.leave_one_animal_out(algorithm, 0).f_score > 0.85

    constant = replace(data, rows=np.full_like(data.rows, 0.1))
    assert np.isfinite(served(constant, algorithm).scores(data.rows)).all()


def test_leaving_an_animal_out_exposes_what_the_bootstrap_hides():
    """The animals differ and the classes do not, so a classifier can only learn who is who."""
    data = dataset(0.0, between_animals=3.0, animals=12)
    assert data.bootstrap(Algorithm.NAIVE_BAYES, 0, trials=10).sensitivity > 0.9
    assert data.leave_one_animal_out(Algorithm.NAIVE_BAYES, 0).sensitivity < 0.5


def test_the_bootstrap_is_balanced_tests_a_tenth_and_follows_its_seed():
    data = dataset(0.3)
    counts = data.bootstrap(Algorithm.NEIGHBOURS, 0, trials=20)

    assert (
        counts.true_positives + counts.false_negatives == counts.true_negatives + counts.false_positives == 60
    )
    assert counts == data.bootstrap(Algorithm.NEIGHBOURS, 0, trials=20)
    assert counts != data.bootstrap(Algorithm.NEIGHBOURS, 1, trials=20)


def test_the_five_scores_give_the_papers_last_row():
    scores = Confusion(119, 28, 741, 18).scores()
    assert list(scores.values()) == pytest.approx([0.809, 0.976, 0.868, 0.838, 0.949], abs=0.001)
    assert Confusion(true_negatives=3).precision is None


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("children", 0, "leads back"),
        ("children", 10**6, "points outside"),
        ("tested", 7, "points outside"),
        ("spread", 0, "positive"),
    ],
)
def test_a_tree_that_could_loop_or_crash_is_refused(name, value, message):
    model = dataset(1).model(Algorithm.ADABOOST, CARD)
    arrays = {**model.arrays, name: np.full_like(model.arrays[name], value)}
    with pytest.raises(ModelError, match=message):
        classifier_of(Model(model.kind, CARD, arrays, classifier_of(model).config))


def test_only_an_attached_model_scores_and_only_what_it_can(lab_classifier, stranger):
    recording = stranger.recording
    ecg, *axes = recording.channels
    weak = Recording((ecg, *(replace(axis, scale=axis.scale / 4) for axis in axes)))
    in_counts = Recording((ecg, *(replace(axis, unit="counts") for axis in axes)))

    def score(recording):
        return analyze(recording, classifier=lab_classifier).markers.classifier_score

    assert analyze(recording).markers.classifier_score is None
    assert score(recording) < 0.5 < score(weak)
    assert score(in_counts) is score(Recording(recording.of_kind(ChannelKind.ECG))) is None
    assert score(recording.window(0, 1)) is None


def test_a_model_is_refused_under_other_settings_or_in_another_role(lab_classifier, stranger):
    with pytest.raises(SettingsError, match="trained with method robust, not paper"):
        analyze(stranger.recording, classifier=lab_classifier, method="paper")
    with pytest.raises(ModelError, match="expected a calibration model"):
        analyze(stranger.recording, calibration=lab_classifier)
    with pytest.raises(ModelError, match="its file was not given"):
        analyze(stranger.recording, classifier=lab_classifier.id)
