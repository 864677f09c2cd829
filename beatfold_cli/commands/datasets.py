"""`beatfold datasets`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold.errors import BeatfoldError, SettingsError
from beatfold_cli.commands import LEARN


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=LEARN)(datasets)


def datasets(
    downloads: Annotated[Path, typer.Argument(help="A folder with PhysioNet's databases, unpacked.")],
    out: Annotated[Path, typer.Argument(help="Where each set gets its folder.")],
    names: Annotated[list[str] | None, typer.Option("--set", help="Only this set. Repeatable.")] = None,
) -> None:
    """Build the sets for training and the benchmarks from PhysioNet's downloads."""
    from beatfold.learning.datasets.building import SETS, build
    from beatfold.learning.datasets.downloads import Downloads

    if unknown := set(names or ()) - SETS.keys():
        raise SettingsError(f"--set is {min(unknown)!r}; expected one of {', '.join(SETS)}")

    found, has_failed = Downloads(downloads), False
    for name in names or SETS:
        if (out / name).exists():
            print(f"{name}: {out / name} exists, and is left as it is")
            continue
        try:
            print(f"{name}: {build(name, found, out / name)} records")
        except (BeatfoldError, OSError) as error:
            typer.echo(f"{name} was not built: {error}", err=True)
            has_failed = True
    if has_failed:
        raise typer.Exit(1)
