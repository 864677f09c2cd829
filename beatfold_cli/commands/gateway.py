"""`beatfold gateway`: the daemon on the box, and the commands that look after it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal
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

BluetoothDir = Annotated[Path, typer.Option(metavar="DIR", help="Where BlueZ keeps its bonds.")]

_BLUETOOTH_DIR = Path("/var/lib/bluetooth")
_MAX_VIRTUAL = 100


def register(app: typer.Typer) -> None:
    group = typer.Typer()
    group.callback(invoke_without_command=True)(run)
    for command in (enroll, forget, status, refused, resend, backup, restore):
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
    virtual_device: Annotated[
        Literal["beatfold", "polar-h10", "movesense"], typer.Option(help="What they carry.")
    ] = "beatfold",
) -> None:
    """Collect recordings from devices and upload them. With no subcommand, run the daemon."""
    if context.invoked_subcommand is not None:
        return
    if virtual is None and virtual_device != "beatfold":
        raise SettingsError("--virtual-device needs --virtual N; a real strap is added with `enroll`")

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

        run_until_stopped(virtual_herd(settings, virtual, virtual_interval, virtual_device))


def enroll(
    context: typer.Context,
    serials: Annotated[list[str] | None, typer.Argument(metavar="[SERIAL]...")] = None,
    listen: Annotated[int, typer.Option(min=1, max=3600, metavar="SECONDS", help="How long to listen.")] = 20,
    new_bond: Annotated[
        bool, typer.Option("--new-bond", help="Drop the old bond first, for a device that has lost it.")
    ] = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Pair with devices, so that the daemon reads them. With no serial, list the new ones in range."""
    import asyncio

    from gateway.ble.radio import Radio
    from gateway.collection.enrolment import Enrolment
    from gateway.timeouts import Timeouts

    settings = _settings(context, config, data_dir)

    async def find_and_pair(folder: "DataFolder") -> None:
        async with Enrolment.open(Radio(settings.adapter), folder, Timeouts()) as enrolment:
            for serial in serials or ():
                identity = await enrolment.enroll(serial, listen, new_bond=new_bond)
                print(f"Enrolled {identity.serial} (firmware {identity.firmware}).", flush=True)
            if not serials:
                found = [
                    (each.serial, each.kind, f"{each.rssi_dbm} dBm" if each.rssi_dbm else "")
                    for each in await enrolment.survey(listen)
                ]
                print(columns(found) or "No new device was heard. A strap is heard only while it is worn.")

    with _folder(settings, create=True) as folder:
        asyncio.run(find_and_pair(folder))


def forget(context: typer.Context, serial: str, config: Config = None, data_dir: DataDir = None) -> None:
    """Stop reading a device. What was collected from it is still uploaded."""
    from gateway.collection.enrolled import EnrolledDevices
    from gateway.devices.kinds import serial_in

    with _folder(_settings(context, config, data_dir)) as folder:
        EnrolledDevices(folder).forget(serial_in(serial))
    print(f"{serial} is no longer enrolled.")


def status(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 unless it runs without problems.")] = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Show the backlog, the devices and any problems."""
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


def backup(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="The file to write. It holds keys, so keep it private.")],
    bluetooth_dir: BluetoothDir = _BLUETOOTH_DIR,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Save the enrolments, their bonds and the spool, so that another box can take over."""
    from gateway.backup import write_backup

    with _folder(_settings(context, config, data_dir)) as folder:
        held = write_backup(folder, bluetooth_dir, file)
    print(f"Saved {held} to {file}. Keep it off this box, and make another after each enrolment.")


def restore(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A file from `beatfold gateway backup`.")],
    bluetooth_dir: BluetoothDir = _BLUETOOTH_DIR,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Take over another box's devices from its backup. Stop the daemon and Bluetooth first."""
    from gateway.backup import restore_backup

    with _folder(_settings(context, config, data_dir), create=True) as folder:
        held = restore_backup(folder, bluetooth_dir, file)
    print(f"Restored {held}. Bluetooth loads the bonds when it next starts.")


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
