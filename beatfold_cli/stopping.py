"""How a command that runs until it is told to stop takes SIGTERM and Ctrl-C."""

import signal
import sys
from functools import partial

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def exit_on_signal(status: int = 0) -> None:
    """The first signal finishes the work in hand. A second ends the process at once, which is safe too.

    Call it before the slow imports, so that a signal during the start is an orderly stop as well.
    """
    for number in _SIGNALS:
        signal.signal(number, partial(_exit, status))


def _exit(status: int, *_: object) -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    sys.exit(status)


def unwind_on_signal() -> None:
    """End with a failure on SIGTERM or a closed terminal, but clean up first, as after Ctrl-C."""
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(number, lambda received, _: sys.exit(128 + received))
