"""The figures of a strain or a force."""

import numpy as np

from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.force.averages import RATE_HZ, TIME_S, Average
from beatfold.analysis.force.fiducials import Intervals
from beatfold.analysis.force.measures import Forcecardiogram
from beatfold.analysis.strain import stream
from beatfold.analysis.strain.wall import in_microstrain, read_wall
from beatfold.plots import theme
from beatfold.plots.agreement import bland_altman_figure
from beatfold.plots.theme import Figure, Spec, numbers, panel
from beatfold.recording import Floats


def mechanical_figures(explanation: Explanation) -> list[Figure]:
    made = [_contractions(explanation)]
    if (force := explanation.force) and force.rejection is None:
        made.append(_averages(force))
        for name, part in (("troughs", force.low), ("peaks", force.high)):
            if part and part.intervals and force.ecg:
                title = f"Intervals between force {name}"
                made += [
                    _regression(part.intervals, f"force-{name}", title),
                    bland_altman_figure(
                        part.intervals.agreement,
                        id=f"force-{name}-agreement",
                        title=f"{title}: Bland-Altman",
                        quantity="Interval",
                        unit="ms",
                    ),
                ]
    return [figure for figure in made if figure is not None]


def _contractions(explanation: Explanation) -> Figure | None:
    wall, series = explanation.wall, explanation.analysis.strain
    if wall is None or series is None or not series.contractions_s:
        return None

    start_s, end_s = explanation.start_s, explanation.start_s + explanation.recording.duration_s
    rate_hz = stream.RATE_HZ * TRAITS[explanation.analysis.settings.species].pace
    strain = read_wall(explanation.recording, wall.channel.window(start_s, end_s), rate_hz)
    time_s = start_s + np.arange(len(strain.values)) / rate_hz

    def marks(name: str, times_s: tuple[float, ...], colour: str, symbol: str) -> Spec:
        shown_s = np.array([moment_s for moment_s in times_s if start_s <= moment_s < end_s])
        return {
            "x": numbers(shown_s),
            "y": numbers(np.interp(shown_s, time_s, strain.values)),
            "name": name,
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol, "size": 8},
            "showlegend": len(shown_s) > 0,
        }

    rates = np.array(series.heart_rate_bpm[int(start_s) : int(end_s)], dtype=float)
    data = [
        _line(time_s, np.where(strain.gaps, np.nan, strain.values), theme.BLUE, 0),
        marks("Contraction", series.contractions_s, theme.TEAL, "circle"),
        marks("Beat without contraction", series.beats_without_contraction_s, theme.RED, "x"),
        _line(int(start_s) + 1 + np.arange(len(rates), dtype=float), rates, theme.INK, 1)
        | {"mode": "lines+markers"},
    ]
    unit = "µε" if in_microstrain(wall.channel) else wall.channel.unit
    layout = theme.stacked("Time (s)", [f"Strain ({unit})", "Rate (bpm)"], 140)
    layout["xaxis"]["range"] = [start_s, end_s]
    caption = "The strain without its thermal drift, and the rate of the 6 s before each second."
    return Figure("contractions", "Contractions", caption, {"data": data, "layout": layout})


def _averages(force: Forcecardiogram) -> Figure:
    unit, comparison = force.channel.unit, force.comparison
    rows: list[tuple[str, Average, str]] = [("ECG", force.ecg, theme.INK)] if force.ecg else []
    fiducials = []
    for name, part in (("0.5-5 Hz", force.low), ("10-20 Hz", force.high)):
        if part:
            fiducials.append((len(rows), part.average, float(np.nanmedian(part.delays_s))))
            rows.append((f"{name} ({unit})", part.average, theme.BLUE))
    if comparison:
        rows.append((f"{comparison.axis.name} ({comparison.axis.unit})", comparison.high, theme.AMBER))

    time_ms = 1000 * TIME_S / force.pace
    data = []
    for index, (_, average, colour) in enumerate(rows):
        outline = np.concatenate([average.mean - average.spread, (average.mean + average.spread)[::-1]])
        band = _line(np.concatenate([time_ms, time_ms[::-1]]), outline, "rgba(0,0,0,0)", index)
        data.append(band | {"fill": "toself", "fillcolor": theme.tint(colour, 0.16), "hoverinfo": "skip"})
        data.append(_line(time_ms, average.mean, colour, index))
    for index, average, delay_s in fiducials:
        height = average.mean[round((delay_s - TIME_S[0]) * RATE_HZ)]
        point = _line(np.array([1000 * delay_s / force.pace]), np.array([height]), theme.TEAL, index)
        data.append(point | {"mode": "markers", "marker": {"color": theme.TEAL, "size": 9}})

    caption = "Each mean has one standard deviation around it. The dots are the two fiducial points."
    if force.markers.force_lag_ms is not None:
        caption += (
            f" The acceleration lags the force by {force.markers.force_lag_ms:.1f} ms;"
            f" once aligned, r = {force.markers.force_high_correlation:.3f}."
        )
    layout = theme.stacked("Time from the beat (ms)", [title for title, _, _ in rows], 110)
    return Figure(
        "force-averages", "Force, averaged over the beats", caption, {"data": data, "layout": layout}
    )


def _regression(intervals: Intervals, id: str, title: str) -> Figure | None:
    if np.isnan(intervals.slope):
        return None

    ecg_ms, force_ms = intervals.agreement.reference, intervals.agreement.estimate
    ends_ms = np.array([ecg_ms.min(), ecg_ms.max()])
    data = [
        _line(ends_ms, intervals.intercept_ms + intervals.slope * ends_ms, theme.INK, 0),
        _line(ecg_ms, force_ms, theme.BLUE, 0)
        | {"mode": "markers", "marker": {"color": theme.BLUE, "size": 7}},
    ]
    caption = (
        f"The slope is {intervals.slope:.3f}, the intercept {intervals.intercept_ms:.1f} ms, "
        f"and R² is {intervals.r_squared:.3f}."
    )
    layout = theme.layout("ECG interval (ms)", "Force interval (ms)")
    return Figure(id, f"{title}: regression", caption, {"data": data, "layout": layout})


def _line(x: Floats, y: Floats, colour: str, index: int) -> Spec:
    style = {
        "mode": "lines",
        "line": {"color": colour, "width": 1.3},
        "hoverinfo": "x+y",
        "showlegend": False,
    }
    return style | {"x": numbers(x), "y": numbers(y), "yaxis": panel(index)}
