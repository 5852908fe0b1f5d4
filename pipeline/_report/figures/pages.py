"""What a page shows, as plain data: small enough to send to a worker, and ready to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

_ROWS_PER_PAGE = 6
_PLOTS_PER_ROW, PICTURES_PER_ROW = 4, 6


def time_unit(longest: float) -> tuple[float, str]:
    """The factor from seconds to a unit that keeps tick labels short, and the unit's name."""
    return (1.0, "s") if longest >= 1 else (1e3, "ms")


def cost_axis(by_work: bool, longest: float, name: str) -> tuple[float, str]:
    """The factor and the label for an axis of work, or else of the time that has this name."""
    factor, unit = time_unit(longest)
    return (1.0, "work") if by_work else (factor, f"{name} ({unit})")


@dataclass(frozen=True)
class Style:
    colour: str
    dashes: tuple[float, ...] = ()
    marker: str = ""


_LARGEST = 1e80


def _drawable(values: np.ndarray) -> np.ndarray:
    """Bring finite values to a size at which the margins and ticks of an axis cannot overflow."""
    sized = np.sign(values) * np.clip(np.abs(values), 1 / _LARGEST, _LARGEST)
    return np.where(np.isfinite(values), sized, values)


@dataclass(frozen=True)
class Series:
    """A line with an optional band. `key` is its entry in the legend, and so sets its style."""

    key: str
    x: np.ndarray
    y: np.ndarray
    band: tuple[np.ndarray, np.ndarray] | None = None
    failures: Sequence[tuple[float, float]] = ()  # Marked with a cross, at the edge if beyond it.
    is_bound: bool = False
    is_level: bool = False  # The line has one value for all x, so its points are not marked.
    ring: tuple[float, float] | None = None  # A point to circle: where it is best to stop.

    def __post_init__(self) -> None:
        object.__setattr__(self, "y", _drawable(self.y))
        object.__setattr__(self, "band", self.band and tuple(map(_drawable, self.band)))


@dataclass(frozen=True)
class Plot:
    """Series of y against x. With `ticks`, x is a few values and points are shown."""

    xlabel: str
    ylabel: str
    series: Sequence[Series]
    log_x: bool = False
    ticks: Sequence[tuple[float, str]] = ()
    ceiling: float = np.inf
    reference: float | None = None
    y_includes: Sequence[float] = ()  # For panels that share a scale.
    is_share: bool = False  # Whether y is a share, from 0 to 1.
    name: str = ""
    log_y: bool = True
    floor: float = -np.inf  # Lines leave the axes here, on their way to an exact zero.

    def __post_init__(self) -> None:
        object.__setattr__(self, "floor", min(self.floor, _LARGEST / 10))


@dataclass(frozen=True)
class HeatMap:
    """A heat map. `values[row, column]` is infinite for a failure, and NaN where nothing ran."""

    xlabel: str
    ylabel: str
    label: str
    columns: Sequence[str]
    rows: Sequence[str]
    values: np.ndarray
    name: str = ""
    is_logarithmic: bool = True
    frames_least: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _drawable(self.values))


@dataclass(frozen=True)
class Picture:
    """An image in shades of grey, from `black` to `white`."""

    label: str
    remark: str
    values: np.ndarray
    black: float
    white: float
    name: str = ""


@dataclass(frozen=True)
class Dot:
    label: str
    key: str
    value: float
    low: float
    high: float
    note: str = ""  # Stands in for a value that cannot be drawn.


@dataclass(frozen=True)
class DotChart:
    """Labelled values with their intervals, down the page, on a logarithmic x axis."""

    xlabel: str
    dots: Sequence[Dot]
    reference: float | None = None
    name: str = ""


Panel = Plot | HeatMap | DotChart | Picture
"""Any kind of panel. `pipeline.plot` knows a panel by its `name`, if it has one."""


@dataclass(frozen=True)
class PanelRow:
    """Panels side by side under one heading; as a rule, one data set."""

    heading: str
    detail: str
    panels: Sequence[Panel]
    warning: str = ""
    note: str = ""
    in_python: Sequence[str] = ()
    """The labels of the lines or dots that were timed in Python, while others are compiled."""

    def wrapped(self) -> list["PanelRow"]:
        """This row, split into several if its panels do not fit side by side."""
        most = PICTURES_PER_ROW if isinstance(self.panels[0], Picture) else _PLOTS_PER_ROW
        rows = [self.panels[start : start + most] for start in range(0, len(self.panels), most)]
        continued = (PanelRow(self.heading, "continued", row) for row in rows[1:])
        return [replace(self, panels=rows[0]), *continued]

    @property
    def rows(self) -> float:
        """The approximate height, in rows of plots."""
        first = self.panels[0]
        return (len(first.dots) + 4.5) / 12.5 if isinstance(first, DotChart) else 1


@dataclass(frozen=True)
class Page:
    name: str
    title: str
    blocks: Sequence[PanelRow]
    columns: int
    styles: dict[str, Style]


@dataclass(frozen=True)
class Drawn:
    name: str
    pdf: bytes
    png: bytes
    preview: bytes  # The PNG in 256 colours: a third of the size, which keeps report.html sendable.


@dataclass(frozen=True)
class Figure:
    """A figure of the report, which may take several pages.

    `name` is the stem of its files, `keys` are its legend, and `columns` counts blocks in a row.
    """

    name: str
    title: str
    caption: str
    keys: Sequence[str]
    blocks: Sequence[PanelRow] = field(repr=False)
    columns: int = 1

    def pages(self, styles: dict[str, Style]) -> list[Page]:
        """Split the figure into the fewest pages, evenly filled, that keep panels full size."""
        blocks = [row for block in self.blocks for row in block.wrapped()]
        most = max(1, int(_ROWS_PER_PAGE / max(block.rows for block in blocks)))
        rows = ceil(len(blocks) / self.columns)
        size = ceil(rows / ceil(rows / most)) * self.columns
        parts = [blocks[start : start + size] for start in range(0, len(blocks), size)]
        own = {key: styles[key] for key in self.keys}
        if len(parts) == 1:
            return [Page(self.name, self.title, blocks, self.columns, own)]
        return [
            Page(
                f"{self.name}_page{i}", f"{self.title} ({i}/{len(parts)})", part, self.columns, own
            )
            for i, part in enumerate(parts, 1)
        ]
