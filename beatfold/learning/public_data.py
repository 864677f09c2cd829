"""The public recordings with references, which training and the benchmarks both read.

A set is a folder of WFDB records with a `reference.jsonl` of one line a record.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from beatfold.errors import FormatError
from beatfold.recording import Channel, ChannelKind, Recording

_KINDS = {"ECG": ChannelKind.ECG, "ACC": ChannelKind.ACCELERATION, "PCG": ChannelKind.PCG}


class Reference(BaseModel):
    """One line of a `reference.jsonl`. Each set fills its own fields."""

    model_config = ConfigDict(frozen=True)

    record: str
    animal: str | None = None
    intervention: str | None = None
    noise: str | None = None
    snr_db: float | None = None
    heart_rate_bpm: float | None = None
    systole_ms: float | None = None
    dpdt_max_mmhg_s: float | None = None
    beats_s: tuple[float, ...] = ()
    opening_s: tuple[float, ...] = ()
    closure_s: tuple[float, ...] = ()
    s1_s: tuple[tuple[float, float], ...] = ()
    s2_s: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Record:
    """A recording, read when it is first asked for, and its reference."""

    folder: Path
    reference: Reference

    @property
    def name(self) -> str:
        return self.reference.record

    @property
    def subject(self) -> str:
        """The animal or person. Cross-validation keeps all of one subject's records together."""
        subject = self.reference.animal or self.name.partition("_")[0]
        return "r201" if subject == "r202" else subject  # MIT-BIH's 201 and 202 are one man

    @cached_property
    def recording(self) -> Recording:
        return _read(self.folder / self.name)

    @cached_property
    def pressure(self) -> Channel:
        """The left-ventricular pressure of a record in `pigs` or `dogs`."""
        return replace(_read(self.folder / f"{self.name}_lvp").channels[0], kind=ChannelKind.PRESSURE)

    def without(self, kind: ChannelKind) -> Recording:
        return replace(
            self.recording, channels=tuple(c for c in self.recording.channels if c.kind is not kind)
        )


def read_set(folder: Path) -> tuple[Record, ...]:
    path = folder / "reference.jsonl"
    try:
        lines = path.read_text(encoding="utf-8").splitlines()
        return tuple(Record(folder, Reference.model_validate_json(line)) for line in lines if line.strip())
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from None
    except (ValidationError, UnicodeDecodeError):
        raise FormatError(f"{path} is damaged; expected one JSON object a line, each with a record") from None


def _read(path: Path) -> Recording:
    import wfdb  # it loads pandas, which takes half a second

    try:
        record = wfdb.rdrecord(str(path), physical=False, return_res=16)
    except (OSError, ValueError) as error:
        raise FormatError(f"cannot read the record {path}: {error}") from None

    columns = zip(
        record.sig_name, record.units, record.adc_gain, record.baseline, record.d_signal.T, strict=True
    )
    return Recording(
        tuple(
            Channel(
                name,
                _KINDS.get(name[:3], ChannelKind.OTHER),
                unit,
                record.fs,
                np.ascontiguousarray(samples),
                scale=1 / gain,
                offset=-baseline / gain,
                missing=-32768,
            )
            for name, unit, gain, baseline, samples in columns
        )
    )
