"""Tables 1 to 3 of Alali et al. (2025) for every denoiser, with usable, wrong and CPU time."""

import argparse
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from beatfold.analysis.core.settings import AnalysisSettings, Denoiser, Method
from beatfold.analysis.sounds.classifier import Algorithm
from beatfold.learning import tables
from beatfold.learning.cohort import (
    HEALTHY,
    HEART_FAILURE,
    SIMULATION_START,
    Classes,
    CohortMember,
    simulated_member,
)
from beatfold.learning.evaluation import Analysed, Dataset, Validated, analyse_cohort
from beatfold.learning.labels import read_cohort
from beatfold.simulation.study import paper_study
from beatfold.terminal import markdown
from benchmarks.datasets import data_folder, held_out_networks

METHODS = (Method.PAPER_2025, Method.ROBUST)
FAILURE = Classes(HEART_FAILURE, HEALTHY)
ISCHAEMIA = Classes("ischemia", "baseline")

_BATCH = 25

ByDenoiser = dict[str, Analysed]


def public(*names: str) -> tuple[CohortMember, ...]:
    column = None if "no-heart" in names else "intervention"
    return read_cohort([data_folder() / name for name in names], label_column=column).members


def run(pool: Executor, members: Sequence[CohortMember], choices: Sequence[AnalysisSettings]) -> ByDenoiser:
    batches = [members[first : first + _BATCH] for first in range(0, len(members), _BATCH)]
    parts = list(pool.map(partial(analyse_cohort, choices=choices, networks_for=held_out_networks), batches))
    return {
        settings.denoiser.value: Analysed(
            settings,
            tuple(members),
            tuple(analysis for part in own for analysis in part.analyses),
            float(np.median([part.cpu_ms for part in own])),
        )
        for settings, own in zip(choices, zip(*parts, strict=True), strict=True)
    }


def validated(results: ByDenoiser, classes: Classes, algorithm: Algorithm) -> dict[str, Validated]:
    return {
        name: Validated.of(Dataset.of(each, classes), algorithm, seed=0) for name, each in results.items()
    }


def show(caption: str, table: str) -> None:
    print(f"{caption}\n\n{table}\n", flush=True)


def show_scores(caption: str, title: str, rows: dict[str, Validated]) -> None:
    """The paper's tables 2 and 3, side by side."""
    cells = [
        (
            name,
            *map(" / ".join, zip(*map(tables.score_cells, (each.bootstrapped, each.left_out)), strict=True)),
        )
        for name, each in rows.items()
    ]
    show(
        f"{caption} (bootstrap / one animal left out):",
        markdown((title, *tables.SCORE_COLUMNS), cells),
    )


def report(pool: Executor, method: Method, every: int) -> None:
    choices = [AnalysisSettings(method=method, denoiser=denoiser) for denoiser in Denoiser]
    print(f"### Method `{method}`\n")

    members = [simulated_member(pig, at) for pig, at in paper_study(SIMULATION_START)][::every]
    simulated = run(pool, members, choices)
    columns = simulated
    if method is Method.PAPER_2025:
        columns = {
            "2021 method": run(pool, members, [AnalysisSettings(method=Method.PAPER)])["none"]
        } | simulated
    show("Simulated cohort, accepted recordings:", tables.acceptance_table(columns))
    show("Simulated cohort:", tables.usability_table(columns))
    show_scores("Simulated heart failure", "Denoiser", validated(simulated, FAILURE, Algorithm.NAIVE_BAYES))
    plain = Dataset.of(simulated["none"], FAILURE)
    by_algorithm = {each.value: Validated.of(plain, each, seed=0) for each in Algorithm}
    show_scores("The same with no denoiser", "Classifier", by_algorithm)

    noisy, no_heart = (run(pool, public(name), choices) for name in ("pigs-noisy", "no-heart"))
    show("`pigs-noisy`, accepted recordings:", tables.acceptance_table(noisy, by_class=False))
    show("`pigs-noisy`:", tables.usability_table(noisy))
    shares = [tables.percent(each.usability.accepted_share) for each in no_heart.values()]
    show(
        "`no-heart`, where every acceptance is false:",
        markdown(("", *no_heart), [("Accepted", *shares)]),
    )

    labels = (ISCHAEMIA.positive, ISCHAEMIA.negative)
    real = run(pool, [member for member in public("pigs", "dogs") if member.label in labels], choices)
    show(
        "Baseline and ischaemia in `pigs` and `dogs`, accepted:",
        tables.acceptance_table(real, by_animal=False),
    )
    show("The same recordings:", tables.usability_table(real))
    show_scores("Ischaemia against baseline", "Denoiser", validated(real, ISCHAEMIA, Algorithm.NAIVE_BAYES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", type=Method, action="append", help="paper-2025 and robust if not given")
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="take every Nth simulated recording"
    )
    arguments = parser.parse_args()

    threadpool_limits(1)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for method in arguments.method or METHODS:
            report(pool, method, arguments.every)


if __name__ == "__main__":
    main()
