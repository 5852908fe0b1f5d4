"""The frame of one panel on a page: its two spines, grid, ticks and labels.

It stands in for Matplotlib's Axes, which spends most of a page's time on building and measuring
ticks. Here the ticks are known beforehand, and so is the place of every label.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxTransform, TransformedBbox

from pipeline._report.figures.labels import (
    BOTTOM,
    CENTRE,
    LEFT,
    MIDDLE,
    RIGHT,
    TOP,
    Label,
    LabelArtist,
)

Ticks = Sequence[tuple[float, str]]
"""The position and the label of each tick."""
_Point = tuple[float, float]

# In inches.
X_LABEL_GAP, Y_LABEL_GAP = 0.17, 0.32
_TICK_LENGTH = 2 / 72
_TICK_LABEL_GAP = 1.5 / 72
_DIGIT_WIDTH = 3.8 / 72
# In points.
TICK_LABEL_SIZE = 6
SPINE_WIDTH = 0.5
_GRID = {"color": "#E6E6E6", "linewidth": 0.4, "zorder": 0.5}
_SPINES = {"color": "black", "linewidth": SPINE_WIDTH, "zorder": 2.5}


class Box(NamedTuple):
    """A rectangle on a page, in inches from its lower left corner."""

    figure: Figure
    left: float
    bottom: float
    width: float
    height: float


class Frame:
    """A box whose edges stand for the data values in `x_limits` and `y_limits`."""

    def __init__(self, box: Box, x_limits: Sequence[float], y_limits: Sequence[float]) -> None:
        self._box, self._inches = box, box.figure.dpi_scale_trans
        area = Bbox.from_bounds(box.left, box.bottom, box.width, box.height)
        data = Bbox.from_extents(x_limits[0], y_limits[0], x_limits[1], y_limits[1])
        self._data_to_inches = BboxTransform(data, area).frozen()
        self._data_to_page = self._data_to_inches + self._inches
        self._clip = TransformedBbox(area, self._inches)
        self._font, self._small = FontProperties(), FontProperties(size=TICK_LABEL_SIZE)
        self._labels = LabelArtist()
        box.figure.add_artist(self._labels)

    def add(self, artist: Artist) -> None:
        """Show an artist whose coordinates are data values."""
        artist.set_transform(self._data_to_page)
        artist.set_clip_box(self._clip)
        self._box.figure.add_artist(artist)

    def remark(self, y: float, text: str, colour: str, *, centred: bool = False) -> None:
        """Put small text inside the frame, level with the data value y."""
        share, across = (0.5, CENTRE) if centred else (0.02, LEFT)
        x = self._box.left + share * self._box.width
        self._labels.add(Label(x, self._height_of(y), text, self._small, across, MIDDLE, colour))

    def label(self, xlabel: str, ylabel: str, gap: float = Y_LABEL_GAP) -> None:
        _, left, bottom, width, height = self._box
        below, beside = (
            (left + width / 2, bottom - X_LABEL_GAP),
            (left - gap, bottom + height / 2),
        )
        self._labels.add(Label(*below, xlabel, self._font, CENTRE, TOP))
        self._labels.add(Label(*beside, ylabel, self._font, CENTRE, BOTTOM, angle=90))

    def rule(self, along: Ticks, up: Ticks, *, up_are_names: bool = False) -> None:
        """Draw the spines, and a grid line, mark and label for each tick. Names get no mark."""
        _, left, bottom, width, height = self._box
        right, top = left + width, bottom + height
        grid, spines = [], [((left, top), (left, bottom)), ((left, bottom), (right, bottom))]
        for value, text in along:
            x, end = self._data_to_inches.transform((value, 0))[0], bottom - _TICK_LENGTH
            grid.append(((x, bottom), (x, top)))
            spines.append(((x, bottom), (x, end)))
            self._labels.add(Label(x, end - _TICK_LABEL_GAP, text, self._small, CENTRE, TOP))
        end, font = (left, self._font) if up_are_names else (left - _TICK_LENGTH, self._small)
        for value, text in up:
            y = self._height_of(value)
            grid.append(((left, y), (right, y)))
            spines.append(((left, y), (end, y)))
            self._labels.add(Label(end - _TICK_LABEL_GAP, y, text, font, RIGHT, MIDDLE))
        self._draw_segments(grid, _GRID)
        self._draw_segments(spines, _SPINES)

    def _height_of(self, y: float) -> float:
        return float(self._data_to_inches.transform((0, y))[1])

    def _draw_segments(
        self, segments: Sequence[tuple[_Point, _Point]], look: dict[str, Any]
    ) -> None:
        gap = np.nan, np.nan
        x, y = np.reshape([(start, end, gap) for start, end in segments], (-1, 2)).T
        self._box.figure.add_artist(Line2D(x, y, transform=self._inches, snap=True, **look))


def label_gap(ticks: Ticks) -> float:
    """How far from its axis the vertical label must stand, to keep clear of these ticks."""
    longest = max((len(text) for _, text in ticks), default=0)
    return max(Y_LABEL_GAP, _TICK_LENGTH + _TICK_LABEL_GAP + longest * _DIGIT_WIDTH)
