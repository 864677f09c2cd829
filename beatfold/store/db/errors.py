"""What the store refuses."""

from uuid import UUID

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


class StoreOutageError(BeatfoldError):
    """The folder or bucket of the samples cannot be used now. The same request may succeed later."""


class DamagedSamplesError(BeatfoldError):
    """A stored container is missing, or is not what was uploaded."""

    def __init__(self, recording_id: UUID, cause: str) -> None:
        super().__init__(f"the samples of the recording {recording_id} cannot be read from {cause}")
        self.recording_id = recording_id
        self.cause = cause
