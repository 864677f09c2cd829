"""The messages between a worker service and its analysis processes."""

from dataclasses import dataclass, field

from beatfold.store.metrics.counters import Cause, Count


@dataclass(frozen=True)
class ProcessConfig:
    """Sent once, by pipe, since a command line would show the password to everyone."""

    database_url: str = field(repr=False)
    samples_url: str | None
    timeout_s: float
    publish_results: bool
    log_level: str


@dataclass(frozen=True)
class Finished:
    """Postgres has the analysis, or else the claim was lost and the work is someone else's."""

    timings: tuple[Count, ...]


@dataclass(frozen=True)
class Failed:
    cause: Cause
    error: str


Outcome = Finished | Failed
