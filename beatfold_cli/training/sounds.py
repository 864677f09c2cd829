"""`beatfold train sounds`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.learning_flags import check_writable


def register(group: typer.Typer) -> None:
    group.command()(sounds)


def sounds(
    data: Annotated[Path, typer.Argument(help="The folder with the public sets: pigs, chest and the rest.")],
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Remake the shipped network that places S1 and S2."""
    from beatfold.learning.extra import train_extra
    from beatfold.learning.progress import on_stderr

    check_writable(out)
    with train_extra():
        from beatfold.learning.sounds.training import train

    train(data, seed, progress=on_stderr).write(out)
    print(f"Wrote {out}")
