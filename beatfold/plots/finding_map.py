"""An animal's findings over time: a row for each kind, and a mark for each recording that has it."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from beatfold.analysis.core.findings import FindingKind
from beatfold.longitudinal.rows import Extent
from beatfold.plots import theme
from beatfold.plots.theme import Figure
from beatfold.plots.trends import AXIS_PX, day_axis

_ROW_PX = 38
_FRAME_PX = 90


class Marked(NamedTuple):
    clock: str  # on the study's clock
    recording_id: str
    findings: Mapping[str, Extent]  # by kind


def finding_map(marked: Sequence[Marked], first: date, last: date, link: str) -> Figure | None:
    """None if there is no finding. A click on a mark opens `link` with its recording's id added."""
    kinds = [kind for kind in FindingKind if any(kind in each.findings for each in marked)]
    if not kinds:
        return None

    data, names = [], []
    for row, kind in enumerate(kinds):
        own = [each for each in marked if kind in each.findings]
        title, colour = kind.label.capitalize(), theme.RED if kind.is_urgent else theme.AMBER
        data.append(
            {
                "x": [each.clock for each in own],
                "y": [row] * len(own),
                "customdata": [each.recording_id for each in own],
                "text": [f"{each.findings[kind].seconds:.0f} s" for each in own],
                "mode": "markers",
                "marker": {"color": colour, "symbol": "square", "size": 8},
                "hovertemplate": f"%{{x|%-d %b %Y, %H:%M}}<br>{title}, %{{text}}<extra></extra>",
            }
        )
        text = f"{title} ({len(own):,})"
        names.append({"text": text, "xref": "paper", "x": 0, "y": row, "yshift": 14, "showarrow": False})

    layout = theme.layout("", "", height=_FRAME_PX + _ROW_PX * len(kinds))
    layout |= {"showlegend": False, "annotations": names, "hovermode": "closest"}
    layout["margin"]["l"] = AXIS_PX
    layout["xaxis"] |= day_axis(first, last)
    layout["yaxis"] |= {"range": [len(kinds) - 0.6, -0.8], "tickvals": list(range(len(kinds)))}
    layout["yaxis"] |= {"showticklabels": False, "ticks": "", "fixedrange": True, "zeroline": False}

    caption = "Each mark is a recording with that finding. Choose one to see its ECG."
    return Figure("findings", "Findings", caption, {"data": data, "layout": layout, "link": link})
