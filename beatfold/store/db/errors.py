"""What the store refuses."""

from beatfold.errors import BeatfoldError


class NotFoundError(BeatfoldError):
    """There is no such row, or none that the caller may see."""

    def __init__(self, kind: str, name: object) -> None:
        super().__init__(f"there is no {kind} {str(name)!r}")


class ConflictError(BeatfoldError):
    """A change contradicts what is already stored."""


class DatabaseError(BeatfoldError):
    """The database cannot be reached, started or used by this release."""
