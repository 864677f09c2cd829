"""One implant's turn on the air: how long it may last, and whether it got anywhere."""

import asyncio
from collections.abc import Callable

from gateway.timeouts import Timeouts


class Turn:
    """Moments are on the event loop's clock."""

    def __init__(self, timeouts: Timeouts, on_progress: Callable[[], None]) -> None:
        # Whether the gateway has more than it had: a recording, or a part to resume from.
        self.gained_data = False
        self._timeouts = timeouts
        self._on_progress = on_progress
        self._now_s = asyncio.get_running_loop().time
        self._began_s: float | None = None
        self._progressed_s = self._now_s()

    @property
    def has_begun(self) -> bool:
        return self._began_s is not None

    def note_progress(self) -> None:
        """The first progress, which is the connection, begins the turn."""
        self._progressed_s = self._now_s()
        if self._began_s is None:
            self._began_s = self._progressed_s
        self._on_progress()

    def is_over(self) -> bool:
        """Time to leave in good order."""
        return self._now_s() > self._ends_at_s()

    def deadline_s(self) -> float:
        """When the visit is cancelled: for lack of progress, or for going on long after its end."""
        stall_s = self._timeouts.stall_s
        return min(self._progressed_s, self._ends_at_s() + stall_s) + stall_s

    def _ends_at_s(self) -> float:
        return (self._progressed_s if self._began_s is None else self._began_s) + self._timeouts.turn_s
