from plotly.graph_objects import Layout

from beatfold.analysis.core.findings import Finding
from beatfold.plots.findings import finding_shading, shown_findings

PAUSES = [Finding(kind="pause", start_s=3 * n, end_s=3 * n + 2.5, clear=False) for n in range(6)]
RACING = Finding(kind="ventricular_tachycardia", start_s=20, end_s=40)


def test_the_gravest_kind_comes_first_and_a_long_list_is_cut():
    first, second = shown_findings([*PAUSES, RACING])
    assert (first.title, first.when, first.is_urgent) == ("Ventricular tachycardia", "20.0 to 40.0 s", True)
    assert second.when.endswith("9.0 to 11.5 s, and 2 more (brief or doubtful)")


def test_each_visible_episode_is_shaded_and_each_kind_is_named_once():
    layout = Layout(finding_shading([*PAUSES, RACING], 12, 30))
    assert [(shape.x0, shape.x1) for shape in layout.shapes] == [(20, 40), (12, 14.5), (15, 17.5)]
    assert [label.text for label in layout.annotations] == ["Ventricular tachycardia", "Pause"]
