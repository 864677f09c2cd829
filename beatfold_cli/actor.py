"""Who the audit log names for a change that a command makes."""

import getpass
from contextlib import suppress


def command_actor() -> str:
    # A container may run under an id that has no account.
    with suppress(KeyError, OSError):
        return f"{getpass.getuser()} (command line)"
    return "command line"
