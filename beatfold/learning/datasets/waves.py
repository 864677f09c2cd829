"""`waves`, from the experts' marks in the Lobachevsky University and QT databases."""

from collections.abc import Iterator
from itertools import dropwhile
from statistics import median
from typing import Any

from beatfold.learning.datasets.annotations import BEATS, Annotation, read_annotations
from beatfold.learning.datasets.downloads import Downloads
from beatfold.learning.datasets.strips import STRIP_S, SetRecord, channels_of, ecg_strip

_LUDB_LEADS = ("i", "ii", "v2", "v5")
_INTERVALS = {"pr_ms": ("p_on", "qrs_on"), "qrs_ms": ("qrs_on", "qrs_off"), "qt_ms": ("qrs_on", "t_off")}
_MIN_BEATS = 3  # for a median
_LEAD_IN_S = 2.0


def waves(downloads: Downloads) -> Iterator[SetRecord]:
    ludb = downloads.find("data/*.avf", "the Lobachevsky University database (ludb)", beside=".hea")
    qtdb = downloads.find("sel*.q1c", "the QT Database (qtdb)", beside=".hea")

    # LUDB has an annotation file for each lead. The networks learned from its odd records.
    for path in (path for path in ludb if int(path.stem) % 2):
        header = path.with_suffix(".hea")
        comments = (
            line.strip("#. \r") for line in header.read_text("latin-1").split("\n") if line[:1] == "#"
        )
        diagnoses = dropwhile(lambda line: not line.startswith("<diagnoses>"), comments)
        notes = [line for line in diagnoses if line][1:]

        for lead in (own for own in channels_of(header) if own.name in _LUDB_LEADS):
            marks = read_annotations(path.with_suffix(f".{lead.name}"), lead.rate_hz)
            facts = {"subject": f"ludb-{path.stem}", "source": "ludb", "lead": lead.name, "notes": notes}
            yield ecg_strip(f"ludb_{int(path.stem):03}_{lead.name}", lead, 0, facts | _reference(marks, 0))

    for path in qtdb:
        leads, number = channels_of(path.with_suffix(".hea")), path.stem.removeprefix("sel")
        marks = read_annotations(path, leads[0].rate_hz)
        is_of_mit_bih = len(number) == 3 and number[0] in "12"
        start_s = max(round(marks[0].time_s - _LEAD_IN_S), 0)

        for place, lead in enumerate(leads):
            facts = {"subject": f"{'mitdb' if is_of_mit_bih else 'qtdb'}-{number}", "source": "qtdb"}
            facts |= {"lead": lead.name, "notes": []}
            yield ecg_strip(f"qtdb_{path.stem}_{place}", lead, start_s, facts | _reference(marks, start_s))


def _reference(marks: list[Annotation], start_s: float) -> dict[str, Any]:
    """A wave is its peak, perhaps with `(` before it and `)` after it. A P wave belongs to the next QRS."""
    marks = [own for own in marks if start_s <= own.time_s < start_s + STRIP_S]
    beats: list[dict[str, float]] = []
    p_wave: dict[str, float] = {}

    for before, peak, after in zip([None, *marks], marks, [*marks[1:], None], strict=False):
        wave = "qrs" if peak.symbol in BEATS else peak.symbol
        times_s = {"r" if wave == "qrs" else wave: round(peak.time_s - start_s, 3)}
        for end, neighbour, bracket in (("on", before, "("), ("off", after, ")")):
            if neighbour and neighbour.symbol == bracket:
                times_s[f"{wave}_{end}"] = round(neighbour.time_s - start_s, 3)

        if wave == "p":
            p_wave = times_s
        elif wave == "qrs":
            beats.append(p_wave | times_s)
            p_wave = {}
        elif wave == "t" and beats:
            beats[-1] |= times_s

    reference: dict[str, Any] = {"beats": beats}
    for name, (first, last) in _INTERVALS.items():
        lengths_s = [beat[last] - beat[first] for beat in beats if first in beat and last in beat]
        reference[name] = round(1000 * median(lengths_s), 1) if len(lengths_s) >= _MIN_BEATS else None
    return reference
