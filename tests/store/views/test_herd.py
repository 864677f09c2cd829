from datetime import date, timedelta

from beatfold.store.alerts import records
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import assignments
from beatfold.store.views import coverage, herd, trends


def assign(lab, animal, implant, **span):
    new = assignments.NewAssignment(implant=implant, animal=animal, starts_at=lab.start, **span)
    assignments.create(lab.connection, new)


def test_animals_that_need_attention_come_first(lab):
    for name in ("a empty", "b steady", "c learning", "d silent", "e seen", "f ill"):
        lab.animal(name)
    for name, ill in [("b steady", (0, 0)), ("e seen", (5, 9)), ("f ill", (5, 9))]:
        lab.fall_ill(name, ill=ill, every_h=6)
    lab.record("c learning", 7 * 24 - 1)
    lab.record("d silent", 0)
    lab.record("d silent", 100 * 8760)  # a wrong clock
    assign(lab, "c learning", "BF-1")
    assign(lab, "d silent", "BF-2")
    (seen,) = records.page(lab.connection, PageRequest(), animal_ids=["e seen"]).items
    records.acknowledge(lab.connection, seen.id, records.Acknowledgement(), "ana")
    now = lab.start + timedelta(days=7)

    members = herd.overview(lab.connection, now=now).members

    assert [member.id[0] for member in members] == list("fedcba")
    assert [member.state for member in members] == list(herd.State)
    ill = members[0]
    assert ill.alert.drivers and ill.index > 3
    line = ill.sparklines.values["s1_peak_to_peak"]
    assert line[:7] == [None] * 7 and line[-1] < 0.8 * line[7]

    page = herd.overview(lab.connection, now=now, offset=2, limit=1)
    assert ([member.implant for member in page.members], page.counts.total()) == (["BF-2"], 6)
    assert not herd.overview(lab.connection, within=["another"]).members
    assert not herd.overview(lab.connection, search="%").members


def test_a_sparkline_shows_the_latest_series_alone(lab):
    lab.animal()
    lab.record("pig", 0, s1_peak_to_peak=0.03)
    lab.record("pig", 24, s1_peak_to_peak=30, amplitude_unit="mg")

    lines = herd.overview(lab.connection).members[0].sparklines
    assert (lines.values["s1_peak_to_peak"][-2:], lines.amplitude_unit) == ([None, 30], "mg")


def test_the_map_tells_accepted_rejected_waiting_and_missing_hours_apart(lab):
    lab.animal(zone="Europe/Paris")
    assign(lab, "pig", "BF-1", ends_at=lab.start + timedelta(hours=7))
    first = lab.record("pig", 0.4, implant="BF-1")
    lab.record("pig", 1.4, stage="sounds", implant="BF-1")
    lab.receive("pig", 4.4, implant="BF-1")
    lab.record("pig", 5.2, stage="sounds", implant="BF-1")
    lab.record("pig", 5.4, implant="BF-1")

    day = date(2026, 3, 20)
    hours = coverage.by_hour(lab.connection, coverage.schedule_of(lab.connection, "pig"), day, day)[day]

    states = [hour and hour.state for hour in hours[:9]]
    assert states == [
        None,
        "accepted",
        "rejected",
        "missing",
        "missing",
        "waiting",
        "accepted",
        "missing",
        None,
    ]
    assert (hours[1].recording_id, hours[2].reason) == (str(first), "low_contrast")


def test_points_are_columns_in_order_of_time(lab):
    lab.animal()
    assert trends.points(lab.connection, "pig", ["heart_rate_bpm"]).values == {"heart_rate_bpm": []}

    lab.record("pig", 1, heart_rate_bpm=90, stage="sounds")
    lab.record("pig", 0, heart_rate_bpm=80)

    points = trends.points(lab.connection, "pig", ["heart_rate_bpm", "systole_ms"])
    assert points.values == {"heart_rate_bpm": [80, 90], "systole_ms": [None, None]}
    assert (points.times_s[0], points.reasons) == (lab.start.timestamp(), [None, "low_contrast"])
