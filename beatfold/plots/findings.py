"""Findings as people read them, and as shading on an ECG."""

from collections.abc import Sequence
from dataclasses import dataclass

from beatfold.analysis.core.findings import Finding, kinds_of
from beatfold.plots import theme
from beatfold.plots.theme import Spec

_MAX_SPANS = 4  # named for one kind; a slow heart can pause after every beat
_LABEL_ROWS = 3
_LABEL_PX = 15


@dataclass(frozen=True)
class ShownFinding:
    """All the episodes of one kind."""

    title: str
    when: str
    is_urgent: bool


def shown_findings(findings: Sequence[Finding]) -> list[ShownFinding]:
    """The gravest first."""
    shown = []
    for kind in kinds_of(findings):
        own = [finding for finding in findings if finding.kind is kind]
        when = ", ".join(f"{each.start_s:.1f} to {each.end_s:.1f} s" for each in own[:_MAX_SPANS])
        if len(own) > _MAX_SPANS:
            when += f", and {len(own) - _MAX_SPANS} more"
        if not any(each.clear for each in own):
            when += " (brief or doubtful)"
        shown.append(ShownFinding(kind.label.capitalize(), when, kind.is_urgent))
    return shown


def finding_shading(findings: Sequence[Finding], start_s: float, end_s: float, axis: str = "y") -> Spec:
    """Shapes and labels for a layout that shows that span of time, on the panel with that `axis`."""
    visible = [finding for finding in findings if finding.end_s > start_s and finding.start_s < end_s]
    shapes, labels = [], []
    for place, kind in enumerate(kinds_of(visible)):
        own = [finding for finding in visible if finding.kind is kind]
        colour = theme.RED if kind.is_urgent else theme.AMBER
        style = {
            "fillcolor": theme.tint(colour, 0.14),
            "line": {"width": 1, "color": theme.tint(colour, 0.5)},
        }
        panel = {"type": "rect", "yref": f"{axis} domain", "y0": 0, "y1": 1, "layer": "below"}
        shapes += [panel | style | {"x0": each.start_s, "x1": each.end_s} for each in own]
        labels.append(
            {
                "text": kind.label.capitalize(),
                "x": max(own[0].start_s, start_s),
                "xanchor": "left",
                "y": 0,
                "yref": f"{axis} domain",
                "yanchor": "bottom",
                "yshift": _LABEL_PX * (place % _LABEL_ROWS),
                "showarrow": False,
                "bgcolor": "rgba(255,255,255,0.8)",
                "font": {"color": colour, "size": 11, "weight": 600},
            }
        )
    return {"shapes": shapes, "annotations": labels}
