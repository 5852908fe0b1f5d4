"""Fonts: a small one for most text, and any installed one for users' names in other scripts."""

import hashlib
import io
import logging
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

_OWN = "DejaVu Sans"  # Ships with matplotlib, so every machine has it.
_SMALL = "Sketchsolve Sans"
_SMALL_CHARACTERS = "".join(map(chr, range(32, 127))) + "αβγδεθκλμτωµ×÷−–…‖≈≤≥∞⁻⁰¹²³⁴⁵⁶⁷⁸⁹⁺₀₁₂"
_FAMILY_NAME, _STYLE_NAME, _POSTSCRIPT_NAME = 1, 2, 6
"""The numbers of these records in a font's table of names."""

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
def _small_font() -> list[str]:
    """Cut our font down to the usual characters. Return [its name], or [] if it cannot be saved.

    Matplotlib parses a whole font several times for each PDF, which took a third of a page's time.
    """
    try:
        for name in ("DejaVuSans", "DejaVuSans-Bold"):
            whole = Path(mpl.get_data_path(), "fonts", "ttf", f"{name}.ttf").read_bytes()
            stamp = hashlib.sha256(whole + _SMALL_CHARACTERS.encode()).hexdigest()[:16]
            path = Path(mpl.get_cachedir(), f"sketchsolve-{stamp}.ttf")
            if not path.exists():
                partial = path.with_suffix(f".{os.getpid()}")
                partial.write_bytes(_cut_down(whole))
                partial.replace(path)
            fontManager.addfont(path)
    except (OSError, RuntimeError):
        return []
    return [_SMALL]


def _cut_down(whole: bytes) -> bytes:
    from fontTools import subset, ttLib

    font, small = ttLib.TTFont(io.BytesIO(whole), recalcTimestamp=False), io.BytesIO()
    options = subset.Options(legacy_kern=True, notdef_outline=True)
    options.name_IDs = [0, _STYLE_NAME]  # Record 0 is the copyright.
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=_SMALL_CHARACTERS)
    subsetter.subset(font)
    names = font["name"]
    postscript = f"{_SMALL}-{names.getDebugName(_STYLE_NAME)}".replace(" ", "")
    for number, text in ((_FAMILY_NAME, _SMALL), (_POSTSCRIPT_NAME, postscript)):
        names.setName(text, number, platformID=3, platEncID=1, langID=0x409)
    font.save(small)
    return small.getvalue()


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
    return [*_small_font(), *families]


def printable(text: str, most: int) -> str:
    """Characters that the page's fonts lack become escapes, and a long text loses its middle."""
    fonts = [_glyphs(family) for family in (_OWN, *mpl.rcParams["font.family"])]
    text = "".join(
        c if c.isprintable() and any(ord(c) in font for font in fonts) else ascii(c)[1:-1]
        for c in text
    )
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"
