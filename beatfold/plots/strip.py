"""Ten seconds of a recording as a small SVG image, for an alert. It needs no script."""

from html import escape

import numpy as np

from beatfold.plots import theme
from beatfold.recording import Channel, ChannelKind, Floats, Recording

LENGTH_S = 10.0
WIDTH, HEIGHT = 1000, 130

_MARGIN = 8
_GRID_S = 0.2  # as on ECG paper

# The height spans at least 1 mV, so that a flat line is drawn flat and not as magnified noise.
_ONE_MILLIVOLT = {"V": 1e-3, "mV": 1.0, "uV": 1e3, "µV": 1e3}

# A pacing spike or a step may leave the image, and does not flatten the rest.
_RANGE_PERCENTILES = (0.2, 99.8)


def strip(recording: Recording, start_s: float = 0.0) -> str:
    """Of its ECG, or else of its first channel. It starts earlier if less than its length is left."""
    channel = (recording.of_kind(ChannelKind.ECG) or recording.channels)[0]
    start_s = max(0.0, min(start_s, channel.duration_s - LENGTH_S))
    path, span = _trace(channel.window(start_s, start_s + LENGTH_S))

    lines = np.arange(0, WIDTH + 1, WIDTH * _GRID_S / LENGTH_S)
    fine, seconds = (
        "".join(f"M{x:.0f} 0V{HEIGHT}" for x in each) for each in (lines, lines[:: round(1 / _GRID_S)])
    )
    label = f"{channel.name}, {start_s:.0f} to {start_s + LENGTH_S:.0f} s, {span:.2g} {channel.unit} high"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT + 16}" fill="none">'
        f'<path d="{fine}" stroke="#f8e6e3"/><path d="{seconds}" stroke="#eec5bf"/>'
        f'<svg width="{WIDTH}" height="{HEIGHT}"><path d="{path}" stroke="{theme.INK}" stroke-width="1.2" '
        'stroke-linejoin="round" vector-effect="non-scaling-stroke"/></svg>'
        f'<text y="{HEIGHT + 13}" font-family="sans-serif" font-size="11" fill="{theme.MUTED}">'
        f"{escape(label)}</text></svg>"
    )


def _trace(channel: Channel) -> tuple[str, float]:
    """An SVG path that is broken at gaps, and the range of values that the height stands for."""
    values = channel.values()
    values[~np.isfinite(values)] = np.nan
    if np.isnan(values).all():
        return "", 0.0

    low, high = np.nanpercentile(values, _RANGE_PERCENTILES)
    span = max(float(high - low), _ONE_MILLIVOLT.get(channel.unit, 0.0)) or 1.0
    places = _extremes(values)
    xs = places / channel.rate_hz * WIDTH / LENGTH_S
    ys = HEIGHT / 2 - (HEIGHT - 2 * _MARGIN) * np.clip((values[places] - (low + high) / 2) / span, -1, 1)

    follows = np.append(False, ~np.isnan(ys[:-1]))
    steps = zip(xs, ys, follows, strict=True)
    return "".join(
        f"{'L' if joined else 'M'}{x:.1f} {y:.1f}" for x, y, joined in steps if not np.isnan(y)
    ), span


def _extremes(values: Floats) -> np.typing.NDArray[np.intp]:
    """The places of the lowest and the highest value in each pixel, so that no peak is lost."""
    step = max(1, len(values) // WIDTH)
    blocks = values[: len(values) // step * step].reshape(-1, step)
    starts = step * np.arange(len(blocks))
    return np.unique([starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)])
