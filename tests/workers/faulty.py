"""The real worker with an analysis that does what a recording's channel is named: crash, hang and so on.

Run with a number, it is an analysis process. With anything else, it is the `beatfold` command.
"""

import os
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

COMMAND = (sys.executable, "-P", __file__)


def analyze(recording, settings, on_stage):
    from beatfold.analysis.core.markers import Markers
    from beatfold.analysis.core.result import ANALYSIS_VERSION, Analysis

    signs = Path(os.environ["FAULTY_SIGNS"])
    fault = recording.channels[0].name
    with (signs / fault).open("a") as tries:
        print(os.getpid(), file=tries)

    if not (signs / "cured").exists():
        if fault == "raise":
            raise ValueError("a bug\0 in postgresql://me:hunter2@db\nand more")
        if fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "freeze":
            os.kill(os.getpid(), signal.SIGSTOP)
        if fault == "kill the service":
            os.kill(os.getppid(), signal.SIGKILL)
    while fault in ("hang", "kill the service") and not (signs / "cured").exists():
        time.sleep(0.05)
    if fault == "slow":
        time.sleep(0.5)

    found = {"beats_s": (), "beat_source": None, "markers": Markers()}
    return Analysis(accepted=True, rejection=None, settings=settings, version=ANALYSIS_VERSION, **found)


if __name__ == "__main__":
    if sys.argv[1].isdigit():
        sys.modules["beatfold.analysis.pipeline"] = SimpleNamespace(
            run_stages=lambda *given: SimpleNamespace(analysis=analyze(*given))
        )
        from workers.analysis_process import main
    else:
        from beatfold_cli.main import main
        from workers import process

        process.COMMAND = COMMAND
    main()
