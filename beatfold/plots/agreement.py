"""The Bland-Altman plot."""

from collections.abc import Sequence

import numpy as np

from beatfold.analysis.core.agreement import Agreement
from beatfold.plots import theme
from beatfold.plots.theme import Figure, Spec


def bland_altman_figure(
    agreement: Agreement, *, id: str, title: str, quantity: str, unit: str, beside: Sequence[Agreement] = ()
) -> Figure:
    """Each pair's difference against its mean. The vertical scale also fits the agreements `beside`."""
    low, high = agreement.limits
    points = {
        "type": "scatter",
        "mode": "markers",
        "x": theme.numbers((agreement.reference + agreement.estimate) / 2),
        "y": theme.numbers(agreement.estimate - agreement.reference),
        "marker": {"color": theme.tint(theme.BLUE, 0.7), "size": 8},
        "hovertemplate": "mean %{x:.1f}<br>difference %{y:.1f}<extra></extra>",
    }

    levels = {"+1.96 SD": high, "bias": agreement.bias, "−1.96 SD": low}
    reach = max(
        float(np.abs([*each.limits, *(each.estimate - each.reference)]).max())
        for each in (agreement, *beside)
    )
    layout = theme.layout(
        f"{quantity}: mean of estimate and reference ({unit})",
        height=360,
        showlegend=False,
        yaxis=theme.axis(f"Estimate − reference ({unit})", range=[-1.15 * reach, 1.15 * reach]),
        shapes=[_level(value, is_bias=name == "bias") for name, value in levels.items()],
        annotations=[
            _label(f"{name}: {value:.1f}", value, side)
            for (name, value), side in zip(levels.items(), (1, 0, -1), strict=True)
        ],
    )
    layout["margin"]["r"] = 112

    caption = (
        f"{len(agreement.reference)} pairs. The bias is {agreement.bias:.1f} {unit}, "
        f"the limits of agreement are {low:.1f} and {high:.1f} {unit}, "
        f"and the mean absolute error is {agreement.mean_absolute_error:.1f} {unit}."
    )
    return Figure(id, title, caption, {"data": [points], "layout": layout})


def _level(value: float, *, is_bias: bool) -> Spec:
    line = {
        "color": theme.INK if is_bias else theme.AMBER,
        "width": 1.5,
        "dash": "solid" if is_bias else "dash",
    }
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value, "line": line}


def _label(text: str, value: float, side: int) -> Spec:
    """A limit's label stands off to its `side`, clear of the bias however narrow the limits are."""
    place = {"xref": "paper", "x": 1, "xanchor": "left", "xshift": 6, "y": value, "yshift": 12 * side}
    return {"text": text, "showarrow": False, "font": {"color": theme.MUTED}, **place}
