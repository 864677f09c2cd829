"""Exponential back-off with jitter, for everything that tries again after a failure."""

import math
import random
from dataclasses import dataclass

# 2**64 times any first wait is past any limit, and a float overflows at 2**1024.
_MOST_DOUBLINGS = 64


@dataclass(frozen=True)
class Backoff:
    """Waits that start at `first_s` and double with each failure, up to `longest_s`.

    Each wait is shortened at random by up to the fraction `jitter`, so that clients which failed together
    do not all return at the same moment.
    """

    first_s: float
    longest_s: float = math.inf
    jitter: float = 0.5

    def wait_s(self, failures: int) -> float:
        """The wait after this many failures in a row. The first failure is 1."""
        ceiling_s = min(self.longest_s, self.first_s * 2.0 ** min(failures - 1, _MOST_DOUBLINGS))
        return random.uniform((1 - self.jitter) * ceiling_s, ceiling_s)
