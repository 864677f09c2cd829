"""A study's groups side by side, with one dot for each animal."""

from collections.abc import Sequence

from beatfold.analysis.core.markers import MARKERS, shown_in
from beatfold.longitudinal.summary import AnimalSummary
from beatfold.plots import theme
from beatfold.plots.readings import unit_of
from beatfold.plots.theme import Figure, Spec

_MAX_PANELS = 4  # side by side, more would leave no room for the groups' names
_PANEL_GAP = 0.085  # of the figure's width: room for an axis


def group_figure(animals: Sequence[AnimalSummary], amplitude_unit: str | None) -> Figure | None:
    """None unless there are groups to compare."""
    groups = sorted({animal.group for animal in animals if animal.group and animal.means})
    markers = [name for name in shown_in("groups") if any(name in animal.means for animal in animals)][
        :_MAX_PANELS
    ]
    if len(groups) < 2 or not markers:
        return None

    layout = theme.layout(height=280, showlegend=False, hovermode="closest")
    ticks: Spec = {"tickvals": list(range(len(groups))), "ticktext": list(map(theme.plain, groups))}
    width = (1 + _PANEL_GAP) / len(markers)

    data = []
    for place, marker in enumerate(markers):
        suffix = str(place + 1) if place else ""
        unit = unit_of(marker, amplitude_unit)
        layout[f"xaxis{suffix}"] = theme.axis(
            domain=[place * width, min((place + 1) * width - _PANEL_GAP, 1)],
            range=[-0.6, len(groups) - 0.4],
            anchor=f"y{suffix}",
            showgrid=False,
            fixedrange=True,
            **ticks,
        )
        title = MARKERS[marker].title + (f" ({unit})" if unit else "")
        layout[f"yaxis{suffix}"] = theme.axis(title, anchor=f"x{suffix}", fixedrange=True, nticks=5)

        for number, group in enumerate(groups):
            members = [animal for animal in animals if animal.group == group and marker in animal.means]
            data.append(_dots(members, marker, number) | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"})

    return Figure("groups", "Groups", "Each dot is one animal's mean.", {"data": data, "layout": layout})


def _dots(members: Sequence[AnimalSummary], marker: str, number: int) -> Spec:
    return {
        "x": [number + 0.5 * ((rank + 0.5) / len(members) - 0.5) for rank in range(len(members))],
        "y": [animal.means[marker] for animal in members],
        "text": [theme.plain(animal.animal) for animal in members],
        "mode": "markers",
        "marker": {"color": theme.SERIES[number % len(theme.SERIES)], "size": 9},
        "hovertemplate": "%{text}: %{y:.3~r}<extra></extra>",
    }
