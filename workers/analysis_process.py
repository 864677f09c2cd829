"""An analysis process. It does one claim at a time for the service that started it, and dies with it.

The kernel enforces its time limits, so they hold inside native code too.
"""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from sqlalchemy import Engine, exc

from beatfold.allocator import keep_freed_memory
from beatfold.logs import configure_logs, describe, log_context
from beatfold.store.db.database import is_outage
from beatfold.store.jobs.claims import Claim
from beatfold.store.metrics.counters import Cause
from beatfold.store.samples import stores
from workers import job
from workers.connections import connect_worker
from workers.messages import Failed, Outcome, ProcessConfig

log = logging.getLogger("workers.analysis_process")


def main() -> None:
    # A service manager signals every process. Ours says when to stop, once the running job is done.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # a terminal may otherwise stop us for logging to it
    for alarm in (signal.SIGALRM, signal.SIGPROF):
        signal.signal(alarm, signal.SIG_DFL)
    keep_freed_memory()
    threading.Thread(target=_die_with_service, daemon=True).start()

    with Connection(int(sys.argv[1])) as pipe, suppress(EOFError, ConnectionError):
        config: ProcessConfig = pipe.recv()
        configure_logs(config.log_level)
        engine = stores.writing_to(connect_worker(config.database_url, pool_size=1), config.samples_url)
        gc.freeze()  # the libraries' objects live for good, so no collection need walk them
        pipe.send(None)
        while True:
            pipe.send(attempt(engine, pipe.recv(), config))


def attempt(engine: Engine, claim: Claim, config: ProcessConfig) -> Outcome:
    # Only the analysis is held to the clock, since the rest may be waiting for Postgres.
    with log_context(recording_id=claim.recording_id), _fatal_after(signal.ITIMER_PROF, config.timeout_s):
        try:
            return job.complete(
                engine,
                claim,
                publish_result=config.publish_results,
                time_limit=lambda: _fatal_after(signal.ITIMER_REAL, config.timeout_s),
            )
        except Exception as error:
            if _is_database_fault(error):
                return Failed(Cause.INTERRUPTED, describe(error))
            log.exception("the analysis raised an error")
            return Failed(Cause.ERROR, describe(error))


def _is_database_fault(error: Exception) -> bool:
    """Beside an outage, a missing column or grant would fail every recording alike."""
    return is_outage(error) or isinstance(error, exc.ProgrammingError | exc.InterfaceError)


@contextmanager
def _fatal_after(timer: int, limit_s: float) -> Iterator[None]:
    signal.setitimer(timer, limit_s)
    try:
        yield
    finally:
        signal.setitimer(timer, 0)


def _die_with_service() -> None:
    """The service never writes to our input. The kernel closes it, however the service ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main()
