from beatfold.analysis.core.result import ANALYSIS_VERSION
from tests.analysis import pinned

ADVICE = (
    "If the change is meant, raise ANALYSIS_VERSION unless it was raised since the last release. "
    "Then run `python -m tests.analysis.pinned`."
)


def test_the_pinned_results_are_of_this_version():
    assert pinned.recorded()["version"] == ANALYSIS_VERSION, "Run `python -m tests.analysis.pinned`."


def test_the_shipped_weights_are_those_of_this_version():
    assert pinned.weights() == pinned.recorded()["weights"], ADVICE


def test_no_marker_has_moved_within_this_version():
    assert pinned.moved(pinned.recorded()["results"], pinned.results()) == [], ADVICE


def test_a_moved_or_lost_value_is_noticed_and_a_new_marker_is_not():
    before = {"pig": {"systole_ms": 300.0, "rmssd_ms": 20.0, "rejection": "no_s2", "cycle_ms": 700.0}}
    now = {"pig": {"systole_ms": 301.0, "rejection": None, "cycle_ms": 700.001, "qt_ms": 350.0}}
    assert [line.split()[1] for line in pinned.moved(before, now)] == [
        "systole_ms:",
        "rmssd_ms:",
        "rejection:",
    ]
