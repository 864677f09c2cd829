"""Rate limits, kept in one process's memory."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable

# The caller that has been quiet for longest is forgotten first, which only refills its allowance.
_MAX_CALLERS = 100_000


class RateLimit:
    """A token bucket for each caller. A minute's allowance can be spent at once. Not thread-safe."""

    def __init__(self, per_minute: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.per_minute = per_minute
        self._clock = clock
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def knows(self, caller: Hashable) -> bool:
        return caller in self._buckets

    def forget(self, caller: Hashable) -> None:
        self._buckets.pop(caller, None)

    def wait_s(self, caller: Hashable) -> int:
        """Whole seconds until the caller may ask again; 0 if it may now."""
        return max(0, math.ceil((1 - self._allowance(caller)) * 60 / self.per_minute))

    def spend(self, caller: Hashable) -> None:
        self._buckets[caller] = (self._allowance(caller) - 1, self._clock())
        self._buckets.move_to_end(caller)
        if len(self._buckets) > _MAX_CALLERS:
            self._buckets.popitem(last=False)

    def _allowance(self, caller: Hashable) -> float:
        now = self._clock()
        left, then = self._buckets.get(caller, (self.per_minute, now))
        return min(self.per_minute, left + (now - then) * self.per_minute / 60)
