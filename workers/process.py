"""The service's handle on one analysis process."""

import os
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Pipe

from beatfold.installation import module_command
from beatfold.store.jobs.claims import Claim
from beatfold.store.metrics.counters import Cause
from workers.messages import Failed, Outcome, ProcessConfig

COMMAND = module_command("workers.analysis_process")

# A process ends itself when an analysis overruns. Silence for this many times as long is something else:
# a database that does not answer, or a process that was stopped.
SILENCE_FACTOR = 3

_READY_POLL_S = 0.1

_ENVIRONMENT = {
    # The arrays are small, so more BLAS threads only spin.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}


class StartError(Exception):
    """The process ended before it was ready."""


class AnalysisProcess:
    """Whatever a recording does to this process, the service and the other recordings are unharmed."""

    def __init__(self, config: ProcessConfig) -> None:
        self._timeout_s = config.timeout_s
        self._pipe, theirs = Pipe()
        with theirs:
            # In a process group of its own, so that Ctrl-C reaches only the service.
            self._process = subprocess.Popen(
                [*COMMAND, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_ENVIRONMENT | os.environ,
                process_group=0,
            )
        self._killed = False
        with suppress(ConnectionError):
            self._pipe.send(config)

    def await_ready(self, give_up: Callable[[], bool]) -> None:
        try:
            while not give_up():
                if self._pipe.poll(_READY_POLL_S):
                    self._pipe.recv()
                    return
        except (EOFError, ConnectionError):
            raise StartError(f"an analysis process {self._ending()} while it started") from None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, claim: Claim) -> Outcome:
        """Blocks until the claim is done, or the process is dead."""
        try:
            self._pipe.send(claim)
            if self._pipe.poll(SILENCE_FACTOR * self._timeout_s):
                outcome: Outcome = self._pipe.recv()
                return outcome
            self.kill()
            self._process.wait()
            return Failed(Cause.INTERRUPTED, "the analysis process stopped answering")
        except (EOFError, ConnectionError):
            ending = self._ending()

        if self._killed:
            return Failed(Cause.INTERRUPTED, "the service is stopping")
        if -self._process.returncode in (signal.SIGALRM, signal.SIGPROF):
            return Failed(Cause.TIMEOUT, f"the analysis took longer than {self._timeout_s:g} s")
        return Failed(Cause.CRASH, f"the analysis process {ending}")

    def kill(self) -> None:
        """May be called from another thread. The running job then counts as interrupted."""
        self._killed = True
        self._process.kill()

    def close(self) -> None:
        with self._pipe, self._process:
            self.kill()

    def _ending(self) -> str:
        status = self._process.wait()
        if status >= 0:
            return f"exited with status {status}"
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
