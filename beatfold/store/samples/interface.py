"""What a place for samples outside Postgres has to do."""

from collections.abc import Iterator
from typing import Protocol


class ObjectStore(Protocol):
    """Holds one container under each key. A key is written once, and is never used again.

    Every method may be called from any thread, returns within a minute, and raises `StoreOutageError` when
    the store cannot be reached, refuses the request or is full.
    """

    def is_set_up(self) -> bool:
        """False if `set_up` has yet to be called for this place. It makes no request."""

    def set_up(self) -> None:
        """Make the place ready for its first object."""

    def put(self, key: str, content: bytes) -> None:
        """Return only when the object would survive a power cut."""

    def get(self, key: str) -> bytes | None:
        """None if the store works, and has no such object."""

    def size(self, key: str) -> int | None:
        """The same, without reading the object."""

    def delete(self, key: str) -> None:
        """An object that is not there is no error."""

    def keys(self) -> Iterator[str]: ...
