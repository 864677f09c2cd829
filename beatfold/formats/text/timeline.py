"""From a column of times to evenly spaced samples.

Times that are even but for their rounding leave the samples untouched. Times that are truly uneven are
interpolated. In both cases a long step is a gap. A logger may stamp many rows alike, so only the rows at
which the time changes count; these are the anchors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from beatfold.errors import FormatError
from beatfold.formats.contents import Samples, Signal
from beatfold.formats.gaps import check_sparseness, with_gaps
from beatfold.formats.spill import Column
from beatfold.recording import Floats

Rows = NDArray[np.int64]

# One lost row doubles a step, and rounding the times stretches one by half at most.
_GAP_FACTOR = 1.51
_USUAL_STEP_QUANTILE = 0.9
_JITTER_STEPS = 0.1  # less than this is not worth the smoothing of an interpolation
_RATE_TOLERANCE = 0.02
_INDEX_EVERY = 1024
_HOUR_S = 3600
_RESOLUTIONS_S = tuple(10.0**-digits for digits in range(8))


@dataclass(frozen=True)
class _Steps:
    """From each anchor of one block to the next."""

    rows: Rows
    times: Floats
    is_gap: NDArray[np.bool_]
    is_regular: NDArray[np.bool_]


class RowTimes:
    """`times` are seconds, with NaN where a row has none. `given_hz` is the rate that is expected."""

    def __init__(self, times: Column, given_hz: float | None) -> None:
        self._times = times
        mean_hz, resolution_s = self._survey()
        if given_hz and abs(mean_hz / given_hz - 1) > _RATE_TOLERANCE:
            raise FormatError(
                f"its times give a rate of {mean_hz:.6g} Hz, not {given_hz:g}; leave out --rate, "
                "or set the times aside with --channel NAME=other"
            )

        round_hz = [round(mean_hz), 1 / float(f"{1 / mean_hz:.2g}"), round(mean_hz, 1), round(mean_hz, 2)]
        near_hz = [float(rate) for rate in round_hz if abs(rate / mean_hz - 1) < _RATE_TOLERANCE]
        tolerance_s = 1.01 * max(min(resolution_s, 1 / mean_hz), _JITTER_STEPS / mean_hz)

        # The mean rate comes from two rounded times, so it is allowed the error of both.
        candidates = [(rate, tolerance_s) for rate in dict.fromkeys([given_hz, *near_hz]) if rate]
        for rate_hz, allowed_s in [*candidates, (mean_hz, 2 * tolerance_s)]:
            if self._is_even(rate_hz, allowed_s):
                self.rate_hz, self.is_even = rate_hz, True
                break
        else:
            self.rate_hz, self.is_even = given_hz or next(iter(near_hz), mean_hz), False

        last_rows = np.append(self._firsts[1:], len(times)) - 1
        self._starts_s = self._head_times - (self._head_rows - self._firsts) / self.rate_hz
        self._ends_s = self._tail_times + (last_rows - self._tail_rows) / self.rate_hz
        self.first_s = float(self._starts_s[0])
        check_sparseness(len(times), (float(self._ends_s[-1]) - self.first_s) * self.rate_hz)

    def place(self, signal: Signal) -> Signal:
        """A signal with one sample for each row, as one that is evenly spaced from `first_s`."""
        signal = replace(signal, rate_hz=self.rate_hz)
        if self.is_even:
            return with_gaps(signal, self._firsts, self._starts_s - self.first_s)

        count = math.floor((self._ends_s[-1] - self.first_s) * self.rate_hz + 1e-6) + 1
        return replace(signal, count=count, fetch=lambda first, last: self._interpolate(signal, first, last))

    def _steps(self) -> Iterator[_Steps]:
        rows, times, after_gap = np.empty(0, np.int64), np.empty(0), True
        for first_row, block in self._times.blocks():
            rows, times = _anchors(
                np.append(rows[-1:], first_row + np.arange(len(block))), np.append(times[-1:], block)
            )
            if len(rows) < 2:
                continue

            steps_s, row_counts = np.diff(times), np.diff(rows)
            if (back := np.flatnonzero(steps_s < 0)).size:
                raise _going_back(int(rows[back[0] + 1]), float(-steps_s[back[0]]))
            is_gap = _is_long(steps_s) & _is_long(steps_s / row_counts)

            # A stretch may begin at any moment within its first stamp, which therefore tells no rate.
            opens = np.append(after_gap, is_gap[:-1])
            after_gap = bool(is_gap[-1])
            yield _Steps(rows, times, is_gap, ~is_gap & ~(opens & (row_counts > 1)))

    def _survey(self) -> tuple[float, float]:
        """Find the stretches between gaps. Gives the mean rate within them and the times' resolution."""
        firsts: list[Rows] = []
        opening_times, index_rows, index_times, ends = [], [], [], []
        row_count, elapsed_s, resolution_s = 0, 0.0, 0.0
        for steps in self._steps():
            if not firsts:
                firsts, opening_times = [steps.rows[:1]], [steps.times[:1]]
            firsts.append(steps.rows[1:][steps.is_gap])
            opening_times.append(steps.times[1:][steps.is_gap])
            index_rows.append(steps.rows[:-1:_INDEX_EVERY].copy())
            index_times.append(steps.times[:-1:_INDEX_EVERY].copy())

            edges = np.flatnonzero(np.diff(steps.is_regular, prepend=False, append=False))
            ends.append((steps.rows[edges], steps.times[edges]))
            row_count += int(np.diff(steps.rows[edges])[::2].sum())
            elapsed_s += float(np.diff(steps.times[edges])[::2].sum())
            resolution_s = max(resolution_s, _resolution_s(steps.times[-256:]))

        if not (row_count and 1e-7 < elapsed_s / row_count < 1e7):
            raise FormatError(
                "its times give no rate; set them aside with --channel NAME=other, and give --rate"
            )

        self._firsts = np.concatenate(firsts)
        self._index_rows, self._index_times = np.concatenate(index_rows), np.concatenate(index_times)

        # Each stretch's first and last anchor of a regular step; without one, the anchor that opens it.
        self._head_rows, self._head_times = self._firsts.copy(), np.concatenate(opening_times)
        self._tail_rows, self._tail_times = self._head_rows.copy(), self._head_times.copy()
        self._firsts[0] = 0
        rows, times = (np.concatenate(part) for part in zip(*ends, strict=True))
        stretches, head = np.unique(self._stretch_of(rows), return_index=True)
        tail = np.append(head[1:], len(rows)) - 1
        self._head_rows[stretches], self._head_times[stretches] = rows[head], times[head]
        self._tail_rows[stretches], self._tail_times[stretches] = rows[tail], times[tail]
        return row_count / elapsed_s, resolution_s

    def _stretch_of(self, rows: Rows) -> Rows:
        return np.searchsorted(self._firsts, rows, "right") - 1

    def _is_even(self, rate_hz: float, allowed_s: float) -> bool:
        """Whether each anchor is where this rate puts it, counted from the head of its stretch."""
        for steps in self._steps():
            rows, times = steps.rows[1:][steps.is_regular], steps.times[1:][steps.is_regular]
            stretch = self._stretch_of(rows)
            expected = self._head_times[stretch] + (rows - self._head_rows[stretch]) / rate_hz
            if np.abs(times - expected).max(initial=0.0) > allowed_s:
                return False
        return True

    def _interpolate(self, signal: Signal, first: int, last: int) -> Samples:
        grid = self.first_s + np.arange(first, last) / self.rate_hz
        low, high = np.searchsorted(self._index_times, grid[[0, -1]]) + np.array([-2, 1])
        first_row = int(self._index_rows[low]) if low > 0 else 0
        last_row = int(self._index_rows[high]) + 1 if high < len(self._index_rows) else signal.count

        times = self._row_times(first_row, last_row)
        advances = np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0
        samples = _cubic(grid, times[advances], signal.fetch(first_row, last_row)[advances])

        margin_s = 0.5 / self.rate_hz
        stretch = np.maximum(np.searchsorted(self._starts_s, grid + margin_s) - 1, 0)
        samples[grid > self._ends_s[stretch] + margin_s] = np.nan
        return samples

    def _row_times(self, first_row: int, last_row: int) -> Floats:
        rows = np.arange(first_row, last_row)
        times = np.interp(rows, *_anchors(rows, self._times.fetch(first_row, last_row)))

        stretch = self._stretch_of(rows)
        from_head, from_tail = rows - self._head_rows[stretch], rows - self._tail_rows[stretch]
        times = np.where(from_head < 0, self._head_times[stretch] + from_head / self.rate_hz, times)
        return np.where(from_tail > 0, self._tail_times[stretch] + from_tail / self.rate_hz, times)


def _going_back(row: int, by_s: float) -> FormatError:
    remedy = "sort or split it, or set that column aside with --channel NAME=other"
    if abs(by_s - _HOUR_S) < 1:
        remedy = "if the clocks were changed, --timezone says where"
    return FormatError(f"its time goes back by {by_s:.6g} s at row {row + 1} of the table; {remedy}")


def _anchors(rows: Rows, times: Floats) -> tuple[Rows, Floats]:
    if not (known := np.isfinite(times)).all():
        rows, times = rows[known], times[known]
    changes = np.diff(times, prepend=np.nan) != 0
    return (rows, times) if changes.all() else (rows[changes], times[changes])


def _is_long(steps: Floats) -> NDArray[np.bool_]:
    if steps.max() <= _GAP_FACTOR * steps.min():
        return np.zeros(len(steps), bool)
    return steps > _GAP_FACTOR * float(np.quantile(steps, _USUAL_STEP_QUANTILE, method="lower"))


def _resolution_s(times: Floats) -> float:
    """The last decimal place that these times use."""
    for resolution_s in _RESOLUTIONS_S:
        multiples = np.diff(times) / resolution_s
        if multiples.min() > 0.5 and np.abs(multiples - np.rint(multiples)).max() < 0.01:
            return resolution_s
    return 0.0


def _cubic(grid: Floats, times: Floats, values: Floats) -> Floats:
    """Through the four nearest samples. Straight lines would take up to a fifth off a heart sound."""
    if len(times) < 4:
        return np.interp(grid, times, values)

    first = np.clip(np.searchsorted(times, grid) - 2, 0, len(times) - 4)
    nodes = [times[first + place] for place in range(4)]
    result = np.zeros(len(grid))
    for place, node in enumerate(nodes):
        weight = np.prod([(grid - other) / (node - other) for other in nodes if other is not node], axis=0)
        result += weight * values[first + place]
    return result
