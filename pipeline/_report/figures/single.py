"""One panel alone, on ordinary Matplotlib axes and in the user's own style."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from pipeline._report.figures.heat import draw_heat
from pipeline._report.figures.pages import DotChart, HeatMap, Panel, Picture, Plot

_LEVEL_CHARACTERS = 50
"""Tick labels with more characters than this in all are slanted."""
_MARKERS = "os^vD<>ph"
_DASHES = "-", "--", "-.", ":", (0, (3, 1, 1, 1, 1, 1))
"""The line styles. Their number is coprime with that of the markers, so 45 lines all differ."""
_MARK_GAP = 0.2
"""The gap between two marks on a curve, as a share of the diagonal of the axes."""
_LEGEND_ROWS = 6
"""A legend with more rows gets smaller type, unless the user's style sets its size."""
_LEGEND_WIDTH, _HANDLE_WIDTH = 44, 8
"""The widths of the legend and of one entry's line sample, in characters."""


def draw_alone(
    axes: Axes, panel: Panel, keys: Sequence[str], renamed: Mapping[str, str], *, tex: bool = False
) -> None:
    """Draw a panel on `axes`. `keys` orders the legend, in which some entries may be `renamed`."""
    colour_labels = []
    if isinstance(panel, HeatMap):
        mesh = draw_heat(axes, panel, panel.columns, panel.rows)
        colour_labels.append(axes.figure.colorbar(mesh, ax=axes, label=panel.label).ax.yaxis.label)
    elif isinstance(panel, Picture):
        axes.imshow(panel.values, "gray", vmin=panel.black, vmax=panel.white)
        axes.set(xticks=[], yticks=[], xlabel=", ".join(filter(None, [panel.label, panel.remark])))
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
        *colour_labels,
        *(legend.get_texts() if legend else ()),
    ]
    if not isinstance(panel, Plot) or panel.ticks:
        texts += axes.get_xticklabels() * (not isinstance(panel, DotChart))
        texts += axes.get_yticklabels() * (not isinstance(panel, Plot))
    for text in texts:
        is_tex = tex and text.get_text().count("$") > 1
        text.set(parse_math=is_tex, usetex=is_tex and mpl.rcParams["text.usetex"])


def _draw_plot(axes: Axes, plot: Plot, keys: Sequence[str], renamed: Mapping[str, str]) -> None:
    axes.set(xlabel=plot.xlabel, ylabel=plot.ylabel)
    axes.set_yscale("log" if plot.log_y else "linear")
    if plot.log_x:
        axes.set_xscale("log", nonpositive="mask")
    looks, lines, colours = _looks(plot, keys), {}, {}
    for series in plot.series:
        look: dict[str, Any] = looks[series.key] | ({"linestyle": ":"} if series.is_bound else {})
        look |= {"marker": "none"} if series.is_level else {}
        (line,) = axes.plot(series.x, series.y, **look)
        colours[series.key] = line.get_color()
        if not series.is_bound:
            line.set_label(renamed.get(series.key, series.key))
            lines[series.key] = line
        if series.ring:
            axes.plot(*series.ring, "o", color=line.get_color(), fillstyle="none", markersize=9)
        if series.band is not None:
            axes.fill_between(series.x, *series.band, color=line.get_color(), alpha=0.15, lw=0)
    if plot.reference:
        axes.axhline(plot.reference, color="grey", linewidth=0.5)
    bottom, top = axes.get_ylim()
    if plot.floor > bottom:  # The margin above was made for the whole range.
        top = min(top, 3 * float(axes.dataLim.y1))
    axes.set_ylim(limits := (max(bottom, plot.floor), min(top, plot.ceiling)))
    for series in (series for series in plot.series if series.failures):
        x, y = np.transpose(series.failures)
        axes.plot(x, np.clip(y, *limits), "x", color=colours[series.key], clip_on=False)
    if plot.ticks:
        axes.set_xticks(*zip(*plot.ticks, strict=True))
        axes.xaxis.set_minor_locator(NullLocator())
        if sum(len(text) for _, text in plot.ticks) > _LEVEL_CHARACTERS:
            for label in axes.get_xticklabels():
                label.set(rotation=45, ha="right", rotation_mode="anchor")
    elif not plot.log_x:
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    shown_lines = [lines[key] for key in keys if key in lines]
    if any(series.is_bound for series in plot.series):
        shown_lines.append(Line2D([], [], color="grey", linestyle=":", label="bound"))
    # The labels are set afterwards, since Matplotlib hides those that start with "_".
    legend = axes.legend(
        shown_lines, ["label"] * len(shown_lines), handlelength=3, **_place(shown_lines)
    )
    for text, line in zip(legend.get_texts(), shown_lines, strict=True):
        text.set_text(line.get_label())


def _looks(plot: Plot, keys: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Dashes and marks that tell the lines apart without colour, unless the user's style has them.

    A key has the same look in every panel, also where another is absent.
    """
    has_bounds = any(series.is_bound for series in plot.series)  # Bounds are drawn dotted.
    looks = {}
    for i, (key, own) in enumerate(zip(keys, mpl.rcParams["axes.prop_cycle"](), strict=False)):
        look: dict[str, Any] = {"marker": _MARKERS[i % len(_MARKERS)]}
        if not has_bounds and not {"dashes", "ls"} & own.keys():
            look["linestyle"] = _DASHES[i % len(_DASHES)]
        if not plot.ticks:  # Each line has its marks at other places, so none hides another's.
            look["markevery"] = (_MARK_GAP * (i + 1) / (len(keys) + 1), _MARK_GAP)
            look["markersize"] = 0.7 * mpl.rcParams["lines.markersize"]
        looks[key] = look | own
    return looks


def _place(lines: Sequence[Line2D]) -> dict[str, Any]:
    """Place the legend above the axes, clear of the lines, unless the user's style places it."""
    if mpl.rcParams["legend.loc"] != "best":
        return {}
    longest = max((len(str(line.get_label())) for line in lines), default=0)
    columns = max(_LEGEND_WIDTH // (longest + _HANDLE_WIDTH), 1)
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns, "frameon": False}
    if len(lines) > _LEGEND_ROWS * columns and mpl.rcParams["legend.fontsize"] == "medium":
        columns = max(2 * _LEGEND_WIDTH // (longest + _HANDLE_WIDTH), 1)
        place |= {"fontsize": "x-small", "ncols": columns}
    return place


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
