"""Fonts for users' names, in whatever script."""

import logging
from contextlib import suppress
from functools import cache

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

_OWN = "DejaVu Sans"  # Ships with matplotlib, so every machine has it.

# A fallback seldom has a bold face, which matplotlib would remark on for every page.
logging.getLogger(font_manager.__name__).setLevel(logging.ERROR)


@cache
def _glyphs(family: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError, ValueError):
        font = get_font(
            findfont(FontProperties(family=[family], weight="bold"), fallback_to_default=False)
        )
        if font.scalable:
            return frozenset(font.get_charmap())
    return frozenset()


@cache
def _installed() -> list[str]:
    """Fonts of this machine, also those that are newer than matplotlib's list of them."""
    known = {font.fname for font in fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    # Matplotlib's other fonts are for mathematics, or hold only placeholders.
    fonts = (font for font in fontManager.ttflist if not font.fname.startswith(mpl.get_data_path()))
    return sorted({font.name for font in fonts}, key=lambda name: ("Mono" in name, name))


def families_for(text: str) -> list[str]:
    """Our font, and then any installed ones that have characters which it lacks."""
    families, lacking = [_OWN], {ord(c) for c in text if c.isprintable()} - _glyphs(_OWN)
    for family in _installed() if lacking else ():
        if lacking and lacking & _glyphs(family):
            families.append(family)
            lacking -= _glyphs(family)
    return families


def printable(text: str, most: int) -> str:
    """Characters that the page's fonts lack become escapes, and a long text loses its middle."""
    fonts = [_glyphs(family) for family in (_OWN, *mpl.rcParams["font.family"])]
    text = "".join(
        c if c.isprintable() and any(ord(c) in font for font in fonts) else ascii(c)[1:-1]
        for c in text
    )
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"
