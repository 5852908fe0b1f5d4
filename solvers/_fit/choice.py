"""The choice of one frame's damping along a path: by the noise, or by cross-validation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from solvers._fit.path import PER_DECADE, Figures, Path
from solvers._types import Floats

_ZOOMS, _ZOOM_POINTS = 4, 33
"""The interval around the best of them is then cut this often into so many points."""
_LEAST_FREEDOM = 5
"""A residual with fewer degrees of freedom is now and then tiny by chance, and so is its score."""
_CHANCE = 1e-3
"""One damping predicts clearly better than another if noise would make it seem so this rarely."""
_ROUNDING = 1e-11
"""Scores that differ by less than this share are equal."""
_DIFFERENT, _LARGER = 2, 1.1
"""Two fits are different if their sizes differ by the first factor, or if their residuals do and
their sizes differ by the second."""


class Choice(NamedTuple):
    damp: float
    figures: Figures
    """The figures of the candidates."""
    ruled_out: NDArray[np.bool_]
    """Which candidates predict clearly worse than a smaller one."""
    end: int
    """−1 if the choice is the least candidate, 1 if it is the greatest, and else 0."""
    is_settled: bool
    """Whether the search had the steps and the time to compare the choice with its neighbours."""


def choose(
    path: Path,
    frame: int,
    noise: float | None,
    candidates: Floats | None,
    goes_on: Callable[[float], bool],
) -> Choice:
    """Choose among the ascending `candidates` or, without any, anywhere in the path's span."""
    while True:
        damps = _grid(*path.span(frame)) if candidates is None else candidates
        figures = path.figures(damps, frame)
        best = _best(figures, noise)
        near = [i for i in (best, best + 1, best - 1) if 0 <= i < damps.size]
        waiting = [i for i in near if not figures.settled[i]]
        others = [] if candidates is None else np.flatnonzero(~figures.settled)[::-1].tolist()
        due = waiting or others
        if not (due and goes_on(damps[due[0]]) and path.improve(damps[due[0]], frame)):
            break
    if waiting and figures.settled.any():
        known = np.flatnonzero(figures.settled)
        best = known[_best(_some(figures, known), noise)]
    # A path may have one damping only. That is then the greatest if it leaves at most the noise.
    is_least = best == 0 and not (damps.size == 1 and noise and figures.residual[0] <= noise)
    end = -1 if is_least else int(best == damps.size - 1)
    damp, shown = damps[best], figures
    if candidates is None:
        if not (waiting or (end and noise is None)):
            damp = _zoom(path, frame, noise, damps[near], figures)
        # Two rough candidates below the settled ones show how the figures go on.
        first = int(figures.settled.argmax())
        listed = np.unique([*damps[max(first - 2, 0) : first], *damps[figures.settled], damp])
        shown = _with_choice(path.figures(listed, frame), damp, not waiting)
    return Choice(damp, shown, _ruled_out(shown, figures), end, not waiting)


def _grid(least: float, greatest: float) -> Floats:
    first, last = (round(PER_DECADE * math.log10(end)) for end in (least, greatest))
    return 10 ** (np.arange(first, last + 1) / PER_DECADE)


def _some(figures: Figures, places: Any) -> Figures:
    return Figures(*(column[places] for column in figures))


def _with_choice(figures: Figures, damp: float, is_settled: bool) -> Figures:
    """A choice between two settled neighbours is as settled as they are."""
    return figures._replace(settled=figures.settled | (is_settled & (figures.damp == damp)))


def _zoom(path: Path, frame: int, noise: float | None, damps: Floats, grid: Figures) -> float:
    for _ in range(_ZOOMS):
        damps = np.geomspace(damps.min(), damps.max(), _ZOOM_POINTS)
        figures = path.figures(damps, frame)
        best = int(_scores(figures, grid).argmin()) if noise is None else _best(figures, noise)
        damp, damps = damps[best], damps[max(best - 1, 0) : best + 2]
    return damp


def _ruled_out(figures: Figures, others: Figures) -> NDArray[np.bool_]:
    """Which dampings have a plain score that a smaller one of the `others` beats beyond chance.

    The robust score favours a small H up to tenfold, and alone would give up a strong signal for
    that. If a residual is white noise, the share that less damping leaves has a beta distribution.
    """
    plain, theirs = (one.residual / one.freedom for one in (figures, others))
    i, j = np.nonzero((others.damp < figures.damp[:, None]) & (theirs < plain[:, None]))
    fewer, dropped = others.terms[j], np.maximum(figures.terms[i] - others.terms[j], 1)
    share = (theirs[j] / plain[i]) ** 2 * fewer / (fewer + dropped)
    is_beaten = betainc(fewer / 2, dropped / 2, share) < _CHANCE
    return np.isin(np.arange(plain.size), i[is_beaten])


def _scores(figures: Figures, others: Figures) -> Floats:
    return np.where(_ruled_out(figures, others), np.inf, figures.root_score)


def _best(figures: Figures, noise: float | None) -> int:
    """The place of the greatest damping that leaves at most the noise, or of the least score."""
    if noise is not None:
        return int(np.flatnonzero(figures.residual <= noise).max(initial=0))
    scores = _scores(figures, figures)
    is_judged = figures.freedom >= min(_LEAST_FREEDOM, figures.freedom.max() / 2)
    judged = np.where(is_judged, scores, np.inf)
    best = int((judged if judged.min() < np.inf else scores).argmin())
    if scores[-1] <= scores[best] * (1 + _ROUNDING):
        return scores.size - 1
    # A score that has fallen all the way to where it cannot be judged is no accident.
    while best and scores[best - 1] <= scores[best] * (1 + _ROUNDING):
        best -= 1
    return best


def rival(choice: Choice, rows: int) -> float | None:
    """A damping with a different fit that the data support as well as the choice, or None.

    One more free parameter raises a score by about the share 2/m, so less decides nothing.
    """
    found, margin = choice.figures, math.sqrt(1 + 2 / rows)
    own = _some(found, np.abs(found.damp - choice.damp).argmin())
    is_open = found.settled & ~choice.ruled_out
    is_tied = is_open & (found.root_score <= margin * own.root_score)
    is_tied &= found.freedom >= np.minimum(_LEAST_FREEDOM, own.freedom)
    if is_tied.any() and found.size[is_tied].max() > _DIFFERENT * found.size[is_tied].min():
        return found.damp[is_tied][np.abs(np.log(found.damp[is_tied] / choice.damp)).argmax()]
    # If A is nearly orthogonal, what the choice takes for noise could as well be signal.
    is_closer = is_open & (found.residual / found.freedom <= margin * own.residual / own.freedom)
    is_closer &= (_DIFFERENT * found.residual < own.residual) & (
        _DIFFERENT * found.terms > own.terms
    )
    is_closer &= found.size > _LARGER * own.size
    return found.damp[is_closer][-1] if is_closer.any() else None
