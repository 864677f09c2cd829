"""Quality stage 3: a lone spike in the duration or amplitude of S1 or S2 is set aside.

Areiza-Laverde et al. (2021) removed outliers from each animal's whole study, 18% of all recordings. That
would remove a decompensation too. Here a recording is judged against a bounded window, and only once the
recordings on both sides of it show that the change did not last.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from statistics import median, quantiles
from uuid import UUID

from beatfold.analysis.core.markers import MARKERS
from beatfold.longitudinal.rows import Row

JUDGED_MARKERS = ("s1_peak_to_peak", "s2_peak_to_peak", "s1_duration_ms", "s2_duration_ms")

# The window: half a day each way on an hourly schedule, and still enough on a daily one.
NEIGHBOURS_EACH_SIDE = 12
REACH = timedelta(days=7)

# Fewer than this say too little about what is ordinary for the animal.
MIN_NEIGHBOURS = 8

# Across a longer gap, a change may have lasted for days and still show in one recording.
MAX_GAP = timedelta(hours=36)

# A spike is at least this factor from its neighbours' median. Simulated exercise and sleep stay within it.
MIN_FACTOR = 2.0

# It is also this many of their standard deviations away, which spares an animal that varies much.
MIN_DEVIATIONS = 5.0

# When the neighbours vary by over 35% in any marker, as in a folder of unlike experiments, a value must be
# 25 times their median to count as an outlier. That still catches a wrong unit or gain.
MAX_ALIKE_SPREAD = 0.35
MIN_FACTOR_AMONG_UNLIKE = 25.0

# A value is not lone when more than this share of its neighbours are at least halfway to it.
MAX_SIMILAR_SHARE = 1 / 6

_UPPER_QUARTILE_IN_SD = 1.15  # of a normal variable's distance from its middle
_HALFWAY = math.sqrt(MIN_FACTOR)


def find_outliers(rows: Iterable[Row]) -> dict[UUID, str]:
    """Why each outlier among one animal's rows is one. The rows come in order of time."""
    pools: defaultdict[tuple[str, bool], list[Row]] = defaultdict(list)
    for row in rows:
        # A guessed time gives no place among sure ones, so the two kinds are judged apart.
        if row.passed:
            pools[row.series, row.time_uncertain].append(row)

    return {
        row.recording_id: message
        for pool in pools.values()
        for position, row in enumerate(pool)
        if (message := judge(pool, position))
    }


def judge(pool: Sequence[Row], position: int) -> str | None:
    """Why the row at `position` among comparable rows is an outlier, or None if it is not."""
    row = pool[position]
    if (
        row.overridden
        or position in (0, len(pool) - 1)
        or not _stands_out(*pool[position - 1 : position + 2])
    ):
        return None

    # Another version of the same moment is no evidence of what came before or after.
    window = pool[max(0, position - NEIGHBOURS_EACH_SIDE) : position + NEIGHBOURS_EACH_SIDE + 1]
    neighbours = [
        other for other in window if timedelta() < abs(other.recorded_at - row.recorded_at) <= REACH
    ]

    earlier = sum(other.recorded_at < row.recorded_at for other in neighbours)
    if not 0 < earlier < len(neighbours):
        return None
    beside = neighbours[earlier - 1 : earlier + 1]
    if any(abs(other.recorded_at - row.recorded_at) > MAX_GAP for other in beside):
        return None

    # Each side is tried alone too, so that a lasting shift nearby does not shelter a spike.
    for references in (neighbours, neighbours[: earlier + 1], neighbours[earlier - 1 :]):
        if message := _spike_among(row, beside, references):
            return message
    return None


def _stands_out(before: Row, row: Row, after: Row) -> bool:
    """A quick test that every spike passes, and nearly every other row fails."""
    if row.recorded_at in (before.recorded_at, after.recorded_at):
        return True

    for name in JUDGED_MARKERS:
        value, one, other = row.markers.get(name, 0), before.markers.get(name, 0), after.markers.get(name, 0)
        if value > _HALFWAY * max(one, other) or value * _HALFWAY < min(one, other):
            return True
    return False


def _spike_among(row: Row, beside: Sequence[Row], references: Sequence[Row]) -> str | None:
    levels = {name: _levels(references, name) for name in JUDGED_MARKERS}
    spreads = {name: _spread(each) for name, each in levels.items() if len(each) >= MIN_NEIGHBOURS}
    are_unlike = any(spread > MAX_ALIKE_SPREAD for spread in spreads.values())
    least = math.log(MIN_FACTOR_AMONG_UNLIKE if are_unlike else MIN_FACTOR)

    for name, spread in spreads.items():
        own, adjacent, usual = _levels([row], name), _levels(beside, name), median(levels[name])
        deviation = own[0] - usual if own and len(adjacent) == len(beside) else 0
        if abs(deviation) < max(least, MIN_DEVIATIONS * spread):
            continue

        similar = [level for level in levels[name] if (level - usual) / deviation >= 0.5]
        if len(similar) <= MAX_SIMILAR_SHARE * len(levels[name]) and set(similar).isdisjoint(adjacent):
            return (
                f"{MARKERS[name].title} is {row.markers[name] / math.exp(usual):.3g} times that of the "
                "neighbouring recordings, and the change did not last."
            )
    return None


def _levels(rows: Iterable[Row], name: str) -> list[float]:
    return [math.log(value) for row in rows if (value := row.markers.get(name, 0)) > 0]


def _spread(levels: Sequence[float]) -> float:
    """A robust standard deviation. With so few values, the median deviation is too often small by chance."""
    usual = median(levels)
    return quantiles((abs(level - usual) for level in levels), method="inclusive")[-1] / _UPPER_QUARTILE_IN_SD
