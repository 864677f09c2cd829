"""The libraries that only training needs."""

from collections.abc import Iterator
from contextlib import contextmanager

from beatfold.errors import BeatfoldError

_TRAINING_LIBRARIES = frozenset({"jax", "jaxlib", "optax", "sklearn", "tensorly"})


@contextmanager
def train_extra() -> Iterator[None]:
    """Around imports: turns a missing training library into a plain message."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library not in _TRAINING_LIBRARIES:
            raise
        raise BeatfoldError(
            f"training needs {library}, which is not installed; "
            "run `pip install '.[train]'` in Beatfold's folder"
        ) from None
