"""Drawing a page as PDF and PNG. This runs on the workers, and writes nothing to the output.

Everything is placed by fixed measures in inches, since automatic layout draws each page twice.
"""

import io
import textwrap
import threading
from collections.abc import Sequence
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pipeline._report.figures import panels
from pipeline._report.figures.fonts import families_for, printable
from pipeline._report.figures.frame import (
    SPINE_WIDTH,
    TICK_LABEL_SIZE,
    X_LABEL_GAP,
    Y_LABEL_GAP,
    Box,
)
from pipeline._report.figures.heat import digits_for, draw_heat
from pipeline._report.figures.pages import (
    PICTURES_PER_ROW,
    DotChart,
    Drawn,
    HeatMap,
    Page,
    Panel,
    PanelRow,
    Picture,
    Plot,
    Style,
)

_DPI = 200
_PNG_EFFORT = 3  # zlib's level. The default takes twice as long, for a slightly smaller file.
_WIDTH = 7.2
_MARGIN = 0.06
_LINE = 0.135  # A line of text.
_CAPTION_LINE = 0.11  # Three fit under a picture.
_CHARACTER = 0.054  # The width of an average character, on the generous side.
_PLOT_HEIGHT = 0.98
_DOT_HEIGHT = 0.125
_Y_LABELS = 0.47
_X_LABELS = 0.36
_COLOUR_BAR = 0.4
_DOT_LABEL_LENGTH = 52

_RC: dict[Any, Any] = {
    "font.size": 6.5,
    "text.parse_math": False,  # Names can hold dollar signs.
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "axes.linewidth": SPINE_WIDTH,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # A fixed position spares measuring every tick label for it.
    "lines.linewidth": 0.95,
    "lines.markersize": 2.4,
    "lines.markeredgewidth": 0,
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in (
            ("labelsize", TICK_LABEL_SIZE),
            ("major.size", 2),
            ("major.width", SPINE_WIDTH),
            ("major.pad", 1.5),
        )
    },
}
_LOCK = threading.Lock()  # rcParams are global, and a worker may have several threads.


def draw(page: Page) -> Drawn:
    """Draw a page. The same page gives the same bytes, whatever the user's matplotlibrc says."""
    with _LOCK, mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update({**_RC, "font.family": families_for(_names(page))})
        figure = compose(page)
        pdf, png, preview = io.BytesIO(), io.BytesIO(), io.BytesIO()
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, "Title": page.title})
    image = Image.frombuffer("RGBA", size, pixels).convert("RGB")
    image.save(png, format="png", dpi=(_DPI, _DPI), compress_level=_PNG_EFFORT)
    image.quantize(256, Image.Quantize.FASTOCTREE).save(preview, format="png")
    return Drawn(page.name, pdf.getvalue(), png.getvalue(), preview.getvalue())


def _names(page: Page) -> str:
    """All text on the page that can come from a user."""
    dots = (p.dots for block in page.blocks for p in block.panels if isinstance(p, DotChart))
    texts = [
        block.heading + block.note + block.warning + "".join(block.in_python)
        for block in page.blocks
    ]
    texts += [getattr(p, "ylabel", getattr(p, "label", "")) for b in page.blocks for p in b.panels]
    return "".join([page.title, *page.styles, *texts, *(dot.label for row in dots for dot in row)])


def compose(page: Page) -> Figure:
    entries = _legend(page)
    legend_lines = _legend_lines([0.38 + len(label) * _CHARACTER for label, _ in entries])
    width = (_WIDTH - 2 * _MARGIN) / page.columns
    rows = [page.blocks[i : i + page.columns] for i in range(0, len(page.blocks), page.columns)]
    heights = [max(_height(block, width) for block in row) for row in rows]
    top = sum(heights)
    height = top + legend_lines * _LINE + 0.36

    figure = Figure(figsize=(_WIDTH, round(height, 2)), dpi=_DPI)
    _write(figure, _MARGIN, height - 0.19, printable(page.title, 100), size=8.5, weight="bold")
    if entries:
        labels, handles = zip(*entries, strict=True)
        legend = figure.legend(
            handles,
            ["label"] * len(labels),  # Set below: matplotlib hides labels that start with "_".
            ncols=ceil(len(entries) / legend_lines),
            loc="upper left",
            bbox_to_anchor=(_MARGIN, height - 0.27),
            bbox_transform=figure.dpi_scale_trans,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.4,
            handlelength=2.2,
            handletextpad=0.5,
            labelspacing=0.35,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    for row, row_height in zip(rows, heights, strict=True):
        for column, block in enumerate(row):
            _draw_block(figure, page, block, _MARGIN + column * width, top, width)
        top -= row_height
    return figure


def _legend(page: Page) -> list[tuple[str, Any]]:
    plots = [panel for block in page.blocks for panel in block.panels if isinstance(panel, Plot)]
    series = [series for plot in plots for series in plot.series]
    has_points = any(plot.ticks for plot in plots)
    has_bounds = any(one.is_bound for one in series)
    entries = []
    for key, style in page.styles.items():
        if own := [one for one in series if one.key == key]:
            is_marked = has_points and not all(one.is_level for one in own)
            look = Style(style.colour, () if has_bounds else style.dashes, style.marker * is_marked)
            entries.append((printable(key, 110), panels.line([], [], look)))
    if has_bounds:
        entries.append(("bound", panels.line([], [], Style(panels.GREY, panels.BOUND_DASHES))))
    if any(one.failures for one in series):
        entries.append(("did not finish", panels.cross([], [], panels.GREY)))
    return entries


def _legend_lines(widths: Sequence[float]) -> int:
    """The fewest lines on which entries of these widths fit, filled column by column."""
    for columns in range(len(widths), 1, -1):
        if sum(column.max() for column in np.array_split(widths, columns)) < _WIDTH:
            return ceil(len(widths) / columns)
    return len(widths)


def _remarks(block: PanelRow, width: float) -> list[tuple[str, str]]:
    """The lines under the heading, with their colours."""
    clocks = ", ".join(block.in_python)
    clocks = clocks and f"In Python, so not to be compared with compiled code by time: {clocks}"
    remarks = (block.note, panels.GREY), (clocks, panels.RED), (block.warning, panels.RED)
    return [
        (line, colour)
        for text, colour in remarks
        for line in textwrap.wrap(printable(text, 2000), int(width / _CHARACTER), max_lines=4)
    ]


def _panel_height(block: PanelRow) -> float:
    first = block.panels[0]
    return _DOT_HEIGHT * (len(first.dots) + 0.2) if isinstance(first, DotChart) else _PLOT_HEIGHT


def _height(block: PanelRow, width: float) -> float:
    lines = 1 + len(_remarks(block, width))
    return lines * _LINE + 0.06 + _panel_height(block) + _X_LABELS


def _draw_block(
    figure: Figure, page: Page, block: PanelRow, left: float, top: float, width: float
) -> None:
    room = int(width / _CHARACTER / 1.25) - min(len(block.detail), 35)
    heading = _write(
        figure, left, top - _LINE, printable(block.heading, room), size=7.5, weight="bold"
    )
    _write(figure, left + heading + 0.1, top - _LINE, printable(block.detail, 70), panels.GREY)
    for number, (text, colour) in enumerate(_remarks(block, width), 2):
        _write(figure, left, top - number * _LINE, text, colour)

    bottom, height = top - _height(block, width) + _X_LABELS, _panel_height(block)
    for index, (panel, (start, span)) in enumerate(
        zip(block.panels, _spans(page, block.panels, width), strict=True)
    ):
        box = Box(figure, left + start, bottom, span, height)
        if isinstance(panel, DotChart):
            labels = [printable(dot.label, _DOT_LABEL_LENGTH) * (index == 0) for dot in panel.dots]
            panels.draw_dots(box, panel, page.styles, labels)
        elif isinstance(panel, HeatMap):
            _draw_heat(box, panel)
        elif isinstance(panel, Picture):
            _draw_picture(box, panel)
        else:
            panels.draw_plot(box, panel, page.styles)


def _axes_in(box: Box) -> Axes:
    figure, *rectangle = box
    left, bottom, width, height = rectangle / np.tile(figure.get_size_inches(), 2)
    return figure.add_axes((left, bottom, width, height))


def _draw_picture(box: Box, picture: Picture) -> None:
    axes = _axes_in(box)
    axes.imshow(picture.values, "gray", vmin=picture.black, vmax=picture.white)
    axes.set_anchor("W")
    axes.set_axis_off()
    room = int(box.width / _CHARACTER) + 2
    label = textwrap.wrap(printable(picture.label, 2 * room - 6), room, max_lines=2)
    lines = [*((text, "black") for text in label), (picture.remark, panels.GREY)]
    for line, (text, colour) in enumerate(lines, 1):
        _write(box.figure, box.left, box.bottom - line * _CAPTION_LINE, text, colour)


def _draw_heat(box: Box, heat: HeatMap) -> None:
    """Draw a heat map on real Axes, since `pipeline.plot` draws heat maps with the same code."""
    box = box._replace(width=box.width - _COLOUR_BAR)
    axes = _axes_in(box)
    axes.xaxis.set_label_coords(0.5, -X_LABEL_GAP / box.height)
    axes.yaxis.set_label_coords(-Y_LABEL_GAP / box.width, 0.5)
    sides = ([printable(text, 12) for text in side] for side in (heat.columns, heat.rows))
    mesh = draw_heat(axes, heat, *sides)
    axes.set_xlabel(f"{heat.xlabel}; colour: {heat.label}")
    if (values := heat.values[np.isfinite(heat.values)]).size and np.ptp(values):
        bar = _axes_in(box._replace(left=box.left + box.width + 0.04, width=0.05))
        shades = mesh.cmap(np.linspace(0, 1, 64)[:, None])
        bar.imshow(shades, aspect="auto", origin="lower", extent=(0, 1, 0, 1))
        digits = digits_for(values)
        ends = [panels.short_number(end, digits) for end in mesh.get_clim()]
        bar.set(xticks=[], yticks=[0, 1], yticklabels=ends, frame_on=False)
        bar.yaxis.tick_right()


def _spans(page: Page, row: Sequence[Panel], width: float) -> list[tuple[float, float]]:
    """Where each panel starts, and its width. Dot charts share the labels on their left."""
    if isinstance(row[0], Picture):
        step = width / PICTURES_PER_ROW
        return [(index * step, step - _MARGIN) for index in range(len(row))]
    charts = [p for block in page.blocks for p in block.panels if isinstance(p, DotChart)]
    longest = max((len(dot.label) for chart in charts for dot in chart.dots), default=0)
    indent = min(longest, _DOT_LABEL_LENGTH) * _CHARACTER
    gap = 0.2 if charts else _Y_LABELS
    step = (width - indent - 0.08) / len(row)
    return [(indent + index * step + gap, step - gap) for index in range(len(row))]


def _write(
    figure: Figure,
    x: float,
    y: float,
    text: str,
    colour: str = "black",
    size: float | None = None,
    weight: str = "normal",
) -> float:
    """Put text at a position in inches, and return its width."""
    drawn = figure.text(
        x, y, text, color=colour, size=size, weight=weight, transform=figure.dpi_scale_trans
    )
    return drawn.get_window_extent().width / figure.dpi
