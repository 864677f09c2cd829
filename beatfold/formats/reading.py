"""Opens a recording in any format that is read. Each format's code loads when a file needs it."""

import logging
import stat
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from beatfold.errors import FormatError, LimitError, UnknownFormatError
from beatfold.formats import container
from beatfold.formats.contents import Contents, Fetch, Samples, Signal
from beatfold.formats.finding import SUFFIXES, FileSet, PathLike, find_recordings
from beatfold.formats.gaps import with_gaps
from beatfold.formats.options import DateOrder, DecimalMark, ReadOptions
from beatfold.formats.source import Source, naming
from beatfold.recording import Recording

logger = logging.getLogger(__name__)

_READER_OF_SUFFIX = {
    ".edf": "edf",
    ".bdf": "edf",
    ".hea": "wfdb",
    ".acq": "acqknowledge",
    ".mat": "matlab.opening",
    ".wav": "audio",
    ".flac": "audio",
    ".sbem": "sbem",
}
_READER_OF_START = {
    b"\xffBIOSEMI": "edf",
    b"RIFF": "audio",
    b"RF64": "audio",
    b"fLaC": "audio",
    b"SBEM0": "sbem",
    b"MATLAB 5.0 MAT-file": "matlab.opening",
}

# Two files' stamps of arrival differ from their sensor's own by less than this.
_ARRIVAL_JITTER_S = 5.0


def read(
    path: PathLike | Sequence[PathLike] | FileSet,
    *,
    rate_hz: float | None = None,
    channels: Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Recording:
    """Read one recording whole, from a file or from a list with a file for each sensor.

    The options settle what a file leaves open, as the command's flags do: `channels={"A2": "ecg:mV"}`.
    A time without a zone is taken as UTC and marked uncertain, unless `timezone` is given.
    What was assumed is logged as a warning. A `BeatfoldError` names the file and the cause.
    """
    options = ReadOptions(
        rate_hz=rate_hz,
        channels=channels or {},
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    source = open_recording(path, options)
    for note in source.notes:
        logger.warning("%s: %s", source.name, note)
    return source.read()


def open_recording(
    path: PathLike | Sequence[PathLike] | FileSet, options: ReadOptions | None = None
) -> Source:
    """Open a recording of any length, to read it in windows. Nothing needs closing."""
    files = _one_recording(path)
    options = options or ReadOptions()

    if len(files.paths) == 1:
        with naming(files.name):
            return Source(files.name, _open_file(files.path, options), options)

    sensors = []
    for file in files.paths:
        with naming(str(Path(files.name).with_name(file.name))):
            sensors.append(_open_file(file, options))
    with naming(files.name):
        return Source(files.name, _join_sensors(files.paths, sensors), options)


def _one_recording(given: PathLike | Sequence[PathLike] | FileSet) -> FileSet:
    if isinstance(given, FileSet):
        return given
    if isinstance(given, Sequence) and not isinstance(given, str):
        if not given:
            raise FormatError("no file was given")
        return FileSet(str(given[0]), tuple(Path(path) for path in given))

    found = find_recordings(given)
    if len(found) != 1:
        raise FormatError(f"{given}: it holds {len(found)} recordings; expected one")
    return found[0]


def _open_file(path: Path, options: ReadOptions) -> Contents:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise FormatError("it is not a regular file; save it to one first")
    if status.st_size == 0:
        raise FormatError("it is empty")
    with path.open("rb") as file:
        start = file.read(256)

    suffix = path.suffix.lower()
    if start.startswith(container.MAGIC) or suffix == container.SUFFIX:
        return _open_container(path)

    reader = next((name for mark, name in _READER_OF_START.items() if start.startswith(mark)), None)
    if start.startswith(b"0       ") and b"\n" not in start:
        reader = "edf"
    reader = reader or _READER_OF_SUFFIX.get(suffix, "text.opening")

    try:
        contents: Contents = import_module(f"beatfold.formats.{reader}").open_file(path, options)
    except UnknownFormatError as error:
        if suffix in SUFFIXES:
            raise
        hint = "a WFDB signal file needs its .hea beside it" if suffix == ".dat" else str(error)
        raise UnknownFormatError(f"its format is unknown ({hint}); expected {', '.join(SUFFIXES)}") from error

    rates_hz = {signal.rate_hz for signal in contents.signals}
    if options.rate_hz and reader != "text.opening" and options.rate_hz not in rates_hz:
        return replace(contents, notes=(*contents.notes, "it gives its own rates, so --rate is not used"))
    return contents


def _open_container(path: Path) -> Contents:
    if (size := path.stat().st_size) > container.FILE_LIMITS.sample_bytes:
        raise LimitError(f"it has {size} bytes; the limit is {container.FILE_LIMITS.sample_bytes}")

    def slicing(samples: Samples) -> Fetch:
        return lambda first, last: samples[first:last]

    recording = container.decode(path.read_bytes(), container.FILE_LIMITS)
    signals = tuple(
        Signal(
            channel.name,
            channel.unit,
            channel.rate_hz,
            len(channel.samples),
            channel.samples.dtype.name,
            slicing(channel.samples),
            scale=channel.scale,
            offset=channel.offset,
            missing=channel.missing,
        )
        for channel in recording.channels
    )
    return Contents("Beatfold container", signals, stored=recording)


def _join_sensors(paths: Sequence[Path], sensors: Sequence[Contents]) -> Contents:
    """Files whose time columns run on one clock, each moved to its place on it."""
    starts = [sensor.started_at for sensor in sensors if sensor.started_at]
    firsts_s = [sensor.first_time_s for sensor in sensors]
    if len(starts) == len(sensors) and len({start.tzinfo is None for start in starts}) == 1:
        dated_s = [(start - starts[0]).total_seconds() for start in starts]
        offsets_s = [first_s - at_s for first_s, at_s in zip(firsts_s, dated_s, strict=True)]

        # A clock that was running long before the files began is the sensor's, which is the more exact.
        is_sensors = min(firsts_s) > _ARRIVAL_JITTER_S and max(offsets_s) - min(offsets_s) < _ARRIVAL_JITTER_S
        firsts_s = firsts_s if is_sensors else dated_s

    ends_s = [
        first_s + max((signal.count / signal.rate_hz for signal in sensor.signals), default=0.0)
        for first_s, sensor in zip(firsts_s, sensors, strict=True)
    ]
    names = ", ".join(path.name for path in paths)
    if max(firsts_s) >= min(ends_s):
        raise FormatError(f"{names} look like one recording, but their times do not overlap; give each alone")

    signals = tuple(
        with_gaps(signal, [0], [first_s - min(firsts_s)])
        for first_s, sensor in zip(firsts_s, sensors, strict=True)
        for signal in sensor.signals
    )
    notes = dict.fromkeys(note for sensor in sensors for note in sensor.notes)
    return Contents(
        sensors[0].format,
        signals,
        started_at=sensors[firsts_s.index(min(firsts_s))].started_at,
        notes=(f"{names} are read as one recording", *notes),
        other_names=tuple(name for sensor in sensors for name in sensor.other_names),
    )
