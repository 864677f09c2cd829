"""`beatfold train strain`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.learning_flags import check_writable


def register(group: typer.Typer) -> None:
    group.command()(strain)


def strain(
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Sets laid out like the public `pigs`. With none, it learns from simulation alone."
        ),
    ] = None,
    hold_out: Annotated[
        list[str] | None, typer.Option(metavar="ANIMAL", help="Keep an animal back for scoring.")
    ] = None,
    cycles: Annotated[int, typer.Option(min=1, max=10, help="Restarts of the learning rate.")] = 5,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Train the network that finds beats in strain."""
    from beatfold.learning.extra import train_extra
    from beatfold.learning.progress import on_stderr

    check_writable(out)
    with train_extra():
        from beatfold.learning.strain.model import train_strain

    model = train_strain(folders or [], hold_out or [], cycles=cycles, seed=seed, progress=on_stderr)
    model.write(out)
    print(f"Wrote {out}")
