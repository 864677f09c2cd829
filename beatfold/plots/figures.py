"""The figures of one analysis: signals, cycles, coherent means and time profiles."""

import numpy as np

from beatfold.analysis.beats.matching import match_beats
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.sounds.heart_sounds import Cycles, HeartSounds
from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.dsp.baseline import remove_baseline
from beatfold.dsp.channels import at_rate
from beatfold.dsp.epochs import Frame
from beatfold.dsp.filters import band_pass
from beatfold.plots import theme
from beatfold.plots.findings import finding_shading
from beatfold.plots.mechanics import mechanical_figures
from beatfold.plots.pressure import pressure_figures
from beatfold.plots.theme import Figure, Spec, numbers, panel
from beatfold.plots.waves import waves_figure
from beatfold.recording import ChannelKind, Floats

_MAX_CHANNELS = 8  # more panels would not fit a screen
_MAX_CYCLES = 80  # drawn of each kind; more would only be a darker smear
_SHOWN_BAND_HZ = (20.0, 100.0)  # of a vibration that the analysis did not reach
_SHOWN_RANGE = (0.1, 99.9)  # percentiles, so that one knock does not flatten the rest
_ROUNDING_S = 0.001  # a result's times are rounded
_SOUND_COLOURS = {"S1": theme.BLUE, "S2": theme.TEAL, "S3": theme.VIOLET}


def figures(explanation: Explanation) -> list[Figure]:
    """As many as the analysis got far enough for."""
    waves = waves_figure(explanation.waves) if explanation.waves else None
    made = (_signals(explanation), waves, _means(explanation), _cycles(explanation), _profiles(explanation))
    return (
        [figure for figure in made if figure is not None]
        + mechanical_figures(explanation)
        + pressure_figures(explanation)
    )


def _signals(explanation: Explanation) -> Figure | None:
    channels = [channel for channel in explanation.recording.channels if len(channel.samples) > 1]
    channels = sorted(channels, key=lambda channel: list(ChannelKind).index(channel.kind))[:_MAX_CHANNELS]
    if not channels:
        return None

    pace = TRAITS[explanation.analysis.settings.species].pace
    band_hz = explanation.sounds and explanation.sounds.band_hz
    low_hz, high_hz = band_hz or (_SHOWN_BAND_HZ[0] * pace, _SHOWN_BAND_HZ[1] * pace)
    layout = theme.stacked("Time (s)", [_label(channel.name, channel.unit) for channel in channels], 84)

    data = []
    for index, channel in enumerate(channels):
        rate_hz = min(channel.rate_hz, RATE_HZ * pace)
        shown = at_rate(channel, rate_hz)
        values = shown.values
        if channel.kind in (ChannelKind.ACCELERATION, ChannelKind.PCG) and rate_hz > 4 * low_hz:
            values = band_pass(values, rate_hz, low_hz, high_hz)
        elif channel.kind is ChannelKind.ECG:
            values = remove_baseline(values, rate_hz / pace)

        low, high = np.percentile(values, _SHOWN_RANGE)
        if high > low:
            room = 0.25 * (high - low)
            layout[theme.panel_axis(index)]["range"] = [low - room, high + room]
        colour = theme.INK if channel.kind is ChannelKind.ECG else theme.BLUE
        line = _line(np.where(shown.gaps, np.nan, values), colour, 0.8, index)
        data.append(line | {"x0": explanation.start_s, "dx": 1 / rate_hz})

    data += _beat_marks(explanation)
    layout["xaxis"]["range"] = [explanation.start_s, explanation.start_s + explanation.recording.duration_s]
    for key, items in finding_shading(explanation.analysis.findings, *layout["xaxis"]["range"]).items():
        layout[key] = [*layout.get(key, ()), *items]
    layout["yaxis99"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}

    caption = "Drag to zoom in, and double-click to zoom out."
    if any(channel.kind in (ChannelKind.ACCELERATION, ChannelKind.PCG) for channel in channels):
        caption = f"Vibration is shown in {low_hz:g}-{high_hz:g} Hz. {caption}"
    return Figure("signals", "Signals and beats", caption, {"data": data, "layout": layout})


def _beat_marks(explanation: Explanation) -> list[Spec]:
    beats = explanation.beats
    ventricular_s = np.array(explanation.analysis.ventricular_beats_s) - explanation.start_s
    ventricular = np.zeros(len(beats), bool)
    ventricular[match_beats(beats.times_s, ventricular_s, -_ROUNDING_S, _ROUNDING_S)[:, 0]] = True
    kinds = (
        ("Beat", ~beats.ectopic, theme.TEAL, "triangle-down"),
        ("Ectopic beat", beats.ectopic & ~ventricular, theme.AMBER, "x"),
        ("Ventricular beat", ventricular, theme.RED, "diamond"),
    )
    return [
        {
            "x": numbers(explanation.start_s + beats.times_s[chosen]),
            "y": [0.96] * int(chosen.sum()),
            "yaxis": "y99",
            "name": name,
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol, "size": 7},
            "hoverinfo": "x+name",
            "showlegend": True,
            "cliponaxis": False,
        }
        for name, chosen, colour, symbol in kinds
        if chosen.any()
    ]


def _means(explanation: Explanation) -> Figure | None:
    sounds, ecg = explanation.sounds, explanation.ecg_cycles
    if sounds is None or sounds.mean is None:
        return None

    titles, data = [], []
    if ecg is not None and ecg.kept.any():
        titles.append("ECG")
        data.append(_line(ecg.samples[ecg.kept, 0].mean(axis=0), theme.INK, 1.6, 0) | _grid(ecg.frame))
    titles.append(_label("Vibration", explanation.analysis.markers.amplitude_unit or ""))

    colours = (theme.BLUE, theme.AMBER, theme.TEAL, theme.FAINT)
    for name, axis, colour in zip(sounds.axis_names, sounds.mean.axes, colours, strict=False):
        line = _line(axis, colour, 1.6, len(titles) - 1) | _grid(sounds.mean.frame)
        data.append(line | {"name": theme.plain(name), "showlegend": True})

    layout = theme.stacked("Time from the beat (ms)", titles, 300 // len(titles)) | _shading(sounds)
    if len(titles) == 2:
        layout["yaxis"]["domain"], layout["yaxis2"]["domain"] = [0.72, 1], [0, 0.67]
    layout["legend"] |= {"x": 1, "xanchor": "right"}
    caption = "The mean of the cycles that were kept. " + (
        "Each shaded span is one heart sound." if sounds.s1 else "No heart sound was found in it."
    )
    return Figure("means", "Coherent means", caption, {"data": data, "layout": layout})


def _shading(sounds: HeartSounds) -> Spec:
    shapes, labels = [], []
    for (name, colour), span in zip(_SOUND_COLOURS.items(), (sounds.s1, sounds.s2, sounds.s3), strict=True):
        if span is None:
            continue
        box = {"type": "rect", "x0": 1000 * span.onset_s, "x1": 1000 * span.end_s, "y0": 0, "y1": 1}
        shapes.append(
            box
            | {"yref": "paper", "fillcolor": theme.tint(colour, 0.11), "line": {"width": 0}, "layer": "below"}
        )
        place = {"x": 1000 * span.middle_s, "y": 1, "yref": "paper", "yanchor": "top", "showarrow": False}
        labels.append(place | {"text": name, "font": {"color": colour, "size": 13, "weight": 600}})
    return {"shapes": shapes, "annotations": labels}


def _cycles(explanation: Explanation) -> Figure | None:
    rows: list[tuple[str, Cycles, int]] = []
    counts = []
    if ecg := explanation.ecg_cycles:
        rows.append(("ECG", ecg, 0))
        counts.append(f"{ecg.kept.sum()} of {len(ecg.kept)} ECG cycles")
    if (sounds := explanation.sounds) and (cycles := sounds.cycles):
        rows += [(name, cycles, axis) for axis, name in enumerate(sounds.axis_names)]
        counts.append(f"{cycles.kept.sum()} of {len(cycles.kept)} vibration cycles")
    if not rows:
        return None

    layout = theme.stacked(
        "Time from the beat (ms)", [name for name, _, _ in rows], 96 if len(rows) > 1 else 220
    )
    data: list[Spec] = []
    for index, (_, drawn, axis) in enumerate(rows):
        for name, chosen, colour in (("Dropped", ~drawn.kept, theme.RED), ("Kept", drawn.kept, theme.BLUE)):
            if chosen.any():
                is_first = all(trace["name"] != name for trace in data)
                line = _overlaid(drawn.samples[chosen, axis][:_MAX_CYCLES], drawn.frame, colour, index)
                data.append(line | {"name": name, "legendgroup": name, "showlegend": is_first})

        if drawn.kept.any() and (
            reach := 1.5 * np.median(np.abs(drawn.samples[drawn.kept, axis]).max(axis=1))
        ):
            layout[theme.panel_axis(index)]["range"] = [-reach, reach]

    caption = f"Kept: {' and '.join(counts)}."
    return Figure("cycles", "Cycles kept and dropped", caption, {"data": data, "layout": layout})


def _overlaid(cycles: Floats, frame: Frame, colour: str, index: int) -> Spec:
    """All cycles as one trace with breaks, which draws far faster than a trace each."""
    broken = np.hstack([cycles, np.full((len(cycles), 1), np.nan)])
    times_ms = np.tile(np.append(1000 * frame.times_s, np.nan), len(cycles))
    return _line(broken.ravel(), theme.tint(colour, 0.5), 0.6, index) | {
        "x": numbers(times_ms),
        "hoverinfo": "skip",
    }


def _profiles(explanation: Explanation) -> Figure | None:
    profile = explanation.profile()
    if not profile:
        return None

    data = []
    for name, sound in (("S1", profile.s1), ("S2", profile.s2)):
        for index, values in enumerate((sound.amplitude, sound.duration_ms)):
            line = _line(values, _SOUND_COLOURS[name], 1.4, index)
            dots = {
                "mode": "lines+markers",
                "marker": {"size": 4},
                "legendgroup": name,
                "showlegend": not index,
            }
            data.append(line | dots | {"x": numbers(explanation.start_s + profile.beats_s), "name": name})

    unit = explanation.analysis.markers.amplitude_unit or ""
    layout = theme.stacked("Time (s)", [_label("Amplitude", unit), "Duration (ms)"], 120)
    layout["yaxis"]["rangemode"] = layout["yaxis2"]["rangemode"] = "tozero"
    caption = (
        "Amplitude over two cycles, duration over four. Single cycles keep their noise, so these run high."
    )
    return Figure("profiles", "Beat by beat", caption, {"data": data, "layout": layout})


def _line(values: Floats, colour: str, width: float, index: int) -> Spec:
    style = {
        "mode": "lines",
        "line": {"color": colour, "width": width},
        "hoverinfo": "x+y",
        "showlegend": False,
    }
    return style | {"y": numbers(values), "yaxis": panel(index)}


def _grid(frame: Frame) -> Spec:
    return {"x0": 1000 * frame.time_s(0), "dx": 1000 / frame.rate_hz}


def _label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
