"""An animal's markers over time, with their baselines, its index of change, its alerts and its events.

Times are text in the study's own clock, so that a browser in another zone shows the same days.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from beatfold.longitudinal.alerts.decompensation.change import DayLevel
from beatfold.longitudinal.alerts.decompensation.index import ENTER_THRESHOLD, LEAVE_THRESHOLD
from beatfold.longitudinal.calendar import DAY
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec, numbers, panel
from beatfold.recording import Floats

# Past this a browser draws dots too slowly, and recordings become one thin line that takes clicks as well.
MAX_DOTS = 1200

AXIS_PX = 84  # wide enough for any marker's axis, so that a figure below can line up its days

# Amber stands for what was rejected, and red for an alert.
_COLOURS = [colour for colour in theme.SERIES if colour not in (theme.AMBER, theme.RED)]

_PANEL_PX = 108
_ROOM_FOR_REJECTED = 0.5  # above and below the accepted values, as a share of their span
_RULE: Spec = {"type": "line", "line": {"color": theme.FAINT, "width": 0.7}, "xref": "paper"}
_RULE |= {"x0": 0, "x1": 1, "y0": 0, "y1": 0}
_WHEN = "%{x|%-d %b %Y, %H:%M}"


@dataclass(frozen=True)
class Trend:
    """One marker: a value or NaN for each recording, and the days of each series."""

    title: str
    unit: str
    values: Floats
    days: Mapping[str, Sequence[DayLevel]]


@dataclass(frozen=True)
class Recordings:
    """In order of time. A click on one opens `link` with its id added."""

    ids: Sequence[str]
    times: Sequence[str]
    series: NDArray[np.str_]
    accepted: NDArray[np.bool_]
    link: str


@dataclass(frozen=True)
class DayRange:
    """The days that are shown. With no recordings drawn, a click on a day opens `link` with the day added."""

    first: date
    last: date
    series: Sequence[str]  # the latest first
    link: str


@dataclass(frozen=True)
class Happenings:
    index: Sequence[tuple[str, float | None]]  # None breaks the line
    alerts: Sequence[tuple[str, str]]  # start and end
    events: Sequence[tuple[str, str]]  # time and label


def trend_figure(
    trends: Sequence[Trend], span: DayRange, recordings: Recordings | None, happenings: Happenings
) -> Figure:
    titles = ["Index of change"] * bool(happenings.index) + [trend.title for trend in trends]
    layout = theme.stacked("", titles, _PANEL_PX, hovermode="closest")
    layout["xaxis"] |= day_axis(span.first, span.last)
    layout["legend"] |= {"y": 0, "yanchor": "bottom", "yref": "container"}
    layout["margin"] |= {"b": 56, "l": AXIS_PX}
    layout |= _happenings(happenings)

    data = _index(happenings.index, layout) if happenings.index else []
    for place, trend in enumerate(trends, start=len(titles) - len(trends)):
        label = theme.plain(trend.title) + (f"<br>({theme.plain(trend.unit)})" if trend.unit else "")
        layout[theme.panel_axis(place)]["title"]["text"] = label
        layout[theme.panel_axis(place)]["nticks"] = 5  # with fewer, plotly may leave a single one
        if recordings:
            layout[theme.panel_axis(place)] |= _scale(trend, recordings)
        layout["shapes"].append(_RULE | {"yref": f"{panel(place)} domain"})
        data += [trace | {"yaxis": panel(place)} for trace in _traces(trend, span.series, recordings)]
    _name_once(data)

    spec: Spec = {"data": data, "layout": layout, "link": span.link}
    advice = "Choose a day to see its recordings."
    if recordings:
        spec |= {"shared": {"times": recordings.times, "ids": recordings.ids}, "link": recordings.link}
        advice = "Choose a recording's point to open it."
    return Figure("trends", "Trends", f"{advice} A red span is an alert, and a dotted line an event.", spec)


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


def _scale(trend: Trend, recordings: Recordings) -> Spec:
    """A rejected value can be a hundred times off, and must not flatten those that are believed."""
    believed = trend.values[recordings.accepted & np.isfinite(trend.values)]
    if not believed.size:
        return {}
    if recordings.accepted.all():
        # With a single value, the axis would spread its rounding error over the whole panel.
        around = [share * float(believed[0]) for share in (0.9, 1.1)]
        return {} if np.ptp(believed) else {"autorangeoptions": {"include": around}}

    bands = [day.band for days in trend.days.values() for day in days if day.band]
    low = min([float(believed.min()), *(band.low for band in bands)])
    high = max([float(believed.max()), *(band.high for band in bands)])
    room = _ROOM_FOR_REJECTED * max(high - low, abs(high) / 2) or 1.0
    return {"autorangeoptions": {"clipmin": low - room, "clipmax": high + room}}


def _traces(trend: Trend, series: Sequence[str], recordings: Recordings | None) -> list[Spec]:
    traces = []
    for number, name in enumerate(series):
        colour = _COLOURS[number % len(_COLOURS)]
        days = trend.days.get(name, ())
        medians = _medians(days, colour) | {"name": "Daily median" if len(series) == 1 else theme.plain(name)}

        traces.append(_baseline(days))
        if recordings:
            dots = {"mode": "markers", "marker": {"color": theme.tint(colour, 0.5), "size": 5}}
            thread = {"mode": "lines", "line": {"color": theme.tint(colour, 0.28), "width": 0.6}}
            own = _each(trend, (recordings.series == name) & recordings.accepted, "Accepted")
            traces.append(own | (dots if len(recordings.ids) <= MAX_DOTS else thread))
        else:
            hover = "%{x|%-d %b %Y}<br>%{y:.3~r} · daily median<extra></extra>"
            medians |= {"hoverinfo": "all", "hovertemplate": hover}
            medians |= {"mode": "lines+markers", "marker": {"size": 3}}
            medians["customdata"] = [time and time.partition(" ")[0] for time in medians["x"]]
        traces.append(medians)

    has_dots = recordings and len(recordings.ids) <= MAX_DOTS
    if recordings and has_dots and np.isfinite(trend.values[~recordings.accepted]).any():
        crosses = {"mode": "markers", "marker": {"color": theme.AMBER, "size": 5, "symbol": "x-thin-open"}}
        traces.append(_each(trend, ~recordings.accepted, "Rejected") | crosses)
    return traces


def _each(trend: Trend, chosen: NDArray[np.bool_], name: str) -> Spec:
    values = numbers(np.where(chosen, trend.values, np.nan))
    hover = f"{_WHEN}<br>%{{y:.3~r}} · {name.lower()}<extra></extra>"
    return {"x": "times", "y": values, "customdata": "ids", "name": name, "hovertemplate": hover}


def _medians(days: Sequence[DayLevel], colour: str) -> Spec:
    times: list[str | None] = []
    values: list[float | None] = []
    for run in _runs(days):
        times += [*(f"{day.day} 12:00" for day in run), None]
        values += [*(day.median for day in run), None]
    return {"x": times, "y": values, "mode": "lines", "line": {"color": colour}, "hoverinfo": "skip"}


def _baseline(days: Sequence[DayLevel]) -> Spec:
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


def _runs(days: Sequence[DayLevel]) -> list[list[DayLevel]]:
    runs: list[list[DayLevel]] = []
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
