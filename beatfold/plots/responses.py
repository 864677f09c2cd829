"""A marker's response in each arm of a study, and each arm's difference from the reference."""

from collections.abc import Sequence
from itertools import groupby

from beatfold.longitudinal.responses.binning import ArmBin
from beatfold.longitudinal.responses.design import Change
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec

_HOURS_UP_TO = 96  # a longer response is drawn in days
_PANEL_PX = 230
_WHAT = {"difference": "Change from baseline", "percent": "Change from baseline", "none": "Mean"}


def response_figure(
    bins: Sequence[ArmBin], *, title: str, unit: str, event: str, change: Change, reference: str | None
) -> Figure | None:
    if not bins:
        return None

    step_h, time_unit = (1, "Hours") if max(own.end_h for own in bins) <= _HOURS_UP_TO else (24, "Days")
    in_unit = f" ({unit})" if unit else ""
    is_compared = any(own.difference is not None for own in bins)
    panels = [_WHAT[change] + in_unit, f"Less {reference}{in_unit}"][: 1 + is_compared]
    layout = theme.stacked(
        f"{time_unit} since {event}", panels, _PANEL_PX, hovermode="x unified", showlegend=True
    )

    layout["xaxis"] |= {"zeroline": True, "zerolinecolor": theme.MUTED}
    for index in range(len(panels)):
        layout[theme.panel_axis(index)] |= {"nticks": 6, "zeroline": True, "zerolinecolor": theme.FAINT}

    data = []
    colours = iter(colour for _ in bins for colour in theme.SERIES if colour != theme.MUTED)
    for arm, grouped in groupby(bins, lambda own: own.arm):
        of_arm = list(grouped)
        colour = theme.MUTED if arm == reference and is_compared else next(colours)
        times = [(own.start_h + own.end_h) / 2 / step_h for own in of_arm]

        means = [(own.mean, own.low_95, own.high_95) for own in of_arm]
        data.append(_line(arm, colour, times, means))
        if arm != reference and is_compared:
            differences = [(own.difference, own.difference_low_95, own.difference_high_95) for own in of_arm]
            data.append(
                _line(arm, colour, times, differences) | {"yaxis": theme.panel(1), "showlegend": False}
            )

    caption = "The mean over animals in each bin, with its 95% confidence interval."
    return Figure("responses", title, caption, {"data": data, "layout": layout})


def _line(arm: str, colour: str, times: list[float], points: Sequence[tuple[float | None, ...]]) -> Spec:
    def margins(limit: int) -> list[float | None]:
        pairs = ((point[0], point[limit]) for point in points)
        return [None if value is None or end is None else abs(end - value) for value, end in pairs]

    bars = {"array": margins(2), "arrayminus": margins(1), "color": theme.tint(colour, 0.35), "width": 0}
    return {
        "name": theme.plain(arm),
        "legendgroup": theme.plain(arm),
        "x": times,
        "y": [point[0] for point in points],
        "error_y": {"type": "data", "symmetric": False, "thickness": 1.5, **bars},
        "mode": "lines+markers",
        "line": {"color": colour, "width": 2},
        "marker": {"size": 5},
        "yhoverformat": ".3~r",
    }
