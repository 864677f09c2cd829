"""What the daemon and the process that reads watched files say to each other, as lines of JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Literal, Self

from beatfold.formats.options import ReadOptions
from gateway.watch.listing import Version


@dataclass(frozen=True, kw_only=True)
class ImportJob:
    """`versions` are those that had settled, by path below `root`. A backlog gives way to uploads."""

    root: str
    paths: list[str]
    versions: dict[str, Version]
    animal: str
    is_backlog: bool
    options: ReadOptions
    data_dir: str
    reserve_bytes: int

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode() + b"\n"

    @classmethod
    def decode(cls, line: bytes) -> Self:
        fields = json.loads(line)
        versions = {name: version and tuple(version) for name, version in fields["versions"].items()}
        return cls(**{**fields, "versions": versions, "options": ReadOptions(**fields["options"])})


@dataclass(frozen=True)
class ImportEvent:
    """The last three kinds end the job."""

    kind: Literal["note", "spooled", "waiting", "done", "unfinished", "failed"]
    text: str = ""

    def encode(self) -> bytes:
        return json.dumps([self.kind, self.text]).encode() + b"\n"

    @classmethod
    def decode(cls, line: bytes) -> Self:
        return cls(*json.loads(line))
