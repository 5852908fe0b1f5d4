"""Drawing a heat map, on a page or alone."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle

from pipeline._report.figures.pages import HeatMap
from pipeline._report.figures.panels import GREY, RED, short_number

_MOST_LABELS = 9
"""The most labels along a side. With more cells than that, there is no room for their numbers."""
_LUMINANCE = 0.299, 0.587, 0.114, 0


def _has_numbers(heat: HeatMap) -> bool:
    return max(heat.values.shape) <= _MOST_LABELS


def digits_for(values: np.ndarray) -> int:
    """The digits that tell these values apart, and show none that is below 1 as 1."""
    finite = values[np.isfinite(values)]
    if not (finite.size and finite.max()):
        return 3
    nearly_all = finite[(finite > 0.999) & (finite < 1)]
    gap = (1 - nearly_all).min(initial=np.ptp(finite) / 10 or abs(finite.max()))
    return int(np.clip(np.ceil(np.log10(abs(finite.max()) / gap)), 3, 7))


def draw_heat(axes: Axes, heat: HeatMap, columns: Sequence[str], rows: Sequence[str]) -> QuadMesh:
    values = np.ma.masked_invalid(heat.values)
    low, high = (values.min(), values.max()) if values.count() else (1, 1)
    axes.grid(False)
    is_logarithmic = heat.is_logarithmic and low > 0
    norm = (
        LogNorm(low, high if high > low else 1.01 * low) if is_logarithmic else Normalize(low, high)
    )
    mesh, digits = axes.pcolormesh(values, norm=norm), digits_for(heat.values)
    # In points. A digit is about two thirds as wide as the type is high.
    cell = 72 * axes.bbox.width / axes.figure.dpi / len(columns)
    size = min(FontProperties(size="x-small").get_size(), 1.5 * cell / (digits + 2))
    for (row, column), value in np.ndenumerate(heat.values):
        if value == np.inf:
            text, colour = "×", RED
        elif np.isfinite(value) and _has_numbers(heat):
            is_dark = np.dot(mesh.cmap(mesh.norm(value)), _LUMINANCE) < 0.5
            text, colour = short_number(value, digits), "white" if is_dark else "black"
        else:
            continue
        centre = column + 0.5, row + 0.5
        axes.text(*centre, text, color=colour, size=size, ha="center", va="center")
    if values.count() and heat.frames_least:
        row, column = divmod(int(values.argmin()), len(columns))
        axes.add_patch(Rectangle((column, row), 1, 1, fill=False, edgecolor=RED, clip_on=False))
    elif np.isnan(heat.values).all():
        axes.text(0.5, 0.5, "not recorded", ha="center", color=GREY, transform=axes.transAxes)
    for axis, labels in ((axes.xaxis, columns), (axes.yaxis, rows)):
        step = ceil(len(labels) / _MOST_LABELS)
        axis.set_ticks(np.arange(len(labels))[::step] + 0.5, labels[::step])
    axes.set(xlabel=heat.xlabel, ylabel=heat.ylabel)
    return mesh
