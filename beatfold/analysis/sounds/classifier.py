"""The classifiers of Alali et al. (2025), section 6.2, as NumPy runs them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

import numpy as np
from pydantic import BaseModel
from scipy.special import expit

from beatfold.analysis.core.basis import Basis
from beatfold.analysis.core.markers import Markers
from beatfold.models.file import Model
from beatfold.recording import Floats

# The paper counts seven and lists nine. Its other two, the sounds' ends, are each onset plus duration.
FEATURES = (
    "s1_onset_ms",
    "s1_duration_ms",
    "s1_peak_to_peak",
    "s2_onset_ms",
    "s2_duration_ms",
    "s2_peak_to_peak",
    "s1_s2_ratio",
)

NEIGHBOURS = 5  # scikit-learn's default; the paper gives none

# A triangular kernel is zero away from the data. Without a floor, one odd feature would veto six others.
_DENSITY_FLOOR = 1e-3

# From standardised features, one row a recording, to scores from 0 to 1.
Scorer = Callable[[Floats], Floats]


class Algorithm(StrEnum):
    NAIVE_BAYES = "naive-bayes"
    LOGISTIC = "logistic"
    SVM = "svm"
    FOREST = "forest"
    NEIGHBOURS = "knn"
    ADABOOST = "adaboost"


class ClassifierConfig(BaseModel):
    algorithm: Algorithm
    positive: str
    negative: str
    amplitude_unit: str | None
    basis: Basis


@dataclass(frozen=True, eq=False)
class Classifier:
    config: ClassifierConfig
    centre: Floats
    spread: Floats
    scorer: Scorer

    def scores(self, rows: Floats) -> Floats:
        """For rows of `FEATURES`. A score above 0.5 is a vote for the positive class."""
        return np.asarray(np.clip(self.scorer((rows - self.centre) / self.spread), 0, 1))

    def score(self, markers: Markers) -> float | None:
        """None where a feature is missing, or the amplitudes are in another unit than it learned."""
        row = features(markers)
        if row is None or markers.amplitude_unit != self.config.amplitude_unit:
            return None
        with np.errstate(all="ignore"):
            score = float(self.scores(row[None])[0])
        return round(score, 4) if np.isfinite(score) else None


def features(markers: Markers) -> Floats | None:
    values = [getattr(markers, name) for name in FEATURES]
    return None if None in values else np.array(values, dtype=np.float64)


@lru_cache(maxsize=16)
def classifier_of(model: Model) -> Classifier:
    """Raises `ModelError` unless the model holds all that its algorithm needs."""
    config = model.config(ClassifierConfig)
    spread = _positive(model, "spread", len(FEATURES))
    return Classifier(config, model.array("centre", len(FEATURES)), spread, _SCORERS[config.algorithm](model))


def _naive_bayes(model: Model) -> Scorer:
    classes = [
        (model.array(name, None, len(FEATURES)), _positive(model, f"{name}_widths", len(FEATURES)))
        for name in ("negatives", "positives")
    ]

    def log_joint(row: Floats, examples: Floats, widths: Floats) -> float:
        kernels = np.maximum(1 - np.abs(row - examples) / widths, 0) / widths
        return float(np.log(kernels.mean(axis=0) + _DENSITY_FLOOR).sum() + np.log(len(examples)))

    return lambda rows: expit([log_joint(row, *classes[1]) - log_joint(row, *classes[0]) for row in rows])


def _logistic(model: Model) -> Scorer:
    weights, bias = model.array("weights", len(FEATURES)), model.array("bias")
    return lambda rows: expit(rows @ weights + bias)


def _svm(model: Model) -> Scorer:
    support = model.array("support", None, len(FEATURES))
    weights, bias, gamma = (
        model.array("weights", len(support)),
        model.array("bias"),
        _positive(model, "gamma"),
    )
    return lambda rows: expit([np.exp(-gamma * _distances(row, support)) @ weights + bias for row in rows])


def _neighbours(model: Model) -> Scorer:
    examples = model.array("examples", None, len(FEATURES))
    classes = model.array("classes", len(examples))

    def share(row: Floats) -> float:
        return float(classes[np.argsort(_distances(row, examples), kind="stable")[:NEIGHBOURS]].mean())

    return lambda rows: np.array([share(row) for row in rows])


def _trees(model: Model) -> Scorer:
    """A weighted mean of leaves. All trees' nodes are in one list, and a leaf is its own child."""
    thresholds = model.array("thresholds", None)
    count = len(thresholds)
    values = model.array("values", count)
    tested = _indices(model, "tested", len(FEATURES), count).astype(int)
    children = _indices(model, "children", count, count, 2).astype(int)
    roots = _indices(model, "roots", count, None).astype(int)
    weights = _positive(model, "weights", len(roots))
    if (children < np.arange(count)[:, None]).any():
        raise model.unusable("a tree leads back to an earlier node")

    def score(rows: Floats) -> Floats:
        # scikit-learn chose the thresholds on single-precision values.
        rounded = rows.astype(np.float32)
        nodes = np.tile(roots, (len(rows), 1))
        while True:
            above = np.take_along_axis(rounded, tested[nodes], axis=1) > thresholds[nodes]
            previous, nodes = nodes, children[nodes, above.astype(int)]
            if np.array_equal(previous, nodes):
                return np.asarray(values[nodes] @ weights / weights.sum())

    return score


def _distances(row: Floats, examples: Floats) -> Floats:
    return np.asarray(np.sum((examples - row) ** 2, axis=1))


def _positive(model: Model, name: str, *shape: int) -> Floats:
    values = model.array(name, *shape)
    if (values <= 0).any():
        raise model.unusable(f"its array {name!r} is not all positive")
    return values


def _indices(model: Model, name: str, limit: int, *shape: int | None) -> Floats:
    values = model.array(name, *shape)
    if (values < 0).any() or (values >= limit).any():
        raise model.unusable(f"its array {name!r} points outside 0 to {limit - 1}")
    return values


_SCORERS: dict[Algorithm, Callable[[Model], Scorer]] = {
    Algorithm.NAIVE_BAYES: _naive_bayes,
    Algorithm.LOGISTIC: _logistic,
    Algorithm.SVM: _svm,
    Algorithm.FOREST: _trees,
    Algorithm.NEIGHBOURS: _neighbours,
    Algorithm.ADABOOST: _trees,
}
