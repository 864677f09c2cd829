"""What the store refuses."""

from beatfold.errors import BeatfoldError


class NotFoundError(BeatfoldError):
    """There is no such row, or none that the caller may see."""

    def __init__(self, kind: str, name: object, suggestion: str | None = None) -> None:
        hint = f"; did you mean {suggestion!r}?" if suggestion else ""
        super().__init__(f"there is no {kind} {str(name)!r}{hint}")


class ConflictError(BeatfoldError):
    """A change contradicts what is already stored."""


class StudyClosedError(ConflictError):
    """A change would alter the data of a closed study."""

    def __init__(self, study_id: str) -> None:
        super().__init__(
            f"the study {study_id!r} is closed, so its data cannot change; an admin can reopen it"
        )


class DoubtfulChangeError(ConflictError):
    """A change is probably a mistake, and the caller asked to be stopped from making those."""


class DatabaseError(BeatfoldError):
    """The database cannot be reached, started or used by this release."""
