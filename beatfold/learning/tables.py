"""The results of training as tables of text, for the commands and the benchmarks alike."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from beatfold.analysis.core.result import Measured
from beatfold.learning.evaluation import Analysed
from beatfold.learning.scores import Confusion
from beatfold.learning.switching import FIXED, Bootstraps, Gain, Trials, gain
from beatfold.learning.usability import Bending, Usability
from beatfold.recording import Floats
from beatfold.terminal import markdown

NOTHING = "–"

USABILITY_COLUMNS = ("Accepted", "Usable", "Wrong", "Error, ms")
SCORE_COLUMNS = ("Sensitivity", "Specificity", "Precision", "F-score", "Accuracy")
BENDING_COLUMNS = ("S1 amplitude", "S2 amplitude")


def acceptance_table(
    columns: Mapping[str, Analysed], *, by_class: bool = True, by_animal: bool = True
) -> str:
    """Table 1 of Alali et al. (2025): the accepted recordings of each class and animal."""
    members = next(iter(columns.values())).members
    shown = (by_class, by_animal)
    groups = [tuple(compress((member.label or NOTHING, member.animal), shown)) for member in members]
    accepted = [
        Counter(group for group, analysis in zip(groups, each.analyses, strict=True) if analysis.accepted)
        for each in columns.values()
    ]
    rows: list[Sequence[object]] = [
        (*group, total, *(counts[group] for counts in accepted))
        for group, total in sorted(Counter(groups).items())
    ]
    totals = (f"{counts.total()} ({percent(counts.total() / len(members))})" for counts in accepted)
    rows.append((*("All", "")[: sum(shown)], len(members), *totals))
    return markdown((*compress(("Class", "Animal"), shown), "Recordings", *columns), rows)


def usability_cells(usability: Usability) -> tuple[str, ...]:
    shares = (usability.accepted_share, usability.usable_share, usability.wrong_share)
    return *map(percent, shares), _fixed(usability.mean_error_ms, 1)


def bending_cells(plain: Sequence[Measured] | None, denoised: Sequence[Measured]) -> tuple[str, ...]:
    if plain is None or plain is denoised:
        return NOTHING, NOTHING
    return tuple(
        str(Bending.of(plain, denoised, f"{sound}_peak_to_peak") or NOTHING) for sound in ("s1", "s2")
    )


def usability_table(rows: Mapping[str, Analysed]) -> str:
    """With a row named `none` among others, it also has their amplitudes as ratios to that row's."""
    plain = rows["none"].analyses if "none" in rows and len(rows) > 1 else None
    return markdown(
        ("Denoiser", *USABILITY_COLUMNS, *(BENDING_COLUMNS if plain else ()), "CPU, ms"),
        [
            (
                name,
                *usability_cells(each.usability),
                *(bending_cells(plain, each.analyses) if plain else ()),
                f"{each.cpu_ms:.0f}",
            )
            for name, each in rows.items()
        ],
    )


def score_cells(confusion: Confusion) -> tuple[str, ...]:
    return tuple(_fixed(score, 3) for score in confusion.scores().values())


def scores_table(title: str, rows: Mapping[str, Confusion]) -> str:
    """Tables 2 and 3 of Alali et al. (2025)."""
    return markdown((title, *SCORE_COLUMNS), [(name, *score_cells(each)) for name, each in rows.items()])


def gain_cells(gained: Gain) -> tuple[str, ...]:
    return f"{gained.ms:+.1f}", _p_value(gained.p), _p_value(gained.corrected_p)


def switching_table(results: Bootstraps) -> str:
    """Table II of Giorgis et al. (2012): mean absolute errors, as mean and SD over the bootstraps."""

    def row(name: str, trials: Trials) -> tuple[str, ...]:
        errors = (
            spread(trials.learning_errors_ms),
            spread(trials.test_errors_ms),
            percent(trials.missed_share),
        )
        if trials is results.schemes[FIXED]:
            return name, *errors, NOTHING, NOTHING, NOTHING
        return name, *errors, *gain_cells(gain(results.schemes[FIXED], trials))

    return markdown(
        ("Estimator", "Learning, ms", "Test, ms", "Missed", "Gain, ms", "p", "Corrected p"),
        [
            *(row(str(scheme), trials) for scheme, trials in results.schemes.items()),
            row("uncalibrated, less its bias", results.uncalibrated),
            row("heart rate alone", results.from_heart_rate),
        ],
    )


def percent(share: float | None) -> str:
    return NOTHING if share is None else f"{share:.1%}"


def _fixed(value: float | None, digits: int) -> str:
    return NOTHING if value is None else f"{value:.{digits}f}"


def spread(values: Floats) -> str:
    known = values[np.isfinite(values)]
    return f"{known.mean():.1f} ± {known.std():.1f}" if len(known) else NOTHING


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
