"""What a test needs from the machine. A user's run skips without it; with BEATFOLD_TEST_STRICT it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def lacking(reason):
    if os.environ.get("BEATFOLD_TEST_STRICT"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def tool(*names):
    """The path of the first of these programs that is installed."""
    for name in names:
        if path := shutil.which(name):
            return path
    return lacking(f"{names[0]} is not installed")


def shared(relative):
    """A path in the public test data, such as `data/pigs`."""
    path = Path(os.environ.get("BEATFOLD_TEST_DATA", ROOT.parent / "shared")) / relative
    if not path.exists():
        lacking(f"{path} is missing: set BEATFOLD_TEST_DATA to the folder with the public data")
    return path
