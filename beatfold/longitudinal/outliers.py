"""Quality stage 3: a lone spike in the duration or amplitude of S1 or S2 is set aside.

Areiza-Laverde et al. (2021) removed outliers from each animal's whole study, 18% of all recordings. That
would remove a decompensation too. Here a recording is judged against a bounded window, and only once the
recordings on both sides of it show that the change did not last.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from statistics import median
from uuid import UUID

from beatfold.analysis.markers import MARKERS
from beatfold.longitudinal.rows import Row

JUDGED_MARKERS = ("s1_peak_to_peak", "s2_peak_to_peak", "s1_duration_ms", "s2_duration_ms")

# The window: half a day each way on an hourly schedule, and still enough on a daily one.
NEIGHBOURS_EACH_SIDE = 12
REACH = timedelta(days=7)

# Fewer than this say too little about what is ordinary for the animal.
MIN_NEIGHBOURS = 8

# Across a longer gap, a change may have lasted for days and still show in one recording.
MAX_GAP = timedelta(hours=36)

# A spike is at least this factor from its neighbours' median. Exercise and sleep stay within it.
MIN_FACTOR = 2.0

# It is also this many of their standard deviations away, which spares an animal that varies much.
MIN_DEVIATIONS = 5.0

# A value is not lone when more than this share of its neighbours are at least halfway to it.
MAX_KIN_SHARE = 1 / 6

SD_PER_MAD = 1.4826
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

    for name in JUDGED_MARKERS:
        if factor := _spike_factor(row, neighbours, name):
            return (
                f"{MARKERS[name].title} is {factor:.2g} times that of the neighbouring recordings, "
                "and the change did not last."
            )
    return None


def _stands_out(before: Row, row: Row, after: Row) -> bool:
    """A quick test that every spike passes, and nearly every other row fails."""
    if row.recorded_at in (before.recorded_at, after.recorded_at):
        return True

    for name in JUDGED_MARKERS:
        value, one, other = row.markers.get(name, 0), before.markers.get(name, 0), after.markers.get(name, 0)
        if value > 0 and (one <= 0 or other <= 0):
            return True
        if value > _HALFWAY * max(one, other) or value * _HALFWAY < min(one, other):
            return True
    return False


def _spike_factor(row: Row, neighbours: Sequence[Row], name: str) -> float | None:
    neighbours = [other for other in neighbours if other.markers.get(name, 0) > 0]
    if row.markers.get(name, 0) <= 0 or len(neighbours) < MIN_NEIGHBOURS:
        return None

    earlier = sum(other.recorded_at < row.recorded_at for other in neighbours)
    if not 0 < earlier < len(neighbours):
        return None
    beside = (earlier - 1, earlier)
    if any(abs(neighbours[place].recorded_at - row.recorded_at) > MAX_GAP for place in beside):
        return None

    levels = [math.log(other.markers[name]) for other in neighbours]
    usual = median(levels)
    spread = SD_PER_MAD * median(abs(level - usual) for level in levels)
    deviation = math.log(row.markers[name]) - usual
    if abs(deviation) < max(math.log(MIN_FACTOR), MIN_DEVIATIONS * spread):
        return None

    kin = [(level - usual) / deviation >= 0.5 for level in levels]
    if any(kin[place] for place in beside) or sum(kin) > MAX_KIN_SHARE * len(kin):
        return None
    return row.markers[name] / math.exp(usual)
