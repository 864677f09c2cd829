"""What the daemon and the process that reads a watched file say to each other, as lines of JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Literal, Self

from beatfold.formats.options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class Job:
    paths: list[str]
    animal: str
    options: ReadOptions
    data_dir: str
    reserve_bytes: int

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def decode(cls, line: bytes) -> Self:
        fields = json.loads(line)
        return cls(**{**fields, "options": ReadOptions(**fields["options"])})


@dataclass(frozen=True)
class ImportEvent:
    """The last three kinds end the job."""

    kind: Literal["note", "spooled", "waiting", "done", "still open", "failed"]
    text: str = ""

    def encode(self) -> bytes:
        return json.dumps([self.kind, self.text]).encode() + b"\n"

    @classmethod
    def decode(cls, line: bytes) -> Self:
        return cls(*json.loads(line))
