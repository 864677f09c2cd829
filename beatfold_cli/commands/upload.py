"""`beatfold upload`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold.errors import FormatError, SettingsError
from beatfold_cli import reading_flags as flags
from beatfold_cli.commands import COLLECT


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=COLLECT)(upload)


def upload(
    files: flags.Files,
    animal: Annotated[
        str, typer.Option(metavar="ID", help="The lab's name for it. An admin's token creates it.")
    ],
    url: Annotated[
        str, typer.Option("--url", envvar="BEATFOLD_URL", metavar="URL", help="The API's address.")
    ],
    token: Annotated[
        str,
        typer.Option("--token", envvar="BEATFOLD_TOKEN", metavar="TOKEN", help="An admin's or a gateway's."),
    ],
    recorded_at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The start, as 2026-03-31T14:00+02:00.", show_default="the file's"),
    ] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(envvar="BEATFOLD_CA_FILE", metavar="FILE", help="A private CA's certificate."),
    ] = None,
    rate: flags.Rate = None,
    channels: flags.Channels = None,
    timezone: flags.Timezone = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
) -> None:
    """Store recordings for an animal. Uploading one again changes nothing."""
    options = flags.read_options(rate, channels, timezone, date_order, decimal, encoding, sheet)

    from beatfold.formats.text.clock import parse_time
    from beatfold.recording import FileOrigin
    from beatfold_cli import uploading

    try:
        time = None if recorded_at is None else parse_time(recorded_at, date_order)
    except FormatError as error:
        raise SettingsError(f"--recorded-at: {error}") from None

    uploading.run(files, FileOrigin(animal), time, options, uploading.api_at(url, token, ca_file))
