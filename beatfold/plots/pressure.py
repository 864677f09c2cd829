"""The figure of a pressure's cycles, with what was read from them."""

import numpy as np

from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.pressure.measures import PressureTrace
from beatfold.analysis.pressure.pulses import RATE_HZ, filtered_with_slope
from beatfold.dsp import epochs
from beatfold.dsp.channels import at_rate
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec, numbers, panel
from beatfold.recording import Floats

_MOST_CYCLES = 40  # more would only be a darker smear
_LEAD_SHARE = 0.2  # of the cycle is drawn before the pulse


def pressure_figures(explanation: Explanation) -> list[Figure]:
    traces = [trace for trace in explanation.pressures if trace.is_measurable]
    made = [_cycles(trace, explanation, index) for index, trace in enumerate(traces)]
    return [figure for figure in made if figure is not None]


def _cycles(trace: PressureTrace, explanation: Explanation, index: int) -> Figure | None:
    pace = TRAITS[explanation.analysis.settings.species].pace
    start_s, end_s = explanation.start_s, explanation.start_s + explanation.recording.duration_s
    shown = at_rate(trace.channel.window(start_s, end_s), RATE_HZ * pace)
    beats, cycle_s = trace.beats.between(start_s, end_s), trace.beats.cycle_s or 0

    frame = epochs.Frame.around(shown.rate_hz, -_LEAD_SHARE * cycle_s, (1 - _LEAD_SHARE) * cycle_s)
    beats_s = beats.times_s[~beats.ectopic] - start_s
    beats_s = beats_s[epochs.whole(beats_s, frame, len(shown.values))][:_MOST_CYCLES]
    if not len(beats_s):
        return None
    pressure, slope = filtered_with_slope(shown.values)
    cycles = epochs.cut(np.array([pressure, slope * pace]), epochs.first_samples(beats_s, frame), frame.count)

    levels = {"Systolic": (0, "systolic", 1.0), "Mean": (0, "mean", 1.0)}
    titles = ["Pressure (mmHg)"]
    if trace.is_ventricular:
        levels["End-diastolic"] = (0, "end_diastolic", 1.0)
        if explanation.analysis.markers.dpdt_max_mmhg_s is not None:
            levels |= {"dP/dt max": (1, "dpdt_max", pace), "dP/dt min": (1, "dpdt_min", pace)}
            titles.append("dP/dt (mmHg/s)")
    else:
        levels["Diastolic"] = (0, "diastolic", 1.0)

    times_ms = 1000 * frame.times_s
    data = []
    for row in range(len(titles)):
        data += [_line(times_ms, cycle, theme.tint(theme.FAINT, 0.3), 0.6, row) for cycle in cycles[:, row]]
        data.append(
            _line(times_ms, np.median(cycles[:, row], axis=0), theme.BLUE, 1.8, row) | {"hoverinfo": "x+y"}
        )

    shapes, labels = [], []
    for name, (row, column, factor) in levels.items():
        level = factor * (trace.usual(column) or 0)
        across = {
            "type": "line",
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "yref": panel(row),
            "y0": level,
            "y1": level,
        }
        shapes.append(across | {"line": {"color": theme.TEAL, "width": 1, "dash": "dot"}})
        place = {
            "xref": "paper",
            "x": 1,
            "xanchor": "right",
            "yref": panel(row),
            "y": level,
            "yanchor": "bottom",
        }
        labels.append(
            place | {"text": f"{name} {level:.0f}", "font": {"color": theme.TEAL}, "showarrow": False}
        )

    layout = theme.stacked("Time from the pulse's foot (ms)", titles, 360 // len(titles))
    vessel = "a ventricle" if trace.is_ventricular else "an artery"
    caption = (
        f"By its shape this is {vessel}. The dotted lines are interquartile means over the normal beats."
    )
    spec = {"data": data, "layout": layout | {"shapes": shapes, "annotations": labels, "showlegend": False}}
    return Figure(f"pressure-{index}", f"Pressure in {trace.channel.name}", caption, spec)


def _line(x: Floats, y: Floats, colour: str, width: float, row: int) -> Spec:
    style = {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
    return style | {"x": numbers(x), "y": numbers(y), "yaxis": panel(row)}
