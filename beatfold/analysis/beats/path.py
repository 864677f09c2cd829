"""From a network's scores to beats: the Viterbi path through the candidates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from beatfold.analysis.beats.network import SCORE_RATE_HZ
from beatfold.dsp.arrays import Mask
from beatfold.recording import Floats

REFRACTORY_S = 0.17  # 350 beats a minute

_LEAST_LOG_ODDS = -4.0  # no rhythm can make a beat of less
_PEAK_REACH = 3  # scores, or 100 ms: half the widest QRS
_BEAT_AREA = 2.35  # the sum of the probabilities that training asks for around a beat
_MOST_GATHERED = 0.9  # a spread-out peak is never a sure beat

_REFRACTORY_SHARE = 0.28  # of the longer cycles
_LONGEST_REFRACTORY_S = 0.26  # longer than a PR interval, shorter than a coupling interval

_INTERVAL_ALLOWANCE = 1.0  # log odds that offset an interval's usual cost
_INTERVAL_SPREAD = 0.06  # of the logarithm: how far an interval may lie from one seen elsewhere
_LOG_INTERVALS = np.linspace(np.log(REFRACTORY_S), np.log(4.0), 100)
_KERNEL = np.exp(-0.5 * ((_LOG_INTERVALS[:, None] - _LOG_INTERVALS) / _INTERVAL_SPREAD) ** 2)
_LOOK_BACK = 10  # candidates; more seldom lie between two beats
_ODD_INTERVAL_SHARE = 0.05  # how likely an unheard-of interval is, beside the commonest one


@dataclass(frozen=True)
class Candidates:
    """The peaks of the scores, and which of them are beats."""

    times_s: Floats
    log_odds: Floats
    chosen: Mask

    @property
    def probability(self) -> Floats:
        probability: Floats = special.expit(self.log_odds)
        return probability

    @property
    def error_probability(self) -> Floats:
        """The probability that each was judged wrongly."""
        return np.abs(self.chosen - self.probability)

    def at_least(self, log_odds: float, beats: Mask) -> "Candidates":
        """With these log odds or more for some of the chosen ones. `beats` has a value for each of those."""
        floor = np.full(len(self.log_odds), -np.inf)
        floor[np.flatnonzero(self.chosen)[beats]] = log_odds
        return Candidates(self.times_s, np.maximum(self.log_odds, floor), self.chosen)

    def dismissed(self) -> "Candidates":
        """As if there had been none."""
        return Candidates(self.times_s[:0], self.log_odds[:0], self.chosen[:0])


def peaks(scores: Floats) -> tuple[Floats, Floats]:
    """The time and the log odds of each local maximum."""
    edge = np.full(_PEAK_REACH, -np.inf)
    padded = np.concatenate([edge, scores, edge])
    offsets = np.arange(-_PEAK_REACH, _PEAK_REACH + 1)
    index = np.flatnonzero(scores > _LEAST_LOG_ODDS)
    around = padded[index[:, None] + _PEAK_REACH + offsets]
    is_top = around[:, 1:-1].argmax(axis=1) == _PEAK_REACH - 1
    index, mass = index[is_top], special.expit(around[is_top])

    # A wide beat has no one moment, so its probability is spread thin. The sum gathers it again.
    gathered = special.logit(np.minimum(mass.sum(axis=1) / _BEAT_AREA, _MOST_GATHERED))

    # The centre of the probability places a beat far more finely than the scores' step.
    centre = mass[:, 1:-1] @ offsets[1:-1] / mass[:, 1:-1].sum(axis=1)
    return (index + centre) / SCORE_RATE_HZ, np.maximum(scores[index], gathered)


def best_path(times_s: Floats, log_odds: Floats, rhythm_weight: float) -> Candidates:
    """The beats that best suit both their scores and the recording's own intervals.

    The intervals are learned from the likely beats, so bigeminy expects two and fibrillation any.
    """
    count = len(times_s)
    earlier = np.arange(count)[:, None] - np.arange(1, _LOOK_BACK + 1)
    intervals_s = times_s[:, None] - times_s[earlier.clip(0)]

    fit = np.log(_interval_likelihood(times_s, log_odds) + _ODD_INTERVAL_SHARE)
    steps = rhythm_weight * np.interp(np.log(intervals_s.clip(REFRACTORY_S)), _LOG_INTERVALS, fit)
    leap = rhythm_weight * float(np.log(_ODD_INTERVAL_SHARE))

    # Each beat brings an interval and its cost, which must not count against having beats at all.
    gains = log_odds + _INTERVAL_ALLOWANCE

    # A slow heart recovers slowly, so its P wave and its QRS cannot both be beats.
    likely_s = np.sort(np.diff(times_s[log_odds > 0]))
    slow_cycle_s = likely_s[3 * len(likely_s) // 4] if len(likely_s) > 3 else 0.0
    refractory_s = min(max(_REFRACTORY_SHARE * slow_cycle_s, REFRACTORY_S), _LONGEST_REFRACTORY_S)
    steps[(earlier < 0) | (intervals_s < refractory_s)] = -np.inf

    chosen = np.zeros(count, bool)
    chosen[_viterbi(gains.tolist(), steps.tolist(), leap)] = True
    return Candidates(times_s, log_odds, chosen)


def _interval_likelihood(times_s: Floats, log_odds: Floats) -> Floats:
    """Over `_LOG_INTERVALS`, with a peak of 1. It is flat where too few beats are likely."""
    likely = log_odds > -0.5
    probability = special.expit(log_odds[likely])
    bins = np.searchsorted(_LOG_INTERVALS, np.log(np.diff(times_s[likely]).clip(0.01)))
    counts = np.bincount(bins, probability[1:] * probability[:-1], len(_LOG_INTERVALS) + 1)[:-1]
    counts[0] = 0

    density = _KERNEL @ counts + 0.2
    scaled: Floats = density / density.max()
    return scaled


def _viterbi(gains: list[float], steps: list[list[float]], leap: float) -> NDArray[np.intp]:
    """`steps[i][k]` is for a step to i from i - k - 1. A `leap` comes from further back."""
    totals: list[float] = []
    previous: list[int] = []
    far_total, far = -np.inf, -1

    for index, (gain, row) in enumerate(zip(gains, steps, strict=True)):
        if (passed := index - _LOOK_BACK - 1) >= 0 and totals[passed] > far_total:
            far_total, far = totals[passed], passed

        best, source = max((0.0, -1), (far_total + leap, far))
        for back, step in enumerate(row[:index], 1):
            if totals[index - back] + step > best:
                best, source = totals[index - back] + step, index - back
        totals.append(best + gain)
        previous.append(source)

    path = []
    last = int(np.argmax(totals)) if totals and max(totals) > 0 else -1
    while last >= 0:
        path.append(last)
        last = previous[last]
    return np.array(path, np.intp)
