"""The five scores of Alali et al. (2025), tables 2 and 3."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Votes = NDArray[np.bool_]

SCORE_NAMES = ("sensitivity", "specificity", "precision", "f_score", "accuracy")


@dataclass(frozen=True)
class Confusion:
    """Counts of votes. They add up over folds or trials. A score with nothing to count is None."""

    true_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0
    false_positives: int = 0

    @classmethod
    def of(cls, truth: Votes, votes: Votes) -> "Confusion":
        cells = (truth & votes, truth & ~votes, ~truth & ~votes, ~truth & votes)
        return cls(*(int(cell.sum()) for cell in cells))

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(
            self.true_positives + other.true_positives,
            self.false_negatives + other.false_negatives,
            self.true_negatives + other.true_negatives,
            self.false_positives + other.false_positives,
        )

    @property
    def sensitivity(self) -> float | None:
        return _share(self.true_positives, self.false_negatives)

    @property
    def specificity(self) -> float | None:
        return _share(self.true_negatives, self.false_positives)

    @property
    def precision(self) -> float | None:
        return _share(self.true_positives, self.false_positives)

    @property
    def f_score(self) -> float | None:
        return _share(2 * self.true_positives, self.false_positives + self.false_negatives)

    @property
    def accuracy(self) -> float | None:
        return _share(self.true_positives + self.true_negatives, self.false_positives + self.false_negatives)

    def scores(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in SCORE_NAMES}

    def for_card(self, prefix: str) -> dict[str, float]:
        return {
            f"{prefix}_{name}": round(score, 4) for name, score in self.scores().items() if score is not None
        }


def _share(right: int, wrong: int) -> float | None:
    return right / (right + wrong) if right + wrong else None
