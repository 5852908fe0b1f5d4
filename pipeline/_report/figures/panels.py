"""Drawing one panel.

Logarithmic axes are linear axes over log10 of the data, with a few ticks labelled in Unicode:
matplotlib's own log scale spends most of a page's time on minor ticks and mathtext.
"""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pipeline._report.figures.frame import Y_LABEL_GAP, Box, Frame, Ticks, label_gap
from pipeline._report.figures.pages import DotChart, Plot, Style

GREY, RED = "#555555", "#A61C00"
BOUND_DASHES = (1.0, 1.3)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def line(x: ArrayLike, y: ArrayLike, style: Style) -> Line2D:
    return Line2D(
        np.asarray(x),
        np.asarray(y),
        color=style.colour,
        linestyle=(0, style.dashes) if style.dashes else "-",
        marker=style.marker or "none",
    )


def cross(x: ArrayLike, y: ArrayLike, colour: str) -> Line2D:
    mark = line(x, y, Style(colour, marker="x"))
    mark.set(linestyle="none", markersize=4, markeredgewidth=0.9, clip_on=False, zorder=4)
    return mark


def draw_plot(box: Box, plot: Plot, styles: Mapping[str, Style]) -> None:
    scale, up = (_log if is_log else np.asarray for is_log in (plot.log_x, plot.log_y))
    xs = [scale([tick for tick, _ in plot.ticks])]
    marks = [(float(x), text) for x, (_, text) in zip(xs[0], plot.ticks, strict=True)]
    ys = [up([plot.reference or np.nan, *plot.y_includes])]
    has_bounds = any(series.is_bound for series in plot.series)
    artists: list[Artist] = []
    bands: list[tuple[np.ndarray, str]] = []
    for series in plot.series:
        style = styles[series.key]
        dashes = BOUND_DASHES if series.is_bound else () if has_bounds else style.dashes
        x, y = scale(series.x), up(series.y)
        # A run of one step is a single point on a logarithmic axis, which a line would not show.
        marker = style.marker if (plot.ticks and not series.is_level) or len(set(x)) == 1 else ""
        artists.append(line(x, y, Style(style.colour, dashes, marker)))
        xs.append(x)
        ys.append(y)
        if series.band is not None:
            low, high = up(series.band)
            bands += [(outline, style.colour) for outline in _band_outlines(x, low, high)]
            ys += [low, high]
    if bands:
        outlines, colours = zip(*bands, strict=True)
        artists.append(PolyCollection(outlines, facecolors=colours, alpha=0.14, linewidths=0))

    bottom, top = _limits(np.concatenate(ys), *up([plot.floor, plot.ceiling]))
    if plot.is_share:
        bottom, top = -0.03, 1.03
    left, right = _limits(np.concatenate(xs))
    if not plot.log_x and not plot.ticks:
        left = 0.0
    for series in plot.series:
        if series.failures:
            x, y = np.transpose(series.failures)
            ends = np.clip(scale(x), left, right), np.clip(up(y), bottom, top)
            artists.append(cross(*ends, styles[series.key].colour))
        if series.ring:
            ring = line(
                scale([series.ring[0]]), up([series.ring[1]]), Style(styles[series.key].colour)
            )
            ring.set(
                marker="o", markersize=5.5, markerfacecolor="none", markeredgewidth=0.9, zorder=4
            )
            artists.append(ring)
    if plot.reference:
        artists.append(_reference([left, right], up([plot.reference] * 2)))
    upward = _log_ticks(bottom, top, 5) if plot.log_y else _linear_ticks(bottom, top)
    extra = label_gap(upward) - Y_LABEL_GAP
    box = box._replace(left=box.left + extra, width=box.width - extra)
    frame = Frame(box, (left, right), (bottom, top))
    for artist in artists:
        frame.add(artist)
    frame.label(plot.xlabel, plot.ylabel, Y_LABEL_GAP + extra)
    if not plot.series:
        frame.rule([], [])
        frame.remark((bottom + top) / 2, "not recorded", GREY, centred=True)
        return
    along = _log_ticks(left, right, 4) if plot.log_x else _linear_ticks(0, right)
    thinned = marks[:: math.ceil(len(marks) / 7) or 1]
    frame.rule(thinned or along, upward)


def draw_dots(box: Box, chart: DotChart, styles: Mapping[str, Style], labels: list[str]) -> None:
    shown = [[dot.low, dot.value, dot.high] for dot in chart.dots if not dot.note]
    left, right = _limits(_log(np.append(shown, chart.reference or np.nan)))
    bottom, top = len(chart.dots) - 0.4, -0.6
    frame = Frame(box, (left, right), (bottom, top))
    for row, dot in enumerate(chart.dots):
        if dot.note:
            frame.remark(row, dot.note, RED)
            continue
        low, value, high = _log([dot.low, dot.value, dot.high])
        style = styles[dot.key]
        frame.add(line([low, high], [row, row], Style(style.colour)))
        point = line([value], [row], Style(style.colour, marker=style.marker))
        point.set_markersize(3.6)
        frame.add(point)
    if chart.reference:
        frame.add(_reference(_log([chart.reference] * 2), [bottom, top]))
    frame.label(chart.xlabel, "")
    frame.rule(_log_ticks(left, right, 6), list(enumerate(labels)), up_are_names=True)


def _band_outlines(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    """A polygon for each stretch of x on which the band is known."""
    known = np.flatnonzero(np.isfinite(x + low + high))
    stretches = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return [
        np.column_stack([np.r_[x[i], x[i[::-1]]], np.r_[low[i], high[i[::-1]]]])
        for i in stretches
        if len(i) > 1
    ]


def _reference(x: ArrayLike, y: ArrayLike) -> Line2D:
    return Line2D(np.asarray(x), np.asarray(y), color=GREY, linewidth=0.5, zorder=1.8)


def _log(values: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log10(np.asarray(values, dtype=float))


def _limits(
    values: np.ndarray, floor: float = -np.inf, ceiling: float = np.inf
) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    high = min(values.max(), ceiling)
    low = min(np.fmax(values.min(), floor), high)
    margin = max(0.05 * (high - low) or 0.5, 1e-9 * abs(high))  # It must survive the rounding.
    return float(low - margin), float(high + margin)


def short_number(value: float, digits: int = 4) -> str:
    if value < 0:
        return f"−{short_number(-value, digits)}"
    value = float(f"{value:.{digits}g}")
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= value < 1e3 * size:
            return f"{value / size:.{digits}g}{suffix}"
    return (
        f"{value:.{digits}g}"
        if value >= 1e-4 or value == 0
        else f"{value:.1e}".replace("e-0", "e-")
    )


def _linear_ticks(left: float, right: float) -> Ticks:
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(left, right)
    inside = [(tick, short_number(tick)) for tick in ticks if left <= tick <= right]
    inside = [(tick, text.removeprefix("0") if len(text) > 5 else text) for tick, text in inside]
    # Long labels, such as 0.0005, would touch.
    return inside[::2] if len(inside) > 3 and sum(len(text) for _, text in inside) > 15 else inside


def _log_ticks(low: float, high: float, most: int) -> Ticks:
    """Ticks between two logarithms: powers of ten, or round numbers when few of those fit."""
    decades = range(math.ceil(low), math.floor(high) + 1)
    if high - low > 1.8 and len(decades) > 1:
        if decades[0] >= -2 and decades[-1] <= 6 and len(decades) <= most:
            return [(decade, short_number(10.0**decade)) for decade in decades]
        step = next(s for s in (1, 2, 3, 4, 5, 10, 20, 50, 100, 200) if len(decades) <= s * most)
        return [(d, f"10{str(d).translate(_SUPERSCRIPTS)}") for d in decades if d % step == 0]
    powers = range(math.floor(low), math.ceil(high) + 1)
    values = [m * 10.0**power for power in powers for m in (1, 2, 5)]
    values = [value for value in values if low <= np.log10(value) <= high]
    if len(values) < 3:
        found = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(10**low, 10**high)
        values = [value for value in found if 10**low <= value <= 10**high]
    return [
        (float(np.log10(value)), short_number(value))
        for value in values[:: math.ceil(len(values) / most)]
    ]
