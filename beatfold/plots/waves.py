"""The figure of the ECG's mean beat, with the marks of its waves."""

from beatfold.analysis.waves.delineation import Waves
from beatfold.dsp.epochs import Span
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec, numbers

_MARK_NAMES = {
    "p_onset": "P onset",
    "p_end": "P end",
    "qrs_onset": "QRS onset",
    "qrs_end": "J point",
    "t_end": "T end",
}

# Each interval's marks, its colour, and the height of its bar as a share of the figure's.
_INTERVALS = {
    "PR": ("p_onset", "qrs_onset", theme.TEAL, 0.1),
    "QRS": ("qrs_onset", "qrs_end", theme.AMBER, 0.1),
    "QT": ("qrs_onset", "t_end", theme.VIOLET, 0.01),
}
_MOST_BEATS = 40  # more would only be a darker smear


def waves_figure(waves: Waves) -> Figure | None:
    mean, marks_s = waves.mean, waves.marks_s
    if mean is None:
        return None

    frame = mean.frame
    room_s = 0.08 * frame.count / frame.rate_hz
    shown = Span(marks_s.get("p_onset", -2 * room_s) - room_s, marks_s.get("t_end", 4 * room_s) + room_s)
    part = frame.part(shown)
    times_ms, values = numbers(1000 * frame.times_s[part]), mean.values[part]

    faint = {
        "mode": "lines",
        "line": {"color": theme.tint(theme.FAINT, 0.25), "width": 0.6},
        "hoverinfo": "skip",
    }
    data: list[Spec] = [
        faint | {"x": times_ms, "y": numbers(beat[part])} for beat in mean.beats[:_MOST_BEATS]
    ]
    data.append(
        {
            "x": times_ms,
            "y": numbers(values),
            "mode": "lines",
            "line": {"color": theme.INK, "width": 1.8},
            "hoverinfo": "x+y",
        }
    )
    data.append(
        {
            "x": [round(1000 * time_s, 1) for time_s in marks_s.values()],
            "y": numbers([mean.at(time_s) for time_s in marks_s.values()]),
            "text": [_MARK_NAMES[name] for name in marks_s],
            "mode": "markers",
            "marker": {"color": theme.RED, "size": 7},
            "hoverinfo": "x+text",
        }
    )

    layout = theme.layout("Time from the beat (ms)", f"ECG ({waves.unit})" if waves.unit else "ECG")
    low, high = float(values.min()), float(values.max())
    layout["yaxis"]["range"] = [low - 0.35 * (high - low), high + 0.08 * (high - low)]
    layout |= {"showlegend": False, "height": 340} | _bars(marks_s)

    unseen = [name for name, (first, last, _, _) in _INTERVALS.items() if not {first, last} <= marks_s.keys()]
    caption = f"The mean of {len(mean.beats)} normal beats."
    if unseen:
        caption += f" Not measured, because a wave is absent or unclear: {', '.join(unseen)}."
    return Figure("waves", "ECG waves", caption, {"data": data, "layout": layout})


def _bars(marks_s: dict[str, float]) -> Spec:
    shapes: list[Spec] = []
    labels = []
    for name, (first, last, colour, height) in _INTERVALS.items():
        if not {first, last} <= marks_s.keys():
            continue
        start_ms, end_ms = 1000 * marks_s[first], 1000 * marks_s[last]
        bar = {
            "type": "rect",
            "x0": start_ms,
            "x1": end_ms,
            "yref": "paper",
            "y0": height,
            "y1": height + 0.08,
        }
        shapes.append(bar | {"fillcolor": theme.tint(colour, 0.18), "line": {"width": 0}})
        for edge_ms in (start_ms, end_ms):
            edge = {"type": "line", "x0": edge_ms, "x1": edge_ms, "yref": "paper", "y0": height, "y1": 1}
            shapes.append(
                edge | {"line": {"color": theme.FAINT, "width": 1, "dash": "dot"}, "layer": "below"}
            )

        place = {"x": (start_ms + end_ms) / 2, "y": height + 0.04, "yref": "paper", "yanchor": "middle"}
        text = {
            "text": f"{name} {end_ms - start_ms:.0f}",
            "font": {"color": colour, "size": 12, "weight": 600},
        }
        labels.append(place | text | {"showarrow": False})
    return {"shapes": shapes, "annotations": labels}
