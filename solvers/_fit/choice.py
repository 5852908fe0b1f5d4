"""The choice of one frame's damping along a path: by the noise, or by cross-validation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers._fit.path import PER_DECADE, Figures, Path
from solvers._types import Floats

_ZOOMS, _ZOOM_POINTS = 4, 33
"""The interval around the best of them is then cut this often into so many points."""
_LEAST_FREEDOM = 5
"""A residual with fewer degrees of freedom is now and then tiny by chance, and so is its score."""
_ROUNDING = 1e-11
"""Scores that differ by less than this share are equal."""
_DIFFERENT = 2
"""Two fits count as different if their sizes differ by more than this factor."""


class Choice(NamedTuple):
    damp: float
    figures: Figures
    """The figures of the candidates."""
    end: int
    """−1 if the choice is the least candidate, 1 if it is the greatest, and else 0."""
    is_settled: bool
    """Whether the search had the steps and the time to compare the choice with its neighbours."""


def choose(
    path: Path,
    frame: int,
    noise: float | None,
    candidates: Floats | None,
    goes_on: Callable[[], bool],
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
        if not (due and goes_on() and path.improve(damps[due[0]], frame)):
            break
    if waiting and figures.settled.any():
        known = np.flatnonzero(figures.settled)
        best = known[_best(_some(figures, known), noise)]
    end = -1 if best == 0 else int(best == damps.size - 1)
    if candidates is not None:
        return Choice(damps[best], figures, end, not waiting)
    damp = (
        damps[best]
        if waiting or (end and noise is None)
        else _zoom(path, frame, noise, damps[near])
    )
    # Two rough candidates below the settled ones show how the figures go on.
    first = int(figures.settled.argmax())
    shown = np.unique([*damps[max(first - 2, 0) : first], *damps[figures.settled], damp])
    return Choice(
        damp, _with_choice(path.figures(shown, frame), damp, not waiting), end, not waiting
    )


def _grid(least: float, greatest: float) -> Floats:
    first, last = (round(PER_DECADE * math.log10(end)) for end in (least, greatest))
    return 10 ** (np.arange(first, last + 1) / PER_DECADE)


def _some(figures: Figures, places: np.ndarray) -> Figures:
    return Figures(*(column[places] for column in figures))


def _with_choice(figures: Figures, damp: float, is_settled: bool) -> Figures:
    """A choice between two settled neighbours is as settled as they are."""
    return figures._replace(settled=figures.settled | (is_settled & (figures.damp == damp)))


def _zoom(path: Path, frame: int, noise: float | None, damps: Floats) -> float:
    for _ in range(_ZOOMS):
        damps = np.geomspace(damps.min(), damps.max(), _ZOOM_POINTS)
        figures = path.figures(damps, frame)
        best = int(figures.root_score.argmin()) if noise is None else _best(figures, noise)
        damp, damps = damps[best], damps[max(best - 1, 0) : best + 2]
    return damp


def _best(figures: Figures, noise: float | None) -> int:
    """The place of the greatest damping that leaves at most the noise, or of the least score."""
    if noise is not None:
        return int(np.flatnonzero(figures.residual <= noise).max(initial=0))
    scores = figures.root_score
    is_judged = figures.freedom >= min(_LEAST_FREEDOM, figures.freedom.max() / 2)
    best = int(np.where(is_judged, scores, np.inf).argmin())
    if scores[-1] <= scores[best] * (1 + _ROUNDING):
        return scores.size - 1
    # A score that has fallen all the way to where it cannot be judged is no accident.
    while best and scores[best - 1] <= scores[best] * (1 + _ROUNDING):
        best -= 1
    return best


def rivals(choice: Choice, rows: int) -> tuple[float, float] | None:
    """The range of the dampings that score as well as the choice, if their fits are different.

    One more free parameter raises a score by about the share 2/m, so less decides nothing.
    """
    figures = choice.figures
    own = int(np.abs(figures.damp - choice.damp).argmin())
    is_judged = figures.freedom >= min(_LEAST_FREEDOM, figures.freedom[own])
    is_tied = figures.root_score <= figures.root_score[own] * math.sqrt(1 + 2 / rows)
    tied = _some(figures, is_tied & is_judged & figures.settled)
    if not tied.size.size or tied.size.max() <= _DIFFERENT * tied.size.min():
        return None
    return tied.damp[0], tied.damp[-1]
