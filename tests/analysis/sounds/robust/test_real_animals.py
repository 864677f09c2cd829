"""Floors on the public data. Each record is analysed by the part of the network that never saw its animal."""

import pytest

from beatfold import ChannelKind
from beatfold.analysis.sounds.robust.network import shipped_network
from benchmarks.accuracy import held_out
from benchmarks.datasets import contractility, load, score_sounds
from tests.needs import shared


def analysed(name):
    shared(f"data/{name}")
    records = load(name)
    return records, [held_out(record) for record in records]


def test_pigs():
    records, analyses = analysed("pigs")
    score = score_sounds(records, analyses)
    assert score.usable >= 88 and score.wrong <= 6 and score.mean_error_ms <= 13
    assert contractility(records, analyses, "s1_peak_to_peak") >= 0.8
    assert contractility(records, analyses, "s1_contractility") >= 0.87


@pytest.mark.parametrize(("name", "usable", "wrong"), [("pigs-noisy", 75, 10), ("pcg", 88, 6)])
def test_other_sets(name, usable, wrong):
    score = score_sounds(*analysed(name))
    assert score.usable >= usable and score.wrong <= wrong


def test_noise_is_not_taken_for_a_heart():
    assert sum(analysis.accepted for analysis in analysed("no-heart")[1]) <= 1


def test_a_real_heart_is_the_same_with_its_axes_swapped_and_turned_over(rewired):
    shared("data/pigs")
    for record in load("pigs")[::12]:
        turned = rewired(record.recording, ChannelKind.ACCELERATION, lambda axes: -axes[[2, 0, 1]])
        before, after = held_out(record).markers, held_out(record, turned).markers
        assert after.systole_ms == pytest.approx(before.systole_ms, abs=0.5)
        assert after.s1_peak_to_peak == pytest.approx(before.s1_peak_to_peak, rel=0.005)


def test_every_scored_animal_was_held_out_by_one_member():
    shared("data/pigs")
    network = shipped_network()
    for subject in {record.subject for record in load("pigs")}:
        (unseen,) = network.blind_to(subject).members.held_out
        assert subject in unseen
