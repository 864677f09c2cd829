"""`pcg`, from the 2016 challenge, and `chest`, from SensSmartTech."""

import csv
from collections.abc import Iterator
from itertools import islice, pairwise
from statistics import median

import numpy as np
from scipy import signal

from beatfold.formats.matlab.container import read_variables
from beatfold.learning.datasets.downloads import Downloads
from beatfold.learning.datasets.strips import STRIP_S, SetRecord, channels_of, heart_rate_bpm
from beatfold.recording import Channel

_PCG_RECORDS = 120
_MAX_LABEL_BYTES = 1 << 24

_QRS_BAND_HZ = (8, 25)
_RATE_AGREEMENT = 0.02  # between the plain detector and the authors' heart rate


def pcg(downloads: Downloads) -> Iterator[SetRecord]:
    return islice(_labelled_sounds(downloads), _PCG_RECORDS)


def chest(downloads: Downloads) -> Iterator[SetRecord]:
    """The even-numbered people. Their model-labelled beats must give the authors' heart rate."""
    database = "SensSmartTech (senssmarttech)"
    table = downloads.find("Demographics.csv", database)[0].read_text("utf-8-sig").splitlines()
    headers = {path.stem: path for path in downloads.find("WFDB/*_[eap]c[gc].hea", database)}

    for row in csv.DictReader(table[1:]):  # the first line only groups the columns
        if not row["Subject number"] or int(row["Subject number"]) % 2 or row["ECG"] not in headers:
            continue
        leads, (acceleration, *_), (sound, *_) = (
            channels_of(headers[row[key]]) for key in ("ECG", "ACC", "PCG")
        )
        lead = next((own for own in leads if own.name.endswith("II")), leads[0])

        rate_bpm = float(row["Median heart rate (bpm)"])
        beats_s = _plain_beats_s(lead, rate_bpm)
        if abs((heart_rate_bpm(beats_s) or 0) / rate_bpm - 1) > _RATE_AGREEMENT:
            continue

        channels = {"ECG": lead, "ACC_Z": acceleration, "PCG": sound}
        reference = {
            "subject": f"senssmart_{row['Subject number']}",
            "species": "human",
            "beats_s": beats_s,
            "heart_rate_bpm": rate_bpm,
            "after_exercise": row["Before (B)  / after (A) activity"].strip() == "A",
        }
        name = "s" + row["ECG"].removesuffix("_ecg").replace("-", "")
        yield SetRecord(
            name, lead.rate_hz, {key: ("NU", own.values()) for key, own in channels.items()}, reference
        )


def _labelled_sounds(downloads: Downloads) -> Iterator[SetRecord]:
    """The odd records of training set a that have an ECG, last 30 s, and have no stretch marked as noise."""
    database = "the 2016 challenge (challenge-2016)"
    headers = {path.stem: path for path in downloads.find("training-a/a[0-9][0-9][0-9][13579].hea", database)}

    for path in downloads.find(
        "training-a_StateAns/a*_StateAns.mat", f"the corrected annotations of {database}"
    ):
        if (name := path.stem.partition("_")[0]) not in headers:
            continue
        channels = {own.name: own.window(0, STRIP_S) for own in channels_of(headers[name])}
        if "ECG" not in channels or channels["PCG"].duration_s < STRIP_S:
            continue

        # A table of cells, stored by column: the first sample of each state from 1, and then the states.
        cells, rate_hz = (
            read_variables(path.read_bytes(), _MAX_LABEL_BYTES)["state_ans"],
            channels["PCG"].rate_hz,
        )
        starts_s = [round((float(sample) - 1) / rate_hz, 3) for sample in cells[: len(cells) // 2]]
        states = list(zip(cells[len(cells) // 2 :], pairwise(starts_s), strict=False))
        if any("N" in state for state, _ in states):
            continue

        s1_s, s2_s = (
            [span for state, span in states if state == sound and 0 < span[0] < span[1] <= STRIP_S]
            for sound in ("S1", "S2")
        )
        systoles_s = [
            later[0][0] - start_s
            for start_s, _ in s1_s
            if (later := [own for own in s2_s if own[0] > start_s])
        ]
        if systoles_s:
            signals = {key: (channels[key].unit or "NU", channels[key].values()) for key in ("ECG", "PCG")}
            yield SetRecord(
                name,
                rate_hz,
                signals,
                {"systole_ms": round(1000 * median(systoles_s)), "s1_s": s1_s, "s2_s": s2_s},
            )


def _plain_beats_s(lead: Channel, rate_bpm: float) -> list[float]:
    """Peaks of the QRS band. It shares nothing with the detector that these beats will score."""
    sections = signal.butter(2, _QRS_BAND_HZ, "bandpass", fs=lead.rate_hz, output="sos")
    height = np.abs(signal.sosfiltfilt(sections, np.nan_to_num(lead.values())))
    peaks, _ = signal.find_peaks(height, distance=0.6 * 60 / rate_bpm * lead.rate_hz)
    tall = peaks[height[peaks] > 0.4 * np.median(height[peaks])] if len(peaks) else peaks
    return [round(int(peak) / lead.rate_hz, 3) for peak in tall]
