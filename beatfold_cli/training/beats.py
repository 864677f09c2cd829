"""`beatfold train beats`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.learning_flags import check_writable


class SensorOption(StrEnum):
    ECG = "ecg"
    VIBRATION = "vibration"


def register(group: typer.Typer) -> None:
    group.command()(beats)


def beats(
    sense: Annotated[SensorOption, typer.Argument(help="The signal that the network reads.")],
    data: Annotated[
        Path, typer.Argument(help="The folder that holds the public sets: ecg, pigs and the rest.")
    ],
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    folds: Annotated[
        Path | None,
        typer.Option(help="A folder for three more models, each without a third of the subjects."),
    ] = None,
    effort: Annotated[float, typer.Option(min=0.001, max=20, help="Scales the number of examples.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Train a network that finds beats in an ECG, or in acceleration and PCG."""
    from beatfold.learning.beats.sources import FOLDS
    from beatfold.learning.beats.training import train
    from beatfold.learning.progress import on_stderr

    paths: dict[int | None, Path] = {None: out}
    if folds is not None:
        paths |= {fold: folds / f"beats-{sense}-{fold}.npz" for fold in range(FOLDS)}
    check_writable(*paths.values())

    models = train(sense.value, data, all_folds=bool(folds), seed=seed, effort=effort, progress=on_stderr)
    for fold, model in models:
        if fold in paths:
            model.write(paths[fold])
            print(f"Wrote {paths[fold]}", flush=True)
