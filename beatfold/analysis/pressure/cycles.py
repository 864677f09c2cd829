"""What each cycle of a pressure measures, from one pulse's peak over the next. Times are a pig's."""

import numpy as np
from numpy.typing import NDArray

from beatfold.analysis.pressure.pulses import RATE_HZ, PulseTrain
from beatfold.dsp import epochs
from beatfold.recording import Floats

# `run_off` is how far the pressure still falls from mid-diastole to end-diastole, as a share of the pulse.
CYCLE = np.dtype(
    [
        (name, np.float32)
        for name in (
            "systolic",
            "diastolic",
            "mean",
            "run_off",
            "end_diastolic",
            "dpdt_max",
            "dpdt_min",
            "tau_s",
            "tau_raff_s",
        )
    ]
)

_END_DIASTOLE_SHARE = 0.1  # of dP/dt max, as is usual where no ECG places end-diastole
_RELAXED_MMHG = 5.0  # over the next end-diastolic pressure; about there the mitral valve opens
_FEWEST_FOR_TAU = 5  # samples, for a line with two parameters
_LEAST_TAU_FIT = 0.9  # Pearson's r of that line; below it the fall is no exponential
_LONGEST_RAFF_SHARE = 4.0  # of the fitted span; a flatter curve does not show its asymptote
_LONGEST_CYCLE_S = 6.0  # 10 bpm; a longer wait is a pause

_CLIPPED_S = 0.016  # a real peak is not exactly level for so long
_CLIPPED_CORNER = 0.01  # of the pulse: its rise within that time before the level starts


def measure_cycles(train: PulseTrain) -> NDArray[np.void]:
    """A row of `CYCLE` for each pulse. NaN for one that lacks a neighbour, or touches a lost stretch."""
    rows = np.full(len(train.peaks), np.nan, CYCLE)
    pressure, slope = train.pressure, train.slope
    rises, peaks = train.upstrokes.tolist(), train.peaks.tolist()
    ends = [_end_diastole(slope, *span) for span in zip([0, *peaks[:-1]], rises, strict=True)]

    for index in range(1, len(rows) - 1):
        first, rise, end = peaks[index - 1], rises[index], rises[index + 1]
        if not first < rise < end <= rise + _LONGEST_CYCLE_S * RATE_HZ or train.lost[first:end].any():
            continue

        systolic, diastolic = pressure[rise:end].max(), pressure[first:rise].min()
        fall = rise + int(slope[rise:end].argmin())
        next_diastole = pressure[ends[index + 1]]
        relaxation = slice(fall, _relaxed(pressure, fall, end, next_diastole + _RELAXED_MMHG))
        rows[index] = (
            systolic,
            diastolic,
            pressure[rise:end].mean(),
            (pressure[(fall + end) // 2] - next_diastole) / (systolic - diastolic),
            pressure[ends[index]],
            slope[rise],
            slope[fall],
            *_time_constants_s(pressure[relaxation], slope[relaxation]),
        )
    return rows


def is_clipped(raw: Floats, rate_hz: float, pulse_count: int) -> bool:
    """Whether most pulses run into the recorder's upper limit, and so have a level top with a corner."""
    length = max(round(_CLIPPED_S * rate_hz), 3)
    top, bottom = np.fmax.reduce(raw), np.fmin.reduce(raw)
    starts = np.flatnonzero((raw[1:] == top) & (raw[:-1] != top)) + 1
    around = epochs.cut(raw, starts - length, 2 * length, hold_ends=True)
    cut_off = (around[:, length:] == top).all(axis=1) & (
        top - around[:, 0] > _CLIPPED_CORNER * (top - bottom)
    )
    return bool(cut_off.sum() > pulse_count / 2)


def _end_diastole(slope: Floats, first: int, rise: int) -> int:
    slow = np.flatnonzero(slope[first:rise] < _END_DIASTOLE_SHARE * slope[rise])
    return first + int(slow[-1]) if len(slow) else first


def _relaxed(pressure: Floats, fall: int, end: int, level: float) -> int:
    """The first sample after the steepest fall that is under `level`, or else the lowest."""
    under = pressure[fall:end] < level
    return fall + int(under.argmax() if under.any() else pressure[fall:end].argmin())


def _time_constants_s(pressure: Floats, slope: Floats) -> tuple[float, float]:
    """Weiss et al. (1976) fit ln P against time. Raff and Glantz (1981) fit dP/dt against P."""
    if len(pressure) < _FEWEST_FOR_TAU:
        return np.nan, np.nan
    time_s = np.arange(len(pressure)) / RATE_HZ
    weiss = _decay_s(time_s, np.log(pressure)) if pressure.min() > 0 else np.nan
    raff = _decay_s(pressure, slope)
    return weiss, raff if raff < _LONGEST_RAFF_SHARE * time_s[-1] else np.nan


def _decay_s(x: Floats, y: Floats) -> float:
    """Minus one over the slope of y against x, or NaN if they do not follow a falling line."""
    x, y = x - x.sum() / len(x), y - y.sum() / len(y)
    product = float(x @ y)
    return float(-(x @ x) / product) if product < -_LEAST_TAU_FIT * np.sqrt((x @ x) * (y @ y)) else np.nan
