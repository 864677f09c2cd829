"""`beatfold info`."""

from typing import Annotated

import typer

from beatfold.errors import BeatfoldError
from beatfold_cli import reading_flags as flags
from beatfold_cli.commands import ANALYSE


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ANALYSE)(info)


def info(
    files: flags.Files,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each recording.")] = False,
    rate: flags.Rate = None,
    channels: flags.Channels = None,
    timezone: flags.Timezone = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
) -> None:
    """List a recording's channels, with their rates, their units and what each is taken for."""
    options = flags.read_options(rate, channels, timezone, date_order, decimal, encoding, sheet)

    from beatfold.formats.reading import open_recording
    from beatfold_cli.describing import describe
    from beatfold_cli.screen import Screen

    with Screen() as screen:
        for index, found in enumerate(screen.find(files)):
            try:
                description = describe(open_recording(found, options))
            except BeatfoldError as error:
                screen.fail(str(error))
                continue
            screen.result(description.as_json() if as_json else "\n" * bool(index) + description.as_text())
