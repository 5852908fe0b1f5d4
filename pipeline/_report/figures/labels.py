"""The short labels around a panel, as one artist.

A page repeats a few dozen labels hundreds of times. Matplotlib's Text would lay out and rasterise
each copy afresh, so here each distinct label is measured and outlined once.
"""

from functools import lru_cache
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

LEFT, CENTRE, RIGHT = 0.0, 0.5, 1.0
"""The share of a label's width that lies before its anchor."""
TOP, MIDDLE, BOTTOM = 0.76, 0.36, -0.24
"""How far above a label's baseline its anchor lies, as a share of the font size."""
_POINTS_PER_INCH = 72


class Label(NamedTuple):
    """One line of plain text, anchored at (x, y) inches."""

    x: float
    y: float
    text: str
    font: FontProperties
    across: float
    up: float
    colour: str = "black"
    angle: float = 0


@lru_cache(maxsize=1024)
def _outline(text: str, font: FontProperties) -> tuple[Path, float]:
    """The outline of a text and its width, in points."""
    vertices, codes = text_to_path.get_text_path(font, text, ismath=False)
    scale = Affine2D().scale(font.get_size_in_points() / text_to_path.FONT_SCALE)
    width = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
    return Path(vertices, codes).transformed(scale), width


class LabelArtist(Artist):
    """An artist that draws labels as filled outlines in a PNG, and as real text in a PDF."""

    zorder = 3

    def __init__(self) -> None:
        super().__init__()
        self._labels: list[Label] = []

    def add(self, label: Label) -> None:
        if words := label.text.split():
            self._labels.append(label._replace(text=" ".join(words)))

    def draw(self, renderer: Any) -> None:
        pen, scale = renderer.new_gc(), renderer.points_to_pixels(1.0)
        pen.set_linewidth(0)
        pen.set_snap(False)
        for x, y, text, font, across, up, colour, angle in self._labels:
            outline, width = _outline(text, font)
            place = Affine2D().translate(-across * width, -up * font.get_size_in_points())
            place.rotate_deg(angle).translate(x * _POINTS_PER_INCH, y * _POINTS_PER_INCH)
            place.scale(scale)
            if isinstance(renderer, RendererAgg):
                renderer.draw_path(pen, outline, place, to_rgba(colour))
            else:
                pen.set_foreground(colour)
                renderer.draw_text(pen, *place.get_matrix()[:2, 2], text, font, angle)
        pen.restore()
