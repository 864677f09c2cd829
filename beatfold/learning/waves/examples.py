"""Training examples: people's beats, reshaped into those of other hearts.

Each wave gets a duration and a size of its own, and the heart rate is drawn apart from them all. So the
only way to the marks is to read the waves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from beatfold.analysis.waves.mean_beat import FRAME, RATE_HZ
from beatfold.analysis.waves.network import features
from beatfold.dsp.epochs import Frame
from beatfold.learning.waves.sources import FINE_TIMES_S, MarkedBeat
from beatfold.models.layers import Array
from beatfold.recording import Floats

P_ONSET, P_END, QRS_ONSET, QRS_END, T_PEAK, T_END = range(6)

_CANVAS = Frame(RATE_HZ, lead=352, count=768)  # so long that no neighbour wraps round into the frame
_TIMES_S = _CANVAS.times_s
_HZ = fft.rfftfreq(_CANVAS.count, 1 / RATE_HZ).astype(np.float32).clip(0.01)

# The shares of the examples. The rest are drawn from smooth curves.
_UNMARKED, _WHOLE, _REBUILT = 0.06, 0.36, 0.40

_VISIBLE = 0.012  # of the QRS's height: a rebuilt wave is either larger than this, or absent


@dataclass(frozen=True)
class _BeatDraft:
    """One beat at `_TIMES_S`. With a `cycle_s`, its neighbours are still to be added."""

    values: Floats
    marks_s: Floats
    presence: tuple[float, float]  # of P and T: 1, 0, or NaN if unknown
    cycle_s: float | None = None


class WaveExamples:
    def __init__(self, beats: Sequence[MarkedBeat], rng: np.random.Generator) -> None:
        self._rng = rng
        self._marked = [beat for beat in beats if (np.diff(beat.marks_s[QRS_ONSET:]) > 0).all()]
        self._with_p = [beat for beat in self._marked if (np.diff(beat.marks_s) > 0).all()]
        self._unmarked = [beat for beat in beats if np.isnan(beat.marks_s).all()] or self._marked
        self._leads: dict[str, list[MarkedBeat]] = {}
        for beat in self._marked:
            self._leads.setdefault(beat.subject, []).append(beat)

    def batch(self, size: int) -> tuple[Array, Array, Array]:
        """The network's inputs, the marks in seconds, and the presence of P and T. Unknowns are NaN."""
        drafts = [self._draft() for _ in range(size)]
        shifts_s = self._rng.normal(0, 0.012, (size, 1))  # the detector may time a beat at another wave
        beats = self._recorded(drafts, shifts_s)

        marks_s = np.array([draft.marks_s for draft in drafts]) + shifts_s
        marks_s[(marks_s < FRAME.times_s[0]) | (marks_s > FRAME.times_s[-1])] = np.nan
        presence = np.array([draft.presence for draft in drafts], np.float32)
        return features(beats), marks_s.astype(np.float32), presence

    def _draft(self) -> _BeatDraft:
        choice = self._rng.random()
        if choice < _UNMARKED:
            return self._whole(self._pick(self._unmarked))
        if choice < _UNMARKED + _WHOLE:
            return self._whole(self._lead())
        return self._rebuilt(self._lead()) if choice < _UNMARKED + _WHOLE + _REBUILT else self._drawn()

    def _lead(self) -> MarkedBeat:
        """A real lead, or one that lies between two leads of a person."""
        beat = self._pick(self._marked)
        if self._rng.random() < 0.65:
            return beat
        other, share = self._pick(self._leads[beat.subject]), self._rng.uniform(0, 0.45)
        lag_s = (other.marks_s - beat.marks_s)[[QRS_ONSET, QRS_END]].mean()
        moved = np.interp(FINE_TIMES_S + lag_s, FINE_TIMES_S, other.values)
        moved *= np.sign(moved @ (beat.values - beat.values.mean()))
        marks_s = beat.marks_s + share * np.nan_to_num(other.marks_s - lag_s - beat.marks_s)
        if (np.diff(marks_s) <= 0).any():
            return beat
        return MarkedBeat(
            beat.subject, (1 - share) * beat.values + share * moved, marks_s, beat.has_p, beat.cycle_s
        )

    def _whole(self, beat: MarkedBeat) -> _BeatDraft:
        """The beat with its real neighbours, played at another speed."""
        speed = self._between(0.87, 1.15) if self._rng.random() < 0.65 else self._between(0.85, 2.1)
        values = np.interp(_TIMES_S * speed, FINE_TIMES_S, beat.values)
        has_t = 1.0 if np.isfinite(beat.marks_s[T_END]) else np.nan
        return _BeatDraft(values, beat.marks_s / speed, (beat.has_p, has_t))

    def _rebuilt(self, beat: MarkedBeat) -> _BeatDraft:
        """One person's QRS and T behind another's P wave, each with a new length and size."""
        rng, old = self._rng, beat.marks_s
        scale = self._between(0.5, 1.15)
        qrs_scale, st_scale = scale * self._between(0.65, 1.35), scale * self._between(0.65, 1.5)
        plateau_s = rng.uniform(0, 0.25) * (rng.random() < 0.3)  # a pig's or a dog's long, flat ST segment
        new = old * qrs_scale
        new[T_PEAK] = new[QRS_END] + (old[T_PEAK] - old[QRS_END]) * st_scale + plateau_s
        new[T_END] = new[T_PEAK] + (old[T_END] - old[T_PEAK]) * scale * self._between(0.65, 1.4)

        # The beat is followed until the next P wave may start, and fades from there.
        tail_s = float(np.clip(beat.cycle_s - 0.26 - old[T_END], 0.01, 0.2))
        rise_s = 0.5 * (old[T_PEAK] - old[QRS_END])
        old_s = [*old[QRS_ONSET:T_PEAK], old[T_PEAK] - rise_s, *old[T_PEAK:], old[T_END] + tail_s]
        new_s = [*new[QRS_ONSET:T_PEAK], new[T_PEAK] - rise_s * st_scale, *new[T_PEAK:], new[T_END] + tail_s]
        values = self._warped(beat, old_s, new_s)

        t_size = np.ptp(values[(new[QRS_END] < _TIMES_S) & (new[T_END] + 0.01 > _TIMES_S)])
        has_t = rng.random() > 0.04
        t_gain = max(self._between(0.4, 2.2), 2 * _VISIBLE / (t_size + 1e-3)) * rng.choice([1, 1, -1]) * has_t
        values *= np.interp(_TIMES_S, [new[QRS_END], new[QRS_END] + 0.05 * st_scale], [1, t_gain])
        if has_t and rng.random() < 0.2:  # ischaemia
            corners_s = [new[QRS_END] - 0.025 * qrs_scale, *new[QRS_END:]]
            values += rng.normal(0, 0.15) * np.interp(_TIMES_S, corners_s, [0, 1, rng.uniform(0.5, 1.2), 0])

        has_p = rng.random() > 0.12
        if has_p:
            atrial = self._pick(self._with_p)
            p_onset_s, p_end_s, qrs_onset_s = atrial.marks_s[:QRS_END]
            new[P_END] = new[QRS_ONSET] - (qrs_onset_s - p_end_s) * scale * self._between(0.6, 2.8)
            new[P_END] -= self._block_s()
            new[P_ONSET] = new[P_END] - (p_end_s - p_onset_s) * scale * self._between(0.6, 1.25)
            p_wave = self._warped(atrial, list(atrial.marks_s[:QRS_END]), list(new[:QRS_END]))
            p_gain = np.clip(
                self._between(0.5, 3), 1.5 * _VISIBLE / (np.ptp(p_wave) + 1e-3), 0.8 / (np.ptp(p_wave) + 1e-3)
            )
            values += p_wave * p_gain * rng.choice([1, 1, -1])
        return self._finished(values, new, has_p, has_t)

    def _drawn(self) -> _BeatDraft:
        """Shapes that people lack: a dog's brief and biphasic waves, and a rodent's J wave."""
        rng = self._rng
        qrs_s, is_rodent = self._between(0.03, 0.14), rng.random() < 0.3
        onset_s = -qrs_s * rng.uniform(0.35, 0.6)
        end_s = onset_s + qrs_s
        values = self._bump(0.9 * onset_s * rng.uniform(0.6, 1), 0, -0.9 * onset_s * rng.uniform(0.6, 0.75))
        values -= self._between(0.04, 0.6) * self._bump(onset_s, 0.6 * onset_s, 0)
        values -= self._between(0.05, 1.0) * self._bump(0, 0.5 * end_s, end_s)

        t_end_s = end_s + rng.uniform(0.1, 0.35 if is_rodent else 0.6)
        t_onset_s = end_s + (t_end_s - end_s) * (0.1 if is_rodent else rng.uniform(0, 0.82))
        t_peak_s = t_onset_s + (t_end_s - t_onset_s) * (
            rng.uniform(0.3, 0.5) if is_rodent else rng.uniform(0.5, 0.72)
        )
        t_size = self._between(0.03, 0.2 if is_rodent else 0.9) * rng.choice([1, -1])
        values += t_size * self._bump(t_onset_s, t_peak_s, t_end_s)
        if is_rodent and rng.random() < 0.6:
            values += self._between(0.05, 0.4) * self._bump(
                end_s - 0.005, end_s + 0.02, (end_s + 0.04 + t_peak_s) / 2
            )
        elif not is_rodent and rng.random() < 0.3:
            values -= t_size * rng.uniform(0.2, 1) * self._bump(end_s, (t_onset_s + t_peak_s) / 2, t_peak_s)

        p_end_s = onset_s - self._between(0.02, 0.15) - self._block_s()
        p_onset_s = p_end_s - self._between(0.035, 0.12)
        has_p = rng.random() > 0.12
        if has_p:
            p_size, middle_s = self._between(0.025, 0.4) * rng.choice([1, -1]), (p_onset_s + p_end_s) / 2
            values += p_size * self._bump(p_onset_s, middle_s, p_end_s)
            values -= p_size * rng.uniform(0, 0.4) * self._bump(middle_s, p_end_s + 0.02, p_end_s + 0.2)
        return self._finished(
            values, np.array([p_onset_s, p_end_s, onset_s, end_s, t_peak_s, t_end_s]), has_p, True
        )

    def _finished(self, values: Floats, marks_s: Floats, has_p: bool, has_t: bool) -> _BeatDraft:
        """With a heart rate that may put the next P wave on the T wave's end, or far behind it."""
        busy_s = marks_s[T_END] - (marks_s[P_ONSET] if has_p else marks_s[QRS_ONSET] - 0.08)
        cycle_s = max(busy_s * self._between(0.88, 1.3 if self._rng.random() < 0.4 else 3), 0.18)
        if not has_p:
            marks_s[:QRS_ONSET] = np.nan
            values = values + self._flutter(cycle_s) * (self._rng.random() < 0.25)
        if not has_t:
            marks_s[T_PEAK:] = np.nan
        return _BeatDraft(values, marks_s, (float(has_p), float(has_t)), cycle_s)

    def _block_s(self) -> float:
        """What a first-degree block adds to PR, as many drugs do."""
        return self._rng.uniform(0.05, 0.27) if self._rng.random() < 0.18 else 0.0

    def _flutter(self, cycle_s: float) -> Floats:
        """One cycle of a sawtooth that keeps step with the beats, and so survives averaging."""
        phase = 2 * np.pi * max(round(cycle_s / 0.21), 2) * _TIMES_S / cycle_s + self._rng.uniform(
            0, 2 * np.pi
        )
        sawtooth = np.sin(phase) + self._rng.uniform(-0.5, 0.5) * np.sin(2 * phase)
        return np.asarray(self._between(0.015, 0.1) * sawtooth * (1 - np.abs(_TIMES_S) / cycle_s).clip(0))

    def _recorded(self, drafts: Sequence[_BeatDraft], shifts_s: Floats) -> Floats:
        """The beats with their neighbours, an amplifier's filters, and the noise that averaging leaves."""
        rng, size = self._rng, len(drafts)

        def each(low: float, high: float, share: float = 1.0, otherwise: float = 0.0) -> Array:
            drawn = np.exp(rng.uniform(np.log(low), np.log(high), (size, 1)))
            return np.where(rng.random((size, 1)) < share, drawn, otherwise).astype(np.float32)

        spectra = fft.rfft(np.array([draft.values for draft in drafts], np.float32))
        cycles_s = np.array([[draft.cycle_s or 9.0] for draft in drafts], np.float32)
        blur = np.exp(-2 * (np.pi * _HZ * cycles_s * each(0.002, 0.12)) ** 2 - 1e-9).clip(1e-4)
        spectra *= 1 + sum(
            2 * np.cos(2 * np.pi * _HZ * k * cycles_s) * blur**k * (k * cycles_s < 1.6) for k in range(1, 5)
        )

        spectra /= 1 + (_HZ / each(20, 100, 0.3, 1e3)) ** 4
        spectra /= 1 + (each(0.5, 5, 0.12) / _HZ) ** 4
        spectra /= 1 + each(0.1, 1.0, 0.15) / (1j * _HZ)
        turn = (2 * np.pi * _HZ * shifts_s).astype(np.float32)
        spectra *= np.cos(turn) - 1j * np.sin(turn)

        colours = each(0.001, 0.035, 0.5) / (1 + (_HZ / each(20, 150)) ** 2) + each(0.01, 0.3, 0.4) / (
            1 + _HZ**2
        )
        colours += each(0.005, 0.06, 0.15) / (1 + (_HZ - 6) ** 2 / 4)  # fibrillating atria, or a tremor
        white = rng.standard_normal((size, 2 * len(_HZ)), np.float32).view(np.complex64)
        spectra += white * colours * (_CANVAS.count / 2) ** 0.5

        beats = fft.irfft(spectra)[:, _CANVAS.lead - FRAME.lead :][:, : FRAME.count]
        return np.asarray(beats * rng.choice([-1, 1], (size, 1)))

    def _warped(self, beat: MarkedBeat, old_s: list[float], new_s: list[float]) -> Floats:
        """The part of a beat between the knots `old_s`, moved to `new_s`. It starts at 0, and fades after."""
        values = np.interp(np.interp(_TIMES_S, new_s, old_s), FINE_TIMES_S, beat.values)
        return np.asarray((values - values[0]) * np.interp(_TIMES_S, [new_s[-1], new_s[-1] + 0.25], [1, 0]))

    def _bump(self, onset_s: float, peak_s: float, end_s: float) -> Floats:
        phase = np.interp(_TIMES_S, [onset_s, peak_s, end_s], [0, np.pi / 2, np.pi]).astype(np.float32)
        return np.asarray(np.abs(np.sin(phase)) ** self._rng.uniform(1.2, 2), float)

    def _pick(self, beats: Sequence[MarkedBeat]) -> MarkedBeat:
        return beats[int(self._rng.random() * len(beats))]

    def _between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(low * (high / low) ** self._rng.random())
