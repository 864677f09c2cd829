"""The day-by-hour map of what was accepted, rejected and missed."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import cache

from beatfold.longitudinal.calendar import HOURS_A_DAY
from beatfold.longitudinal.coverage import Hour, HourState
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec
from beatfold.plots.trends import AXIS_PX, day_axis

# They differ in lightness too, for readers who cannot tell the hues apart.
_COLOURS = {
    HourState.ACCEPTED: "#9fd3cb",
    HourState.REJECTED: theme.AMBER,
    HourState.MISSING: "#46535f",
    HourState.WAITING: "#dbe6f0",
}
_CODES = {state: code for code, state in enumerate(_COLOURS)}
_MAX_DAYS_APART = 100  # with more, the lines between cells would be wider than the cells
_MAX_DAYS_NAMED = 7  # up to a week, each day has its own tick
_HEIGHT_PX = 320


def hour_map(source: str) -> Figure:
    """The browser fetches `hour_cells` from `source`, so that a year of them does not hold up the trends."""
    caption = "Choose an hour to open its recording. In a blank hour none was due."
    return Figure("hours", "Every hour", caption, {"source": source, "layout": {"height": _HEIGHT_PX}})


def hour_cells(days: Mapping[date, Sequence[Hour | None]], link: str, wording: Callable[[str], str]) -> Spec:
    """`days` are consecutive. A click on an hour opens `link` with its recording's id added.

    `wording` turns a state or a reason's code into a label.
    """
    label = cache(wording)
    rows = list(zip(*days.values(), strict=True))
    steps = [
        [(code + edge) / len(_COLOURS), colour]
        for code, colour in enumerate(_COLOURS.values())
        for edge in (0, 1)
    ]
    cells = {
        "type": "heatmap",
        "x": [f"{day} 00:00" for day in days] + [f"{max(days)} 23:59:59"],
        "y": list(range(HOURS_A_DAY)),
        "z": [[hour and _CODES[hour.state] for hour in row] for row in rows],
        "text": [[hour and label(hour.reason or hour.state) for hour in row] for row in rows],
        "customdata": [[hour and hour.recording_id for hour in row] for row in rows],
        "zmin": -0.5,
        "zmax": len(_COLOURS) - 0.5,
        "colorscale": steps,
        "showscale": False,
        "xgap": 2 if len(days) <= _MAX_DAYS_APART else 0,
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "%{x|%-d %b %Y}, %{y:02d}:00<br>%{text}<extra></extra>",
    }

    layout = theme.layout("", "Hour of the day", height=_HEIGHT_PX)
    layout["xaxis"] |= day_axis(min(days), max(days)) | {"showgrid": False, "ticks": ""}
    if len(days) <= _MAX_DAYS_NAMED:
        # plotly would mark hours along a few days, and here the hours run downward.
        layout["xaxis"] |= {"tickvals": [f"{day} 12:00" for day in days], "tickformat": "%b %-d"}
    layout["margin"]["l"] = AXIS_PX
    layout["yaxis"] |= {
        "range": [HOURS_A_DAY - 0.5, -0.5],
        "tickvals": list(range(0, HOURS_A_DAY, 6)),
        "showgrid": False,
        "fixedrange": True,
        "ticks": "",
    }
    layout["legend"] |= {"itemclick": False, "itemdoubleclick": False}

    return {"data": [cells, *map(_key, _COLOURS)], "layout": layout, "link": link}


def _key(state: HourState) -> Spec:
    marker = {"color": _COLOURS[state], "symbol": "square"}
    return {"x": [None], "y": [None], "mode": "markers", "marker": marker, "name": state.capitalize()}
