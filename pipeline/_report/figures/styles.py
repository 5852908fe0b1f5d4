"""One look for each legend entry, the same in every figure of a report."""

from collections.abc import Sequence
from itertools import product

from pipeline._report.figures.pages import Figure, Style

# Okabe and Ito's palette, for colour-blind readers. Two shades of a hue also differ in dashes.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_BLUE, _VERMILION, _GREEN, _PURPLE, _ORANGE, _SKY, _BLACK = _OKABE_ITO
_DASHED, _DASH_DOT, _DOTTED = (4.0, 1.5), (5.0, 1.2, 1.0, 1.2), (1.0, 1.0)

# The paper's settings look the same in every sweep, too.
_FIXED = {
    "γ = 0": Style(_BLACK, marker="o"),
    "γ = 0.1": Style(_ORANGE, marker="s"),
    "γ = 0.2": Style(_BLUE, marker="^"),
    "γ = 0.3": Style(_GREEN, marker="v"),
    "γ = 0.4": Style(_VERMILION, _DASHED, "D"),
    "γ = 0.5": Style(_PURPLE, marker="p"),
    "adaptive γ": Style(_SKY, _DASH_DOT, "h"),
    "uniform": Style(_BLACK, marker="o"),
    "τ = 5": Style(_ORANGE, marker="s"),
    "τ = 10": Style(_SKY, _DASHED, "^"),
    "τ = 20": Style(_GREEN, marker="v"),
    "τ = 30": Style(_PURPLE, marker="D"),
    "τ = 50": Style(_SKY, _DOTTED, "p"),
    "τ = 100": Style(_PURPLE, _DOTTED, "h"),
    "max-distance": Style(_BLUE, marker="<"),
    "capped θ = 0.5": Style(_VERMILION, _DASH_DOT, ">"),
    "momentum, uniform": Style(_BLUE, marker="o"),
    "over-relaxation, uniform": Style(_SKY, _DASHED, "s"),
    "momentum, τ = 5": Style(_VERMILION, marker="o"),
    "over-relaxation, τ = 5": Style(_ORANGE, _DASHED, "s"),
}
_FREE = [
    Style(colour, dashes, marker)
    for (dashes, marker), colour in product(
        [((), "o"), (_DASHED, "s"), (_DASH_DOT, "^"), (_DOTTED, "D")], _OKABE_ITO
    )
]


def assign_styles(figures: Sequence[Figure]) -> dict[str, Style]:
    """Give each key without a fixed style the first one that no key in the same legends has."""
    neighbours: dict[str, set[str]] = {}
    for figure in figures:
        for key in figure.keys:
            neighbours.setdefault(key, set()).update(figure.keys)
    styles = dict(_FIXED)
    for key, others in neighbours.items():
        if key not in styles:
            taken = [(styles[k].colour, styles[k].dashes) for k in others if k in styles]
            styles[key] = min(_FREE, key=lambda style: taken.count((style.colour, style.dashes)))
    return styles
