from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatfold.longitudinal.calendar import DAY, HOUR, day_of, day_start
from beatfold.longitudinal.coverage import SchedulePeriod, expected_recordings, missed_times, periods_of
from beatfold.longitudinal.history import follow

START = datetime(2026, 3, 20, tzinfo=UTC)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Paris", date(2026, 3, 29), 23),
        ("Europe/Paris", date(2026, 10, 25), 25),
        ("America/Havana", date(2026, 3, 8), 23),  # it has no midnight
        ("America/Havana", date(2026, 11, 1), 25),  # it has two
        ("America/St_Johns", date(2010, 11, 7), 25),  # at 00:01 the clocks went back into the day before
    ],
)
def test_every_instant_of_a_day_on_which_the_clocks_change_belongs_to_it(rows_of, zone, day, hours):
    zone = ZoneInfo(zone)
    start, end = day_start(day, zone), day_start(day + DAY, zone)
    assert expected_recordings([SchedulePeriod(start - 9 * DAY, end + DAY, HOUR)], start, end) == hours
    assert (day_of(start - timedelta(seconds=1), zone), day_of(end, zone)) == (day - DAY, day + DAY)

    rows = rows_of([(start - START) / HOUR + half / 2 for half in range(2 * hours)])
    assert {each: values[0].counts.analysed for each, values in follow(rows, zone).daily.items()} == {
        day: 2 * hours
    }


@given(interval_s=st.integers(60, 86_400), offset_s=st.integers(0, 86_399))
def test_the_days_counts_add_up_whatever_the_interval(interval_s, offset_s):
    period = SchedulePeriod(
        START + timedelta(seconds=offset_s), START + 10 * DAY, timedelta(seconds=interval_s)
    )
    counts = [expected_recordings([period], START + day * DAY, START + (day + 1) * DAY) for day in range(11)]

    assert sum(counts[:10]) == (period.end - period.start) // period.interval
    assert counts[10] is None


def test_an_assignment_is_cut_only_where_its_interval_changes():
    schedules = [
        (START - DAY, HOUR),
        (START + DAY, HOUR),
        (START + 2 * DAY, 2 * HOUR),
        (START + 9 * DAY, DAY),
    ]
    assert periods_of(START, START + 3 * DAY, schedules) == [
        SchedulePeriod(START, START + 2 * DAY, HOUR),
        SchedulePeriod(START + 2 * DAY, START + 3 * DAY, 2 * HOUR),
    ]


def test_an_implant_that_drifts_misses_only_what_it_skips():
    received = [START + (1 + 4.1 * number) * HOUR for number in range(12) if number != 5]
    period = SchedulePeriod(START, START + 2 * DAY, 4 * HOUR)
    assert list(missed_times(period, received, period.start, period.end)) == [received[4] + 4 * HOUR]


def test_a_long_file_does_not_outweigh_the_rest_of_its_day(rows_of):
    rows = rows_of(range(1, 24), lambda _: {"heart_rate_bpm": 80})
    rows += rows_of([window / 120 for window in range(120)], lambda _: {"heart_rate_bpm": 150})

    ((values,),) = follow(rows, ZoneInfo("UTC")).daily.values()
    assert (values.counts.accepted, values.markers["heart_rate_bpm"]) == (143, 80)
