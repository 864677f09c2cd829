"""`beatfold gateway`: the daemon on the box, and the commands that look after it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from uuid import UUID

import typer

from beatfold.errors import SettingsError
from beatfold.terminal import columns
from beatfold_cli.commands import COLLECT

if TYPE_CHECKING:
    from gateway.settings import GatewaySettings
    from gateway.spool.folder import DataFolder

Config = Annotated[
    Path | None, typer.Option(help="The TOML file of settings.", show_default="/etc/beatfold/gateway.toml")
]
DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The folder of the spool and the enrolments.", show_default="~/.local/state/beatfold/gateway"
    ),
]

_MAX_VIRTUAL = 100


def register(app: typer.Typer) -> None:
    group = typer.Typer()
    group.callback(invoke_without_command=True)(run)
    for command in (enroll, forget, status, refused, resend):
        group.command()(command)
    app.add_typer(group, name="gateway", rich_help_panel=COLLECT)


def run(
    context: typer.Context,
    config: Config = None,
    data_dir: DataDir = None,
    url: Annotated[str | None, typer.Option(help="The API's address.")] = None,
    token: Annotated[
        str | None, typer.Option(help="A gateway token. BEATFOLD_GATEWAY_TOKEN keeps it out of `ps`.")
    ] = None,
    watch: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also take the files exported to DIR/ANIMAL/.")
    ] = None,
    watch_animal: Annotated[
        str | None, typer.Option(metavar="ID", help="Take every watched file as this animal's.")
    ] = None,
    virtual: Annotated[
        int | None,
        typer.Option(
            min=1, max=_MAX_VIRTUAL, metavar="N", help="Use N simulated pigs in place of the radio."
        ),
    ] = None,
    virtual_interval: Annotated[
        int, typer.Option(min=60, max=86_400, metavar="SECONDS", help="How often they record.")
    ] = 60,
) -> None:
    """Collect recordings from implants and upload them. With no subcommand, run the daemon."""
    if context.invoked_subcommand is not None:
        return

    from beatfold.logs import configure_logs
    from gateway.ble.radio import Radio
    from gateway.daemon import Daemon
    from gateway.process import run_until_stopped
    from gateway.settings import load_settings

    configure_logs()
    settings = load_settings(
        config, data_dir=data_dir, url=url, token=token, watch=watch, watch_animal=watch_animal
    )
    if virtual is None:
        run_until_stopped(Daemon(settings, Radio(settings.adapter)).running())
    else:
        from gateway.virtual.herd import virtual_herd

        run_until_stopped(virtual_herd(settings, virtual, virtual_interval))


def enroll(
    context: typer.Context,
    serials: Annotated[list[str] | None, typer.Argument(metavar="[SERIAL]...")] = None,
    listen: Annotated[int, typer.Option(min=1, max=3600, metavar="SECONDS", help="How long to listen.")] = 20,
    new_bond: Annotated[
        bool, typer.Option("--new-bond", help="Drop the old bond first, for an implant that has lost it.")
    ] = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Pair with implants, so that the daemon reads them. With no serial, list the new ones in range."""
    import asyncio

    from gateway.ble.radio import Radio
    from gateway.collection.enrolled import EnrolledDevices
    from gateway.collection.enrolment import Enrolment
    from gateway.timeouts import Timeouts

    settings = _settings(context, config, data_dir)

    async def find_and_pair(enrolled: EnrolledDevices) -> None:
        async with Enrolment.open(Radio(settings.adapter), enrolled, Timeouts()) as enrolment:
            for serial in serials or ():
                identity = await enrolment.enroll(serial, listen, new_bond=new_bond)
                print(f"Enrolled {identity.serial} (firmware {identity.firmware}).", flush=True)
            if not serials:
                found = [
                    (serial, f"{rssi} dBm" if rssi else "") for serial, rssi in await enrolment.survey(listen)
                ]
                print(columns(found) or "No implant that is not yet enrolled was heard.")

    with _folder(settings, create=True) as folder:
        asyncio.run(find_and_pair(EnrolledDevices(folder)))


def forget(context: typer.Context, serial: str, config: Config = None, data_dir: DataDir = None) -> None:
    """Stop reading an implant. What was collected from it is still uploaded."""
    from gateway.collection.enrolled import EnrolledDevices

    with _folder(_settings(context, config, data_dir)) as folder:
        EnrolledDevices(folder).forget(serial)
    print(f"{serial} is no longer enrolled.")


def status(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 unless it runs without problems.")] = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Show the backlog, the implants and any problems."""
    from gateway.health.display import status_text
    from gateway.health.status import ask

    with _folder(_settings(context, config, data_dir)) as folder:
        found = ask(folder)
    print(found.model_dump_json() if as_json else status_text(found))
    if check and not found.healthy:
        raise typer.Exit(1)


def refused(context: typer.Context, config: Config = None, data_dir: DataDir = None) -> None:
    """List the recordings that the API refused, with its reasons."""
    from gateway.spool.files import Spool

    with _folder(_settings(context, config, data_dir)) as folder:
        spool = Spool(folder)
        print(
            columns([(str(each.id), spool.reason(each.id)) for each in spool.refused()])
            or "None is set aside."
        )


def resend(
    context: typer.Context,
    ids: Annotated[list[UUID] | None, typer.Argument(metavar="[ID]...", help="From `refused`.")] = None,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Put refused recordings back in the queue: these, or all."""
    from gateway.spool.files import Spool

    with _folder(_settings(context, config, data_dir)) as folder:
        spool = Spool(folder)
        set_aside = {each.id for each in spool.refused()}
        chosen = set(ids) if ids else set_aside
        if unknown := chosen - set_aside:
            raise SettingsError(f"{min(unknown)} is not set aside; `beatfold gateway refused` lists what is")
        for recording_id in chosen:
            spool.resend(recording_id)
    print(f"{len(chosen)} queued for upload again.")


def _settings(context: typer.Context, config: Path | None, data_dir: Path | None) -> "GatewaySettings":
    """`--config` and `--data-dir` may stand before the subcommand or after it."""
    from gateway.settings import load_settings

    before = context.parent.params if context.parent else {}
    file = config or before.get("config")
    return load_settings(Path(file) if file else None, data_dir=data_dir or before.get("data_dir"))


@contextmanager
def _folder(settings: "GatewaySettings", *, create: bool = False) -> Iterator["DataFolder"]:
    from gateway.spool.folder import DataFolder

    folder = DataFolder(settings.data_dir)
    with folder.explaining_errors():
        if create:
            folder.prepare()
        folder.check()
        yield folder
