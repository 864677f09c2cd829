"""`beatfold analyze` on a day-long recording of a simulated pig: its memory, its time and its beats.

    python -m benchmarks.long_recording [--hours 24] [edf] [wfdb] [csv]

The file is written to the temporary folder, and takes up to 2.3 GB there.
"""

import argparse
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import edfio
import numpy as np
import psutil

from beatfold.dsp.channels import at_rate
from beatfold.recording import Floats, Recording
from beatfold.simulation.pig import Pig, simulate
from beatfold.terminal import markdown

# The day repeats this stretch. It shares no factor with a window's 30 s, so the edges fall all over it.
_STRETCH_S = 119
_TEXT_RATE_HZ = 500
_NEAR_S = 2.0


def write_edf(folder: Path, stretch: Recording, repeats: int) -> Path:
    signals = [
        edfio.EdfSignal(own.values(), own.rate_hz, label=own.name, physical_dimension=own.unit)
        for own in stretch.channels
    ]
    data, header_bytes = edfio.Edf(signals).to_bytes(), 256 * (len(signals) + 1)
    with (path := folder / "day.edf").open("wb") as file:
        file.write(data[:236] + b"%-8d" % (_STRETCH_S * repeats) + data[244:header_bytes])
        file.writelines([data[header_bytes:]] * repeats)
    return path


def write_wfdb(folder: Path, stretch: Recording, repeats: int) -> Path:
    frames = np.hstack([own.samples.reshape(_STRETCH_S, -1) for own in stretch.channels])
    with (folder / "day.dat").open("wb") as file:
        file.writelines([frames.astype("<i2").tobytes()] * repeats)

    lines = [f"day {len(stretch.channels)} 1 {_STRETCH_S * repeats}"]
    lines += [
        f"day.dat 16x{own.rate_hz:.0f} {1 / own.scale}/{own.unit} 16 0 0 0 0 {own.name}"
        for own in stretch.channels
    ]
    (path := folder / "day.hea").write_text("\n".join(lines))
    return path


def write_csv(folder: Path, stretch: Recording, repeats: int) -> Path:
    values = np.column_stack([at_rate(own, _TEXT_RATE_HZ).values for own in stretch.channels])
    seconds = [
        "".join(
            f"@.{2 * index:03},{','.join(f'{value:.4f}' for value in row)}\n"
            for index, row in enumerate(rows)
        )
        for rows in values.reshape(_STRETCH_S, _TEXT_RATE_HZ, -1)
    ]
    with (path := folder / "day.csv").open("w") as file:
        file.write(",".join(["time (s)", *(f"{own.name} ({own.unit})" for own in stretch.channels)]) + "\n")
        for second in range(_STRETCH_S * repeats):
            file.write(seconds[second % _STRETCH_S].replace("@", str(second)))
    return path


WRITERS = {"edf": write_edf, "wfdb": write_wfdb, "csv": write_csv}


def measure(path: Path, true_s: Floats) -> list[object]:
    output, peak_rss, started_s = path.with_name("out.jsonl"), 0, time.monotonic()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with output.open("w") as file:
        process = psutil.Popen([sys.executable, "-m", "beatfold_cli", "analyze", "--json", path], stdout=file)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak_rss = max(peak_rss, sum(member.memory_info().rss for member in family))
            time.sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, "beatfold analyze")

    wall_s, after = time.monotonic() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    windows = [json.loads(line)["beats_s"] for line in output.read_text().splitlines()]
    found_s = np.concatenate(windows)

    # Where the stretch repeats, the signal jumps and the truth is not known.
    def at_edges(times_s: Floats) -> Floats:
        return times_s[(_distance_s(times_s, 30) < _NEAR_S) & (_distance_s(times_s, _STRETCH_S) > _NEAR_S)]

    lost, doubled = _unmatched(at_edges(true_s), found_s), int((np.diff(found_s) < 0.1).sum())
    size_mb = sum(part.stat().st_size for part in path.parent.glob("day.*")) // 10**6
    figures = [size_mb, len(windows), peak_rss // 10**6, round(wall_s), round(cpu_s)]
    return [*figures, len(at_edges(true_s)), lost, doubled]


def _distance_s(times_s: Floats, period_s: float) -> Floats:
    return np.abs(times_s - period_s * np.rint(times_s / period_s))


def _unmatched(true_s: Floats, found_s: Floats) -> int:
    after = np.clip(np.searchsorted(found_s, true_s), 1, len(found_s) - 1)
    return int(
        (np.minimum(np.abs(found_s[after] - true_s), np.abs(found_s[after - 1] - true_s)) > 0.075).sum()
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("formats", nargs="*", default=["edf"], metavar="FORMAT", help=", ".join(WRITERS))
    parser.add_argument("--hours", type=float, default=24)
    arguments = parser.parse_args()

    simulated = simulate(
        Pig("day", seed=0, implant="V2"), datetime(2026, 3, 1, tzinfo=UTC), duration_s=_STRETCH_S
    )
    repeats = math.ceil(arguments.hours * 3600 / _STRETCH_S)
    true_s = np.add.outer(np.arange(repeats) * _STRETCH_S, simulated.truth.beats_s).ravel()

    rows = []
    for name in arguments.formats:
        with tempfile.TemporaryDirectory() as folder:
            path = WRITERS[name](Path(folder), simulated.recording, repeats)
            rows.append([name, f"{arguments.hours:g}", *measure(path, true_s)])

    header = ["Format", "Hours", "File, MB", "Windows", "Peak memory, MB", "Wall time, s", "CPU time, s"]
    print(markdown([*header, "Beats at edges", "Lost", "Doubled"], rows))


if __name__ == "__main__":
    main()
