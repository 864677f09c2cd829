from datetime import timedelta

import pytest

from beatfold.analysis.core.result import Stage
from beatfold.analysis.core.species import Species
from beatfold.longitudinal.alerts.episodes import MAX_LINKED_RECORDINGS, Closure, latest_of
from beatfold.longitudinal.alerts.limits import SPECIES_LIMITS, LimitChange, LimitSchedule
from beatfold.longitudinal.alerts.tracking import track


def episodes(rows, limits=None, closures=()):
    days = track(rows, limits or LimitSchedule(), closures)
    return latest_of(episode for day in days for episode in day.episodes)


def named(rows, **options):
    return [(episode.kind, episode.cause) for episode in episodes(rows, **options)]


@pytest.mark.parametrize(
    ("sight", "needed", "kind", "cause"),
    [
        ("fibrillation", 1, "dangerous_rhythm", "ventricular_fibrillation"),
        ("tachycardia", 1, "dangerous_rhythm", "ventricular_tachycardia"),
        ("brief fibrillation", 2, "dangerous_rhythm", "ventricular_fibrillation"),
        ("unsure fibrillation", 1, "dangerous_rhythm", "ventricular_fibrillation"),
        ("romping", 3, "dangerous_rhythm", "ventricular_fibrillation"),
        ("dead", 1, "no_heartbeat", ""),
        ("breathing", 2, "no_heartbeat", ""),
        ("racing", 1, "heart_rate", "high"),
        ("fast", 2, "heart_rate", "high"),
        ("too fast to count", 2, "heart_rate", "out_of_range"),
        ("slow", 1, "heart_rate", "low"),
        ("atrial", 2, "new_rhythm", "atrial_fibrillation"),
        ("noise", 3, "no_signal", ""),
    ],
)
def test_each_alert_needs_no_baseline_and_so_many_recordings(rows_showing, sight, needed, kind, cause):
    rows = rows_showing(*[sight] * needed)
    assert not episodes(rows[:-1])
    assert named(rows) == [(kind, cause)]
    assert episodes(rows)[0].recording_ids == tuple(row.recording_id for row in rows)


def test_a_doubt_is_dropped_by_a_normal_recording_or_by_time_but_not_by_noise(rows_showing):
    doubt = "brief fibrillation"
    assert not episodes(rows_showing(doubt, "well", doubt))
    assert not episodes(rows_showing(doubt, doubt, hours=[0, 40]))
    assert episodes(rows_showing(doubt, "noise", doubt, hours=[23, 24, 25]))


def test_a_sign_in_a_vigorous_animal_is_confirmed_once_it_is_still_and_a_short_run_is_no_sign(rows_showing):
    assert episodes(rows_showing("romping", "brief fibrillation"))
    assert not episodes(rows_showing(*["short run"] * 5))


def test_only_recordings_that_show_a_sound_heart_end_an_alert(rows_showing):
    def is_open(*sights, **options):
        return episodes(rows_showing("fibrillation", *sights, **options))[0].ended_at is None

    assert is_open(*["noise"] * 30)
    assert is_open("well", "well", "brief fibrillation", "well", "well")
    assert is_open("well", "well", "well", hours=[0, 0.01, 0.02, 0.03])
    assert not is_open("well", "noise", "quiet sounds", "well")


def test_recordings_with_a_guessed_time_end_no_alert_with_a_sure_one(rows_showing):
    guessed = rows_showing("well", "well", "well", hours=[1, 2, 3], time_uncertain=True)
    assert episodes(rows_showing("dead") + guessed)[0].ended_at is None
    assert episodes(rows_showing("dead", time_uncertain=True) + guessed)[0].ended_at


def test_a_heart_that_gets_worse_raises_an_alert_at_each_step_and_ends_none(rows_showing):
    found = episodes(rows_showing("racing", "tachycardia", "fibrillation", *["dead"] * 40))

    assert sorted(episode.cause for episode in found) == [
        "",
        "high",
        "ventricular_fibrillation",
        "ventricular_tachycardia",
    ]
    assert all(episode.ended_at is None for episode in found)
    assert max(len(episode.recording_ids) for episode in found) == MAX_LINKED_RECORDINGS


def test_no_heartbeat_says_what_the_body_does(rows_showing):
    assert "neither moves nor breathes" in episodes(rows_showing("dead"))[0].summary
    assert "still moves and breathes" in episodes(rows_showing("breathing", "breathing"))[0].summary


def test_a_second_event_long_after_the_first_is_a_new_alert(rows_showing):
    first, second = episodes(rows_showing("fibrillation", "fibrillation", hours=[0, 1000]))
    assert first.ended_at and not second.ended_at


def test_a_recording_that_a_person_rejected_shows_nothing(rows_showing):
    assert not episodes(rows_showing(*["fibrillation"] * 4, stage=Stage.REVIEW))


def test_an_animals_limits_outrank_its_studys_and_hold_from_their_time(rows_showing):
    rows = rows_showing("racing", "racing", hours=[0, 100])
    start, later = rows[0].recorded_at, rows[1].recorded_at
    paced = [LimitChange(start, None, 260)]

    assert not episodes(rows, LimitSchedule(of_study=paced))
    assert not episodes(rows, LimitSchedule(Species.RAT))
    (episode,) = episodes(rows, LimitSchedule(of_study=paced, of_animal=[LimitChange(later, None, 210)]))
    assert episode.started_at == later
    assert set(SPECIES_LIMITS) == set(Species)


def test_ventricular_beats_are_new_only_to_an_animal_that_had_far_fewer(rows_showing):
    assert not episodes(rows_showing(*["ectopic"] * 100))

    assert episodes(rows_showing("well", "ectopic", "ectopic", hours=[0, 47, 48]))

    (episode,) = episodes(rows_showing(*["well"] * 24, *["ectopic"] * 24 * 20))
    assert (episode.cause, episode.ended_at) == ("ventricular_beats", None)


@pytest.mark.parametrize(("sight", "again"), [("fibrillation", True), ("ectopic", False)])
def test_a_closed_alert_returns_if_the_heart_is_in_danger(rows_showing, sight, again):
    rows = rows_showing(*["well"] * 24, *[sight] * 24 * 5)
    (episode,) = episodes(rows)
    closure = Closure(episode.kind, episode.cause, episode.started_at + timedelta(hours=30))

    closed, *later = episodes(rows, closures=[closure])
    assert (closed.ended_at, bool(later)) == (closure.through, again)
