"""How a command that runs until it is told to stop takes SIGTERM and Ctrl-C."""

import signal
import sys

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def exit_on_signal() -> None:
    """The first signal finishes the work in hand. A second ends the process at once, which is safe too.

    Call it before the slow imports, so that a signal during the start is an orderly stop as well.
    """
    for number in _SIGNALS:
        signal.signal(number, _exit)


def _exit(*_: object) -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    sys.exit(0)
