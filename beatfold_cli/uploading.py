"""The work of `beatfold upload`. It talks to the API through the gateway's own client."""

import asyncio
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from pydantic import SecretStr, ValidationError

from beatfold.errors import BeatfoldError, SettingsError
from beatfold.formats import container
from beatfold.formats.options import ReadOptions
from beatfold.formats.uploads import Upload, prepare_upload
from beatfold.recording import MISDATED_BEYOND, FileOrigin, Recording
from beatfold.terminal import printable
from beatfold.wire import Receipt
from beatfold_cli.screen import Screen
from gateway.settings import GatewaySettings
from gateway.upload.client import ApiClient, RefusedError, UnavailableError

_REQUEST_S = 120.0

# A person is waiting, so only a short pause that the API asks for is sat out.
_MAX_WAITED_S = 60.0


_OUTCOMES = {
    "created": "stored",
    "duplicate": "already stored",
    "conflict": "stored beside another recording of the same time",
}


def api_at(url: str, token: str, ca_file: Path | None) -> ApiClient:
    try:
        return ApiClient(GatewaySettings(url=url, token=SecretStr(token), ca_file=ca_file), _REQUEST_S)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = "--" + str(problem["loc"][0]).replace("_", "-")
        raise SettingsError(f"{flag} is invalid: {problem['msg'].removeprefix('Value error, ')}") from None


def run(
    paths: list[str], origin: FileOrigin, recorded_at: datetime | None, options: ReadOptions, api: ApiClient
) -> None:
    """A file that fails does not stop the others. An API that cannot be used stops them all."""
    with Screen() as screen, asyncio.Runner() as loop:
        found = screen.find(paths)
        try:
            for index, files in enumerate(found):
                screen.show_progress(files.name, index / len(found))
                try:
                    upload = prepare_upload(files, origin.animal, recorded_at=recorded_at, options=options)
                    receipts = []
                    for recording in upload.recordings():
                        receipts.append(loop.run(_send(api, recording)))
                        screen.show_progress(
                            files.name, (index + _share_done(upload, recording)) / len(found)
                        )
                    _report(screen, upload, receipts)
                except UnavailableError as error:
                    later = len(found) - index - 1
                    screen.fail(f"{files.name}: {error}" + (f"; {later} more not tried" if later else ""))
                    return
                except RefusedError as error:
                    screen.fail(f"{files.name}: the API refused it with {error}")
                except BeatfoldError as error:
                    screen.fail(str(error))
        finally:
            loop.run(api.close())


async def _send(api: ApiClient, recording: Recording) -> Receipt:
    content, waited_s = container.encode(recording), 0.0
    while True:
        try:
            return await api.upload(recording.id, content)
        except UnavailableError as error:
            waited_s += error.retry_after_s
            if not error.retry_after_s or waited_s > _MAX_WAITED_S:
                raise
            await asyncio.sleep(error.retry_after_s)


def _share_done(upload: Upload, recording: Recording) -> float:
    assert recording.recorded_at
    return (recording.recorded_at - upload.recorded_at).total_seconds() / upload.source.duration_s


def _report(screen: Screen, upload: Upload, receipts: list[Receipt]) -> None:
    name = upload.source.name
    for note in upload.notes:
        screen.remark(f"{name}: {note}")
    if upload.recorded_at > datetime.now(UTC) + MISDATED_BEYOND:
        screen.remark(f"{name}: its time, {upload.recorded_at:%Y-%m-%d %H:%M}, is in the future")
    if not receipts:
        screen.fail(f"{name}: it holds nothing but gaps")
        return
    if receipts[0].animal is None:
        screen.remark(
            f"{name}: there is no animal {upload.origin.animal!r} yet; it is kept until an admin creates it"
        )

    # Each window of a long file would say the same of itself.
    for warning in next((receipt.warnings for receipt in receipts if receipt.warnings), []):
        screen.remark(f"{name}: {warning}")

    if len(receipts) == 1:
        outcome = f"{_OUTCOMES[receipts[0].status]}, as {receipts[0].id}"
    else:
        counts = Counter(receipt.status for receipt in receipts)
        outcome = ", ".join(f"{count} windows {_OUTCOMES[status]}" for status, count in counts.items())
    screen.result(printable(f"{name}: {outcome}"))
