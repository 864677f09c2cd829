from datetime import UTC, datetime
from typing import get_args

import numpy as np
import pytest

from beatfold.simulation.episodes import EpisodeKind
from beatfold.simulation.pig import Episode, LeadFault, Pig, simulate

AT = datetime(2026, 3, 2, 4, tzinfo=UTC)
PIG = Pig("pig", seed=1)


def made(pig=PIG, **options):
    return simulate(pig, AT, duration_s=12, **options)


@pytest.mark.parametrize("kind", get_args(EpisodeKind))
def test_every_episode_can_be_recorded_by_every_implant(kind):
    for implant in ("V2", "strain"):
        simulated = made(Pig("pig", seed=2, implant=implant), episode=Episode(kind))
        assert all(channel.values().std() > 0 for channel in simulated.recording.channels)
        assert np.all(np.diff(simulated.truth.beats_s) > 0.15)


@pytest.mark.parametrize("kind", ["sinus", "ventricular_tachycardia", "complete_block", "paced"])
@pytest.mark.parametrize("rate_bpm", [30, 230])
def test_an_episode_has_the_rate_asked_for(kind, rate_bpm):
    assert made(episode=Episode(kind, rate_bpm=rate_bpm)).truth.heart_rate_bpm == pytest.approx(
        rate_bpm, rel=0.05
    )


def test_the_pigs_own_rhythm_comes_before_and_after_an_episode():
    own_s, beats_s = made().truth.beats_s, made(episode=Episode("asystole", 3, 9)).truth.beats_s
    assert beats_s.tolist() == own_s[(own_s < 3) | (own_s >= 9)].tolist()


def test_spikes_without_capture_leave_the_beats_alone():
    own, paced = made(), made(episode=Episode("paced_without_capture"))
    assert paced.truth.beats_s.tolist() == own.truth.beats_s.tolist()
    steepest = [np.abs(np.diff(each.recording.channels[0].values()[3000:])).max() for each in (own, paced)]
    assert steepest[1] > 3 * steepest[0]


def test_a_dead_pig_is_still_and_one_in_asystole_is_not():
    def movement_g(kind):
        return np.diff(made(episode=Episode(kind)).recording.channels[1].values()[20_000::400]).std()

    assert movement_g("death") < 0.5 * movement_g("asystole")


@pytest.mark.parametrize("kind", ["flat", "saturated", "off", "loose"])
def test_a_lead_fault_spoils_the_ecg_from_its_start_and_nothing_else(kind):
    (ecg, *axes), (spoilt, *same) = (
        made().recording.channels,
        made(lead_fault=LeadFault(kind, 2)).recording.channels,
    )
    assert np.array_equal(ecg.samples[:2000], spoilt.samples[:2000])
    assert not np.array_equal(ecg.samples, spoilt.samples)
    assert all(
        np.array_equal(first.samples, second.samples) for first, second in zip(axes, same, strict=True)
    )


def test_a_wrong_episode_says_what_is_expected():
    with pytest.raises(ValueError, match="ventricular_fibrillation"):
        Episode("vf")
    with pytest.raises(ValueError, match="later end"):
        LeadFault("off", 5, 5)
