"""`beatfold train waves`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.learning_flags import check_writable


def register(group: typer.Typer) -> None:
    group.command()(waves)


def waves(
    data: Annotated[Path, typer.Argument(help="The folder that holds the public sets waves and rhythms.")],
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    hold_out: Annotated[
        int | None, typer.Option(min=0, max=2, help="Leave out this third of the subjects, to score on it.")
    ] = None,
    steps: Annotated[int, typer.Option(min=1, max=1_000_000, help="Batches of 32 examples.")] = 5000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Train the network that finds P, QRS and T in an ECG's mean beat."""
    from beatfold.learning.progress import on_stderr
    from beatfold.learning.waves.sources import marked_beats
    from beatfold.learning.waves.training import train_waves

    check_writable(out)
    beats = marked_beats(data, on_stderr)
    train_waves(beats, held_out_fold=hold_out, steps=steps, seed=seed, progress=on_stderr).write(out)
    print(f"Wrote {out}")
