"""The sets by name, and the writing of one."""

import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from beatfold.errors import FormatError
from beatfold.learning.datasets import animals, arrhythmias, heart_sounds, noisy, waves
from beatfold.learning.datasets.downloads import Downloads, MissingDownloadError
from beatfold.learning.datasets.strips import SetRecord, save


def _pigs(downloads: Downloads) -> Iterable[SetRecord]:
    return animals.epicardial(downloads, animals.PIGS)


def _ecg(downloads: Downloads) -> Iterable[SetRecord]:
    return arrhythmias.beat_strips(downloads, arrhythmias.MIT_BIH, 12)


SETS: dict[str, Callable[[Downloads], Iterable[SetRecord]]] = {
    "pigs": _pigs,
    "dogs": lambda downloads: animals.epicardial(downloads, animals.DOGS),
    "pigs-noisy": lambda downloads: noisy.noisy_pigs(_pigs(downloads), with_heart=True),
    "no-heart": lambda downloads: noisy.noisy_pigs(_pigs(downloads), with_heart=False),
    "pcg": heart_sounds.pcg,
    "chest": heart_sounds.chest,
    "ecg": _ecg,
    "ecg-noisy": lambda downloads: noisy.noisy_ecg(downloads, _ecg(downloads)),
    "paced": lambda downloads: arrhythmias.beat_strips(downloads, arrhythmias.PACED, 15),
    "rhythms": arrhythmias.rhythms,
    "waves": waves.waves,
    "zoo": animals.zoo,
}


def build(name: str, downloads: Downloads, folder: Path) -> int:
    """Write the set to a new folder, which appears only once it is whole. Gives the number of its records."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
        draft, lines = Path(scratch, name), []
        draft.mkdir()
        try:
            for strip in SETS[name](downloads):
                save(strip, draft)
                if strip.reference is not None:
                    lines.append(json.dumps({"record": strip.name, **strip.reference}) + "\n")
        except (KeyError, IndexError, ValueError) as error:
            raise FormatError(f"a download is not laid out as expected: {error!r}") from error

        if not lines:
            raise MissingDownloadError("the downloads hold none of its records")
        (draft / "reference.jsonl").write_text("".join(lines), "ascii")
        draft.rename(folder)
    return len(lines)
