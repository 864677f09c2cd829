"""The pressure in the left ventricle and in the aorta, in mmHg, with every measure of it known.

The shapes are formulas and no model of a circulation, so that the truth is exact.
"""

from dataclasses import dataclass

import numpy as np

from beatfold.recording import Floats


@dataclass(frozen=True)
class Circulation:
    """The defaults are a resting pig's."""

    systolic_mmhg: float = 115.0
    aortic_diastolic_mmhg: float = 75.0
    end_diastolic_mmhg: float = 9.0
    asymptote_mmhg: float = 0.0  # what the relaxing ventricle would fall to, if it did not fill
    upstroke_s: float = 0.09
    systole_s: float = 0.28  # from end-diastole to the steepest fall
    tau_s: float = 0.035
    dicrotic_share: float = 0.12  # of the aortic pulse

    @property
    def dpdt_max_mmhg_s(self) -> float:
        return np.pi / 2 * (self.systolic_mmhg - self.end_diastolic_mmhg) / self.upstroke_s

    @property
    def dpdt_min_mmhg_s(self) -> float:
        return -(self.closing_mmhg - self.asymptote_mmhg) / self.tau_s

    @property
    def closing_mmhg(self) -> float:
        """The ventricle's pressure at its steepest fall."""
        return 0.55 * self.systolic_mmhg


def ventricular_pressure(time_s: Floats, beats_s: Floats, heart: Circulation) -> Floats:
    """Half a cosine up from each beat, a power law down to the steepest fall, and an exponential from there.

    Filling starts below the end-diastolic pressure, and brings the ventricle back to that by the next beat.
    """
    since_s, cycle_s = _place(time_s, beats_s)
    pulse = heart.systolic_mmhg - heart.end_diastolic_mmhg
    rising = heart.end_diastolic_mmhg + pulse * np.sin(np.pi / 2 * since_s / heart.upstroke_s) ** 2

    # The power makes the slope continuous at the steepest fall.
    ejection_s, drop = heart.systole_s - heart.upstroke_s, heart.systolic_mmhg - heart.closing_mmhg
    power = -heart.dpdt_min_mmhg_s * ejection_s / drop
    ejecting = heart.systolic_mmhg - drop * ((since_s - heart.upstroke_s) / ejection_s).clip(0, 1) ** power

    excess = heart.closing_mmhg - heart.asymptote_mmhg
    relaxing = heart.asymptote_mmhg + excess * np.exp(-(since_s - heart.systole_s).clip(0) / heart.tau_s)
    opens_s = heart.systole_s + heart.tau_s * np.log(
        excess / (heart.end_diastolic_mmhg + 2 - heart.asymptote_mmhg)
    )
    filled = np.sin(np.pi / 2 * ((since_s - opens_s) / np.maximum(cycle_s - opens_s, 1e-3)).clip(0, 1)) ** 2
    filling = relaxing + (heart.end_diastolic_mmhg - relaxing) * filled
    phases = [since_s < heart.upstroke_s, since_s < heart.systole_s]
    return np.asarray(np.select(phases, [rising, ejecting], filling))


def arterial_pressure(time_s: Floats, beats_s: Floats, heart: Circulation) -> Floats:
    """Half a cosine up from each beat, then a run-off with a dicrotic wave, down to the diastolic level."""
    since_s, cycle_s = _place(time_s, beats_s)
    rising = np.sin(np.pi / 2 * since_s / heart.upstroke_s) ** 2

    progress = ((since_s - heart.upstroke_s) / (cycle_s - heart.upstroke_s)).clip(0, 1)
    run_off = (1 - progress) * np.exp(-progress) * (1 + 0.2 * (1 - np.exp(-10 * progress)))
    phase = (since_s - heart.systole_s) / (0.14 * heart.systole_s)
    dicrotic = heart.dicrotic_share * phase * np.exp(0.5 - phase**2 / 2)

    shape = np.where(
        since_s < heart.upstroke_s, rising, run_off + dicrotic * np.minimum(4 * (1 - progress), 1)
    )
    return heart.aortic_diastolic_mmhg + (heart.systolic_mmhg - heart.aortic_diastolic_mmhg) * shape


def _place(time_s: Floats, beats_s: Floats) -> tuple[Floats, Floats]:
    """The time since the last beat, and the length of that cycle. The beats must reach past both ends."""
    last = np.searchsorted(beats_s, time_s, side="right") - 1
    return time_s - beats_s[last], np.diff(beats_s)[last]
