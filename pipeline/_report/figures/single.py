"""One panel alone, on ordinary Matplotlib axes and in the user's own style."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from pipeline._report.figures.heat import draw_heat
from pipeline._report.figures.pages import DotChart, HeatMap, Panel, Plot

_MARKERS = "os^vD<>ph"
_LEGEND_WIDTH, _HANDLE_WIDTH = 44, 7
"""In characters."""
_DEEPEST = 1e-40
"""An exact zero is plotted as 1e-300, which must not flatten all the rest."""


def draw_alone(axes: Axes, panel: Panel, keys: Sequence[str], renamed: Mapping[str, str]) -> None:
    """`keys` is the order of the legend, in which some entries may be `renamed`."""
    if isinstance(panel, HeatMap):
        mesh = draw_heat(axes, panel, panel.columns, panel.rows)
        axes.figure.colorbar(mesh, ax=axes, label=panel.label)
    elif isinstance(panel, DotChart):
        _draw_dots(axes, panel, renamed)
    else:
        _draw_plot(axes, panel, keys, renamed)
    # Users' names stay text, and TeX would stop at our Greek letters.
    legend = axes.get_legend()
    texts = [
        axes.xaxis.label,
        axes.yaxis.label,
        *axes.texts,
        *(legend.get_texts() if legend else ()),
    ]
    if not isinstance(panel, Plot) or panel.ticks:
        texts += axes.get_xticklabels() * (not isinstance(panel, DotChart))
        texts += axes.get_yticklabels() * (not isinstance(panel, Plot))
    for text in texts:
        text.set(parse_math=False, usetex=False)


def _draw_plot(axes: Axes, plot: Plot, keys: Sequence[str], renamed: Mapping[str, str]) -> None:
    axes.set(xlabel=plot.xlabel, ylabel=plot.ylabel, xscale="log" if plot.log_x else "linear")
    axes.set_yscale("linear" if plot.is_share else "log")
    # A key has the same look in every panel, also where another is absent.
    has_markers = "marker" in mpl.rcParams["axes.prop_cycle"].keys
    looks: dict[str, dict[str, Any]] = {
        key: {**({} if has_markers or not plot.ticks else {"marker": marker}), **look}
        for key, look, marker in zip(keys, mpl.rcParams["axes.prop_cycle"](), cycle(_MARKERS))
    }
    lines, colours = {}, {}
    for series in plot.series:
        look: dict[str, Any] = looks[series.key] | ({"linestyle": ":"} if series.is_bound else {})
        (line,) = axes.plot(series.x, series.y, **look)
        colours[series.key] = line.get_color()
        if not series.is_bound:
            line.set_label(renamed.get(series.key, series.key))
            lines[series.key] = line
        if series.band is not None:
            axes.fill_between(series.x, *series.band, color=line.get_color(), alpha=0.15, lw=0)
    if plot.reference:
        axes.axhline(plot.reference, color="grey", linewidth=0.5)
    if plot.ceiling < np.inf:
        shown = np.concatenate([[np.nan], *(series.y for series in plot.series)])
        if (top := min(axes.get_ylim()[1], plot.ceiling)) * _DEEPEST > np.nanmin(
            shown, initial=top
        ):
            axes.set_ylim(top * _DEEPEST, top)
        axes.set_ylim(top=top)
    axes.set_ylim(limits := axes.get_ylim())
    for series in (series for series in plot.series if series.failures):
        x, y = np.transpose(series.failures)
        axes.plot(x, np.clip(y, *limits), "x", color=colours[series.key], clip_on=False)
    if plot.ticks:
        axes.set_xticks(*zip(*plot.ticks, strict=True))
        axes.xaxis.set_minor_locator(NullLocator())
    elif not plot.log_x:
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    shown_lines = [lines[key] for key in keys if key in lines]
    # The labels are set afterwards, since Matplotlib hides those that start with "_".
    legend = axes.legend(shown_lines, ["label"] * len(shown_lines), **_place(shown_lines))
    for text, line in zip(legend.get_texts(), shown_lines, strict=True):
        text.set_text(line.get_label())


def _place(lines: Sequence[Line2D]) -> dict[str, Any]:
    """Above the axes, where it hides no line, unless the user's style names a place."""
    if mpl.rcParams["legend.loc"] != "best":
        return {}
    longest = max((len(str(line.get_label())) for line in lines), default=0)
    columns = max(_LEGEND_WIDTH // (longest + _HANDLE_WIDTH), 1)
    return {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns, "frameon": False}


def _draw_dots(axes: Axes, chart: DotChart, renamed: Mapping[str, str]) -> None:
    colour = None
    for row, dot in enumerate(chart.dots):
        if dot.note:
            axes.text(0.02, row, dot.note, va="center", transform=axes.get_yaxis_transform())
        else:
            colour = axes.plot([dot.value], [row], "o", color=colour)[0].get_color()
            axes.plot([dot.low, dot.high], [row, row], "-", color=colour)
    if chart.reference:
        axes.axvline(chart.reference, color="grey", linewidth=0.5)
    axes.set(xlabel=chart.xlabel, xscale="log", ylim=(len(chart.dots) - 0.4, -0.6))
    axes.set_yticks(range(len(chart.dots)), [renamed.get(d.label, d.label) for d in chart.dots])
