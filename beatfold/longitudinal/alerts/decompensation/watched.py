"""The markers that the alert index watches. An animal is followed on those of them that it has."""

from dataclasses import asdict, dataclass

from beatfold.analysis.core.markers import MARKERS
from beatfold.analysis.core.markers.declaration import Watch


@dataclass(frozen=True, kw_only=True)
class Watched(Watch):
    name: str


_DECLARED = [Watched(name=name, **asdict(info.watch)) for name, info in MARKERS.items() if info.watch]
WATCHED = tuple(sorted(_DECLARED, key=lambda watched: watched.column))
