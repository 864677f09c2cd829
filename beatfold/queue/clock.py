"""The clock of the queue and the workers. Tests pass one that they can move forward."""

import threading
import time


class Clock:
    """Times what one process does. Leases and retries are timed by Postgres, which all processes share."""

    def now_s(self) -> float:
        """Seconds since an arbitrary moment. It never goes back."""
        return time.monotonic()

    def wait(self, event: threading.Event, timeout_s: float) -> bool:
        """Block until the event is set or the time has passed. Returns whether it is set."""
        return event.wait(timeout_s)


SYSTEM_CLOCK = Clock()
