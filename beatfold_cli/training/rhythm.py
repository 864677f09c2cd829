"""`beatfold train rhythm`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.learning_flags import check_writable


def register(group: typer.Typer) -> None:
    group.command()(rhythm)


def rhythm(
    data: Annotated[
        Path, typer.Argument(help="The folder that holds the public sets: rhythms, ecg and the rest.")
    ],
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    effort: Annotated[float, typer.Option(min=0.001, max=20, help="Scales the number of examples.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Train the networks that find ventricular arrhythmias and atrial fibrillation."""
    from beatfold.learning.progress import on_stderr
    from beatfold.learning.rhythm.training import train

    check_writable(out)
    train(data, seed, effort, on_stderr).write(out)
    print(f"Wrote {out}")
