"""The flags that settle what a file leaves open, for every command that reads files."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from beatfold.formats.options import ReadOptions

_PANEL = "Where a file does not say"

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The rate of a table with no times.", rich_help_panel=_PANEL),
]
Channels = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="NAME=KIND",
        help="What a channel is, by its name or number, as in A2=ecg or 3=acceleration:mg. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone", metavar="ZONE", help="Of local times, as Europe/Paris.", rich_help_panel=_PANEL
    ),
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None,
    typer.Option("--date-order", help="Of a date such as 01/02/2026.", rich_help_panel=_PANEL),
]
Decimal = Annotated[
    Literal[".", ","] | None,
    typer.Option("--decimal", help="The mark in a number such as 1,234.", rich_help_panel=_PANEL),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="A text file's code page, as cp1250.", rich_help_panel=_PANEL
    ),
]
Sheet = Annotated[
    str | None,
    typer.Option("--sheet", metavar="NAME", help="The workbook's sheet to read.", rich_help_panel=_PANEL),
]


def read_options(
    rate: Rate = None,
    channels: Channels = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> "ReadOptions":
    from beatfold.formats.options import ReadOptions, parse_channels

    return ReadOptions(
        rate_hz=rate,
        channels=parse_channels(channels or ()),
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
