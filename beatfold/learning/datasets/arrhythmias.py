"""`ecg`, `paced` and `rhythms`, from the databases of people's labelled beats and rhythms."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from beatfold.learning.datasets.annotations import BEATS, Annotation, read_annotations
from beatfold.learning.datasets.downloads import Downloads
from beatfold.learning.datasets.strips import (
    STRIP_S,
    SetRecord,
    channels_of,
    ecg_strip,
    heart_rate_bpm,
    within,
)
from beatfold.recording import Channel

# De Chazal's training half of MIT-BIH, with 202 because it is the same man as 201.
MIT_BIH = (
    101,
    106,
    108,
    109,
    112,
    114,
    115,
    116,
    118,
    119,
    122,
    124,
    201,
    202,
    203,
    205,
    207,
    208,
    209,
    215,
    220,
    223,
    230,
)
PACED = (102, 107)

_ONE_PATIENT = ("420", "421", "422", "423", "427")  # of the malignant ectopy database
_KIND_OF_RHYTHM = {
    **dict.fromkeys(("(VF", "(VFIB"), "vf"),
    **dict.fromkeys(("(AF", "(AFIB"), "af"),
    **dict.fromkeys(("(IVR", "(VER"), "idioventricular"),
    "(VFL": "ventricular_flutter",
    "(VT": "vt",
    "(ASYS": "pause",
    "(AFL": "atrial_flutter",
    "(SVTA": "svt",
    "(B": "bigeminy",
    "(T": "trigeminy",
    "(NOD": "junctional",
    "(BI": "first_degree_block",
    "(HGEA": "frequent_ectopy",
    "(NOISE": "noise",
}
# A strip's `label` is the first of these that it has. One with none of them is left out.
_BY_GRAVITY = (
    "vf",
    "ventricular_flutter",
    "vt",
    "pause",
    "af",
    "atrial_flutter",
    "svt",
    "bigeminy",
    "noise",
    "pvc",
    "normal",
)
_PAUSE_S = 2.0
_STRIPS_OF_A_LABEL = 4  # from one record, so that no patient outweighs the others
_CHALLENGE_STRIPS = {"A": ("af", 70), "N": ("normal", 70), "~": ("noise", 20)}


def beat_strips(downloads: Downloads, numbers: Sequence[int], count: int) -> Iterator[SetRecord]:
    """`count` strips spread evenly over each record."""
    for path in _mit_bih(downloads, numbers):
        lead, marks = _annotated(path)
        all_s = [own.time_s for own in marks if own.symbol in BEATS]
        step_s = max(lead.duration_s // count, STRIP_S)

        for number in range(min(count, int(lead.duration_s // STRIP_S))):
            beats_s = within(all_s, number * step_s)
            reference = {"species": "human", "beats_s": beats_s, "heart_rate_bpm": heart_rate_bpm(beats_s)}
            yield ecg_strip(f"r{path.stem}_{number:02}", lead, number * step_s, reference)


def rhythms(downloads: Downloads) -> Iterator[SetRecord]:
    malignant = downloads.find("[46][0-9][0-9].atr", "the Malignant Ventricular Ectopy Database (vfdb)")
    creighton = downloads.find("cu[0-9][0-9].atr", "the Creighton University database (cudb)")
    challenge = list(_challenge(downloads))

    for source, paths in (("mitdb", _mit_bih(downloads, MIT_BIH)), ("vfdb", malignant), ("cudb", creighton)):
        for path in paths:
            yield from _rhythm_strips(source, path)
    yield from challenge


def _mit_bih(downloads: Downloads, numbers: Sequence[int]) -> list[Path]:
    found = downloads.find("[12][0-9][0-9].atr", "the MIT-BIH Arrhythmia Database (mitdb)", beside=".dat")
    return [path for path in found if int(path.stem) in numbers]


def _annotated(path: Path) -> tuple[Channel, list[Annotation]]:
    leads = channels_of(path.with_suffix(".hea"))
    lead = next((own for own in leads if own.name == "MLII"), leads[0])
    return lead, read_annotations(path, lead.rate_hz)


def _rhythm_strips(source: str, path: Path) -> Iterator[SetRecord]:
    lead, marks = _annotated(path)
    number = path.stem.removeprefix("cu")
    subject = f"{source}-{'+'.join(_ONE_PATIENT) if number in _ONE_PATIENT else number.lstrip('0')}"

    # Only MIT-BIH tells the kinds of beat apart.
    beats = [own for own in marks if own.symbol in BEATS] if source == "mitdb" else None
    episodes = list(_episodes(marks, lead.duration_s, "ventricular_flutter" if beats else "vf"))

    taken: Counter[str] = Counter()
    for start_s in range(0, int(lead.duration_s) - STRIP_S + 1, STRIP_S):
        reference = _describe(episodes, beats, start_s)
        label = next((name for name in _BY_GRAVITY if name in reference["labels"]), None)
        if label and taken[label] < _STRIPS_OF_A_LABEL:
            taken[label] += 1
            reference |= {"subject": subject, "source": source, "label": label}
            yield ecg_strip(f"{source}_{number}_{start_s:04}", lead, start_s, reference)


def _episodes(marks: list[Annotation], end_s: float, bracketed: str) -> Iterator[tuple[str, float, float]]:
    """A rhythm lasts until the next is named. `[` and `]` enclose flutter or fibrillation."""
    changes = [
        (own.time_s, bracketed if own.symbol == "[" else _KIND_OF_RHYTHM.get(own.text))
        for own in marks
        if own.symbol in ("+", "[", "]")
    ]
    for (start_s, kind), (next_s, _) in pairwise([*changes, (end_s, None)]):
        if kind and next_s > start_s:
            yield kind, start_s, next_s


def _describe(
    episodes: list[tuple[str, float, float]], beats: list[Annotation] | None, start_s: float
) -> dict[str, Any]:
    spans = [
        (kind, max(first_s - start_s, 0), min(last_s - start_s, STRIP_S))
        for kind, first_s, last_s in episodes
        if first_s < start_s + STRIP_S and last_s > start_s
    ]
    labels, of_beats = {kind for kind, _, _ in spans}, {}

    if beats is not None:
        own = [beat for beat in beats if start_s <= beat.time_s < start_s + STRIP_S]
        beats_s = within((beat.time_s for beat in own), start_s)
        ventricular = [beat.symbol in "VE" for beat in own]

        # Flutter has no beats, and is no pause.
        pairs = [] if "ventricular_flutter" in labels else list(pairwise(beats_s))
        spans += [("pause", first_s, last_s) for first_s, last_s in pairs if last_s - first_s >= _PAUSE_S]
        labels = {kind for kind, _, _ in spans} | ({"pvc"} if any(ventricular) else set())
        labels |= {"pac"} if any(beat.symbol in "AaJS" for beat in own) else set()
        labels = labels or {"normal"}
        of_beats = {
            "beats_s": beats_s,
            "ventricular_s": [at_s for at_s, is_own in zip(beats_s, ventricular, strict=True) if is_own],
            "longest_ventricular_run": max(
                (len(list(run)) for is_own, run in groupby(ventricular) if is_own), default=0
            ),
            "longest_rr_s": round(max((last_s - first_s for first_s, last_s in pairs), default=0), 3) or None,
        }

    listed = [
        {"kind": kind, "start_s": round(first_s, 3), "end_s": round(last_s, 3)}
        for kind, first_s, last_s in spans
    ]
    return {"labels": sorted(labels), "episodes": listed, **of_beats}


def _challenge(downloads: Downloads) -> Iterator[SetRecord]:
    database = "the training set of the 2017 challenge (challenge-2017)"
    headers = {path.stem: path for path in downloads.find("A0[0-9][0-9][0-9][0-9].hea", database)}
    latest = downloads.find("REFERENCE-v[0-9].csv", f"the labels of {database}")[-1]

    taken: Counter[str] = Counter()
    for record, code in filter(None, csv.reader(latest.read_text("ascii").splitlines())):
        name, (label, count) = record.rpartition("/")[2], _CHALLENGE_STRIPS.get(code, ("", 0))
        if taken[label] < count and name in headers:
            lead = channels_of(headers[name])[0]
            if round(lead.duration_s) == STRIP_S:
                taken[label] += 1
                reference = {
                    "subject": f"cinc2017-{name}",
                    "source": "cinc2017",
                    "label": label,
                    "labels": [label],
                }
                yield ecg_strip(f"cinc2017_{name}", lead, 0, reference)
