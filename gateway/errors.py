"""What can go wrong on the gateway, and how to say it in one line."""

from beatfold.errors import BeatfoldError


class GatewayError(BeatfoldError):
    """The gateway cannot do what was asked."""


class DeviceError(GatewayError):
    """A device stopped answering, dropped the link or refused a command."""


def describe(error: BaseException) -> str:
    """The cause as one line. Bluetooth stacks raise errors with no text, or with a tuple for one."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    elif len(error.args) > 1 and str(error) == str(error.args):
        text = next((part for part in error.args if isinstance(part, str)), "")
    else:
        text = str(error)

    if not text:
        text = "timed out" if isinstance(error, TimeoutError) else type(error).__name__
    return " ".join(text.split())
