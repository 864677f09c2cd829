"""The shipped weights, and the results of a few simulated pigs, as of this analysis version.

`python -m tests.analysis.pinned` records them again.
"""

import hashlib
import json
import math
from datetime import UTC, datetime
from pathlib import Path

import beatfold
from beatfold.analysis.core.result import ANALYSIS_VERSION
from beatfold.simulation.pig import Pig, simulate

FILE = Path(__file__).with_suffix(".json")
TOLERANCE = 1e-3  # processors and BLAS libraries round differently

CASES = {
    "robust": (Pig("pinned", seed=1), {}),
    "paper": (Pig("pinned", seed=1), {"method": "paper"}),
    "paper-2025": (Pig("pinned", seed=1), {"method": "paper-2025"}),
    "denoised": (Pig("pinned", seed=2, heart_failure=True), {"denoiser": "pca"}),
    "strain": (Pig("pinned", seed=3, implant="strain"), {}),
    "force": (Pig("pinned", seed=4, implant="force"), {}),
}


def weights():
    files = sorted((Path(beatfold.__file__).parent / "models" / "shipped").glob("*.npz"))
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files}


def results():
    found = {}
    for case, (pig, settings) in CASES.items():
        analysis = beatfold.analyze(simulate(pig, datetime(2026, 3, 2, 4, tzinfo=UTC)).recording, **settings)
        markers = analysis.markers.model_dump(exclude_none=True)
        found[case] = {
            "rejection": analysis.rejection and analysis.rejection.reason.value,
            "beats": len(analysis.beats_s),
            **{name: float(f"{v:.6g}") if isinstance(v, float) else v for name, v in markers.items()},
        }
    return found


def moved(before, now):
    """A line for each recorded value that is now another. A new marker moves no trend."""
    return [
        f"{case} {name}: {value} is now {now[case].get(name)}"
        for case, values in before.items()
        for name, value in values.items()
        if not _same(value, now[case].get(name))
    ]


def _same(first, second):
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=TOLERANCE, abs_tol=1e-9)
    return first == second


def recorded():
    return json.loads(FILE.read_text())


if __name__ == "__main__":
    pins = {"version": ANALYSIS_VERSION, "weights": weights(), "results": results()}
    FILE.write_text(json.dumps(pins, indent=1) + "\n")
