"""Fits the six classifiers, and turns each into the arrays that `analysis.classifier` runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beatfold.analysis.sounds.classifier import Algorithm
from beatfold.learning.extra import train_extra
from beatfold.learning.scores import Votes
from beatfold.recording import Floats

_FOREST_TREES = 50  # few, to keep the model file small
_BOOSTING_ROUNDS = 50

# A triangular kernel of this half-width has the spread of a Gaussian one with a bandwidth of 1.
_TRIANGLE_WIDTH = np.sqrt(6)
_MAD_PER_SD = 0.6745  # of a normal distribution
_MIN_SPREAD = 0.05  # of a standardised feature: onsets on a 2-ms grid can all be equal within a class


def fit(algorithm: Algorithm, rows: Floats, positive: Votes, seed: int) -> dict[str, ArrayLike]:
    """`rows` holds the features of recordings of both classes."""
    centre, spread = rows.mean(axis=0), rows.std(axis=0)
    # Rounding can leave a constant feature a spread of 1e-16 of its value.
    spread[spread <= 1e-9 * np.abs(centre)] = 1
    standardised = (rows - centre) / spread

    if algorithm is Algorithm.NAIVE_BAYES:
        arrays = _kernels("positives", standardised[positive]) | _kernels(
            "negatives", standardised[~positive]
        )
    elif algorithm is Algorithm.NEIGHBOURS:
        arrays = {"examples": standardised, "classes": positive}
    else:
        arrays = _exported(algorithm, estimator(algorithm, rows.shape[1], seed), standardised, positive)
    return {"centre": centre, "spread": spread, **arrays}


def check_installed(algorithm: Algorithm) -> None:
    """Says at once, rather than after the analysis, that scikit-learn is missing."""
    if algorithm not in (Algorithm.NAIVE_BAYES, Algorithm.NEIGHBOURS):
        estimator(algorithm, 1, 0)


def estimator(algorithm: Algorithm, feature_count: int, seed: int) -> Any:
    """The unfitted scikit-learn estimator, for the four algorithms that need one."""
    with train_extra():
        from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import SVC

    return {
        Algorithm.LOGISTIC: LogisticRegression(max_iter=1000),
        Algorithm.SVM: SVC(gamma=1 / feature_count),
        Algorithm.FOREST: RandomForestClassifier(_FOREST_TREES, random_state=seed),
        Algorithm.ADABOOST: AdaBoostClassifier(n_estimators=_BOOSTING_ROUNDS, random_state=seed),
    }[algorithm]


def _kernels(name: str, examples: Floats) -> dict[str, ArrayLike]:
    """Silverman's bandwidth, from a spread that outliers do not widen."""
    spread = np.median(np.abs(examples - np.median(examples, axis=0)), axis=0) / _MAD_PER_SD
    bandwidths = np.maximum(spread, _MIN_SPREAD) * (4 / (3 * len(examples))) ** 0.2
    return {name: examples, f"{name}_widths": _TRIANGLE_WIDTH * bandwidths}


def _exported(algorithm: Algorithm, fitted: Any, rows: Floats, positive: Votes) -> dict[str, ArrayLike]:
    try:
        fitted.fit(rows, positive)
    except ValueError:
        if algorithm is not Algorithm.ADABOOST:
            raise
        # No stump beats chance, as when all rows are equal. That is a model with no opinion.
        leaf: dict[str, ArrayLike] = {
            "thresholds": [0.0],
            "values": [0.5],
            "tested": [0],
            "children": [[0, 0]],
        }
        return {**leaf, "roots": [0], "weights": [1.0]}

    if algorithm is Algorithm.LOGISTIC:
        return {"weights": fitted.coef_[0], "bias": fitted.intercept_[0]}
    if algorithm is Algorithm.SVM:
        return {
            "support": fitted.support_vectors_,
            "weights": fitted.dual_coef_[0],
            "bias": fitted.intercept_[0],
            "gamma": fitted.gamma,
        }

    trees = [member.tree_ for member in fitted.estimators_]
    shares = np.concatenate([tree.value[:, 0, 1] for tree in trees])
    if algorithm is Algorithm.FOREST:
        return {**_nodes(trees), "values": shares, "weights": np.ones(len(trees))}
    return {**_nodes(trees), "values": shares > 0.5, "weights": fitted.estimator_weights_[: len(trees)]}


def _nodes(trees: Sequence[Any]) -> dict[str, ArrayLike]:
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pairs < 0, np.arange(tree.node_count)[:, None], pairs))
    return {
        "roots": roots.astype(np.int32),
        "children": np.concatenate(children).astype(np.int32),
        "tested": np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.uint8),
        "thresholds": np.concatenate([tree.threshold for tree in trees]),
    }
