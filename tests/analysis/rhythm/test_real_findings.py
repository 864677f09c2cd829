"""Real ECGs, by networks that never saw the subject. The benchmark has every strip; these are a sample."""

import pytest

from beatfold import analyze, read
from benchmarks.datasets import BeatScore
from benchmarks.findings import SHARES, analyse, labelled, ventricular_score
from tests.needs import shared


@pytest.mark.parametrize(
    ("name", "step", "least", "most"),
    [
        ("vf", 3, 91, 100),
        ("vt", 3, 78, 100),
        ("pause", 1, 88, 100),
        ("af", 4, 84, 100),
        ("urgent", 8, 0, 0),
        ("animal urgent", 16, 0, 0),
        ("noisy", 9, 0, 0),
    ],
)
def test_the_share_of_real_strips_with_a_finding(name, step, least, most):
    shared("data/rhythms")
    share = SHARES[name]
    shown = [share.shown_by(analyse(record)) for record in share.records[::step]]
    assert least <= 100 * sum(shown) / len(shown) <= most


def test_ventricular_beats_are_found_in_new_people():
    shared("data/rhythms")
    records = [record for record in labelled("rhythms") if record.ventricular_s][::4]
    assert sum((ventricular_score(record, analyse(record)) for record in records), BeatScore()).f1 >= 85


@pytest.mark.parametrize(
    ("case", "kind"), [("a142s", "asystole"), ("b187l", "bradycardia"), ("i349", "paced")]
)
def test_what_a_bedside_monitor_saw_is_named(case, kind):
    findings = analyze(read(shared(f"cases/{case}.hea")), species="human").findings
    assert kind in [finding.kind for finding in findings]
