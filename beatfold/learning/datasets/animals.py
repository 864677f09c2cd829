"""`pigs` and `dogs`, from the epicardial accelerometer data, and `zoo`, from PhysioZoo."""

import json
import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.signal import savgol_filter

from beatfold.learning.datasets.annotations import BEATS, read_annotations
from beatfold.learning.datasets.downloads import Downloads
from beatfold.learning.datasets.strips import (
    STRIP_S,
    SetRecord,
    channels_of,
    ecg_strip,
    heart_rate_bpm,
    within,
)
from beatfold.recording import Floats

# The animals that the shipped networks learned from and the published figures were measured on.
PIGS = (
    *("AP105", "AP107", "AP109", "AP111", "AP114", "MP203", "MP208", "MP216"),
    *("MKCMS05", "MKCMS07", "MKCMS09", "MKCMS12", "MKCMS14"),
)
DOGS = ("MK21", "MK23", "MV06", "MV08", "MV10", "MV13", "MV15", "MV18", "MV20", "MV22")
_ZOO = ("Dog_01", "Dog_05", "Mouse_24", "Rabbit_02")

_EPICARDIAL = "the epicardial accelerometer data (cardiac-accel-canine-porcine)"
_VALVE_LABELS = "the folder targets_json of TheInterventionCentre/aortic-valve-event-detection on GitHub"

_SLOPE_WINDOW_S = 0.018
_AROUND_OPENING_S = (-0.1, 0.05)  # the pressure rises fastest just before the aortic valve opens


def epicardial(downloads: Downloads, animals: Sequence[str]) -> Iterator[SetRecord]:
    """Each recording is `GROUP/ANIMAL/INTERVENTION/NAME.json`. Its labels, which count samples, too."""
    signals = downloads.find("accelerometer_data/*/*/*/*.json", _EPICARDIAL)
    labels = {path.name: path for path in downloads.find("targets_json/*/*/*/*.json", _VALVE_LABELS)}

    for path in signals:
        if path.parents[1].name not in animals or path.name not in labels:
            continue
        data, valve = json.loads(path.read_bytes()), json.loads(labels[path.name].read_bytes())
        rate_hz, pressure = float(data["sample_rate"]), np.array(data["lvp"], float)
        opening_s, closure_s = (np.array(valve[key], float) / rate_hz for key in ("ed", "es"))

        following = np.searchsorted(closure_s, opening_s)
        closes = following < len(closure_s)
        if "ecg" not in data or closes.sum() < 2:
            continue

        name = re.sub(r"\W", "", path.stem)
        channels = {"ECG": ("NU", np.array(data["ecg"], float))}
        channels |= {f"ACC_{axis.upper()}": ("g", np.array(data[f"acc_{axis}"], float)) for axis in "xyz"}
        reference = {
            "animal": path.parents[1].name,
            "intervention": path.parent.name,
            "heart_rate_bpm": heart_rate_bpm(opening_s.tolist()),
            "systole_ms": round(1000 * float(np.median(closure_s[following[closes]] - opening_s[closes])), 1),
            "dpdt_max_mmhg_s": _dpdt_max_mmhg_s(pressure, rate_hz, opening_s),
            "opening_s": opening_s.round(4).tolist(),
            "closure_s": closure_s.round(4).tolist(),
        }
        yield SetRecord(name, rate_hz, channels, reference)
        yield SetRecord(f"{name}_lvp", rate_hz, {"LVP": ("mmHg", pressure)}, None)


def zoo(downloads: Downloads) -> Iterator[SetRecord]:
    for path in downloads.find("wfdb_format/*/*/*.qrs", "PhysioZoo (physiozoo)", beside=".hea"):
        if not (subject := next((name for name in _ZOO if path.stem.startswith(name)), None)):
            continue
        lead = channels_of(path.with_suffix(".hea"))[0]
        all_s = [own.time_s for own in read_annotations(path, lead.rate_hz) if own.symbol in BEATS]

        for number in range(int(lead.duration_s // STRIP_S)):
            beats_s = within(all_s, number * STRIP_S)
            reference = {
                "subject": subject,
                "species": subject.partition("_")[0].lower(),
                "beats_s": beats_s,
                "heart_rate_bpm": heart_rate_bpm(beats_s),
            }
            yield ecg_strip(f"{path.stem}_{number:02}", lead, number * STRIP_S, reference)


def _dpdt_max_mmhg_s(pressure: Floats, rate_hz: float, opening_s: Floats) -> int:
    slope = savgol_filter(pressure, max(round(_SLOPE_WINDOW_S * rate_hz) | 1, 3), 2, deriv=1) * rate_hz
    spans = np.clip(np.rint(np.add.outer(opening_s, _AROUND_OPENING_S) * rate_hz), 0, len(slope)).astype(int)
    return round(float(np.median([slope[first:last].max() for first, last in spans if first < last])))
