"""Stretches in which the pulses stop and the pressure runs down."""

from collections.abc import Sequence

import numpy as np

from beatfold.analysis.core.findings import Finding, FindingKind
from beatfold.analysis.core.species import RHYTHM_LIMITS, Species
from beatfold.analysis.pressure.measures import PressureTrace

# Where the pressure must end up, in pulses above the usual diastolic pressure. A blocked catheter stays near
# the mean. Without beats an artery empties, and a ventricle stays relaxed.
_ARTERY_LEVEL, _VENTRICLE_LEVEL = -0.2, 0.25
_JUDGED_S = 10.0  # at most, at the end of the stretch


def pulseless_findings(traces: Sequence[PressureTrace], species: Species) -> list[Finding]:
    """Of the first channel with pulses.

    None is clear: fibrillation looks like asystole here, and so does a catheter that has come out.
    """
    trace = next((trace for trace in traces if len(trace.beats)), None)
    if trace is None:
        return []

    limits = RHYTHM_LIMITS[species]
    edges_s = np.concatenate([[0], trace.beats.times_s, [trace.channel.duration_s]]).round(3)
    findings = []
    for index in np.flatnonzero(np.diff(edges_s) >= limits.pause_s):
        start_s, end_s = edges_s[index : index + 2].tolist()
        if _runs_down(trace, max((start_s + end_s) / 2, end_s - _JUDGED_S), end_s):
            kind = FindingKind.ASYSTOLE if end_s - start_s >= limits.asystole_s else FindingKind.PAUSE
            findings.append(Finding(kind=kind, start_s=start_s, end_s=end_s, clear=False))
    return findings


def _runs_down(trace: PressureTrace, start_s: float, end_s: float) -> bool:
    """A gap or a constant fill value is no evidence."""
    systolic, diastolic = trace.usual("systolic"), trace.usual("diastolic")
    values = trace.channel.window(start_s, end_s).values()
    if systolic is None or diastolic is None or len(values) < 2 or not np.isfinite(values).all():
        return False

    low, high = np.percentile(values, [5, 95])
    level = _VENTRICLE_LEVEL if trace.is_ventricular else _ARTERY_LEVEL
    return bool(low < high < diastolic + level * (systolic - diastolic))
