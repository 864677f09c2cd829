"""An animal's markers over time, with their baselines, its index of change, its alerts and its events.

Times are text in the study's own clock, so that a browser in another zone shows the same days.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatfold.longitudinal.calendar import DAY
from beatfold.longitudinal.change import Band
from beatfold.longitudinal.episodes import ENTER_THRESHOLD, LEAVE_THRESHOLD
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec, numbers, panel
from beatfold.recording import Floats

# Past this a browser draws dots too slowly, and recordings become one thin line that takes clicks as well.
MAX_DOTS = 1200

AXIS_PX = 84  # wide enough for any marker's axis, so that a figure below can line up its days

_PANEL_PX = 108
_RULE: Spec = {"type": "line", "line": {"color": theme.FAINT, "width": 0.7}, "xref": "paper"}
_RULE |= {"x0": 0, "x1": 1, "y0": 0, "y1": 0}
_WHEN = "%{x|%-d %b %Y, %H:%M}"


class Day(NamedTuple):
    day: date
    median: float
    band: Band | None


@dataclass(frozen=True)
class Trend:
    """One marker: a value or NaN for each recording, and the days of each series."""

    title: str
    unit: str
    values: Floats
    days: Mapping[str, Sequence[Day]]


@dataclass(frozen=True)
class Recordings:
    """In order of time. A click on one opens `link` with its id added."""

    ids: Sequence[str]
    times: Sequence[str]
    accepted: NDArray[np.bool_]
    in_series: Mapping[str, NDArray[np.bool_]]  # the latest series first
    link: str


@dataclass(frozen=True)
class Happenings:
    index: Sequence[tuple[str, float | None]]  # None breaks the line
    alerts: Sequence[tuple[str, str]]  # start and end
    events: Sequence[tuple[str, str]]  # time and label


def trend_figure(
    trends: Sequence[Trend], recordings: Recordings, happenings: Happenings, first: date, last: date
) -> Figure:
    titles = ["Index of change"] * bool(happenings.index) + [trend.title for trend in trends]
    layout = theme.stacked("", titles, _PANEL_PX, hovermode="closest")
    layout["xaxis"] |= day_axis(first, last)
    layout["legend"] |= {"y": 0, "yanchor": "bottom", "yref": "container"}
    layout["margin"] |= {"b": 56, "l": AXIS_PX}
    layout |= _happenings(happenings)

    data = _index(happenings.index, layout) if happenings.index else []
    for place, trend in enumerate(trends, start=len(titles) - len(trends)):
        label = theme.plain(trend.title) + (f"<br>({theme.plain(trend.unit)})" if trend.unit else "")
        layout[theme.panel_axis(place)]["title"]["text"] = label
        layout["shapes"].append(_RULE | {"yref": f"{panel(place)} domain"})
        data += [trace | {"yaxis": panel(place)} for trace in _traces(trend, recordings)]
    _name_once(data)

    shared = {"times": recordings.times, "ids": recordings.ids}
    spec = {"data": data, "layout": layout, "shared": shared, "link": recordings.link}
    caption = "Choose a recording's point to open it. A red span is an alert, and a dotted line an event."
    return Figure("trends", "Trends", caption, spec)


def day_axis(first: date, last: date) -> Spec:
    return {"type": "date", "range": [first.isoformat(), (last + DAY).isoformat()]}


def _index(index: Sequence[tuple[str, float | None]], layout: Spec) -> list[Spec]:
    for threshold, colour, text in (
        (ENTER_THRESHOLD, theme.RED, "alert opens"),
        (LEAVE_THRESHOLD, theme.MUTED, "ends"),
    ):
        line = {"color": colour, "width": 1, "dash": "dash"}
        label = {"text": f"  {text}", "textposition": "start", "font": {"size": 10, "color": colour}}
        place = {"xref": "paper", "x0": 0, "x1": 1, "y0": threshold, "y1": threshold}
        layout["shapes"].append({"type": "line", "line": line, "label": label} | place)

    times, values = zip(*index, strict=True)
    layout["yaxis"]["range"] = [0, 1.1 * max(1.4 * ENTER_THRESHOLD, *(value or 0 for value in values))]
    line = {"color": theme.INK, "width": 1.8}
    hover = f"{_WHEN}<br>Index %{{y:.1f}}<extra></extra>"
    return [{"x": times, "y": values, "mode": "lines", "line": line, "hovertemplate": hover}]


def _traces(trend: Trend, recordings: Recordings) -> list[Spec]:
    has_dots = len(recordings.ids) <= MAX_DOTS

    def each(chosen: NDArray[np.bool_], name: str, style: Spec) -> Spec:
        values = numbers(np.where(chosen, trend.values, np.nan))
        hover = f"{_WHEN}<br>%{{y:.3~r}} · {name.lower()}<extra></extra>"
        return {"x": "times", "y": values, "customdata": "ids", "name": name, "hovertemplate": hover} | style

    traces = []
    for number, (series, own) in enumerate(recordings.in_series.items()):
        colour = theme.SERIES[number % len(theme.SERIES)]
        days = trend.days.get(series, ())
        dots = {"mode": "markers", "marker": {"color": theme.tint(colour, 0.5), "size": 5}}
        thread = {"mode": "lines", "line": {"color": theme.tint(colour, 0.28), "width": 0.6}}
        name = "Daily median" if len(recordings.in_series) == 1 else theme.plain(series)

        traces.append(_baseline(days))
        traces.append(each(own & recordings.accepted, "Accepted", dots if has_dots else thread))
        traces.append(_medians(days, colour) | {"name": name})

    if has_dots and not recordings.accepted.all():
        crosses = {"mode": "markers", "marker": {"color": theme.AMBER, "size": 5, "symbol": "x-thin-open"}}
        traces.append(each(~recordings.accepted, "Rejected", crosses))
    return traces


def _medians(days: Sequence[Day], colour: str) -> Spec:
    times: list[str | None] = []
    values: list[float | None] = []
    for run in _runs(days):
        times += [*(f"{day.day} 12:00" for day in run), None]
        values += [*(day.median for day in run), None]
    return {"x": times, "y": values, "mode": "lines", "line": {"color": colour}, "hoverinfo": "skip"}


def _baseline(days: Sequence[Day]) -> Spec:
    """An outline for each run of days: forward along its top, and back along its bottom."""
    times: list[str | None] = []
    values: list[float | None] = []
    for run in _runs([day for day in days if day.band]):
        bands = [day.band for day in (run[0], *run, run[-1]) if day.band]
        forward = [str(run[0].day), *(f"{day.day} 12:00" for day in run), str(run[-1].day + DAY)]
        times += [*forward, *forward[::-1], None]
        values += [*(band.high for band in bands), *(band.low for band in bands[::-1]), None]

    style = {"mode": "none", "fill": "toself", "fillcolor": theme.tint(theme.TEAL, 0.14), "hoverinfo": "skip"}
    return {"x": times, "y": values, "name": "Usual range of the daily median"} | style


def _runs(days: Sequence[Day]) -> list[list[Day]]:
    runs: list[list[Day]] = []
    for day in days:
        if not runs or day.day - runs[-1][-1].day > DAY:
            runs.append([])
        runs[-1].append(day)
    return runs


def _happenings(happenings: Happenings) -> Spec:
    height = {"yref": "paper", "y0": 0, "y1": 1}
    wash = {"type": "rect", "fillcolor": theme.tint(theme.RED, 0.07), "line": {"width": 0}, "layer": "below"}
    dotted = {"type": "line", "line": {"color": theme.VIOLET, "width": 1.2, "dash": "dot"}}
    flag = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False, "font": {"color": theme.VIOLET}}
    return {
        "shapes": [wash | height | {"x0": start, "x1": end} for start, end in happenings.alerts]
        + [dotted | height | {"x0": at, "x1": at} for at, _ in happenings.events],
        "annotations": [flag | {"x": at, "text": theme.plain(label)} for at, label in happenings.events],
    }


def _name_once(data: Sequence[Spec]) -> None:
    """One entry in the legend stands for the same trace in every panel."""
    named = {None}
    for trace in (trace for trace in data if trace["x"]):
        name = trace.get("name")
        trace.update(legendgroup=name, showlegend=name not in named)
        named.add(name)
