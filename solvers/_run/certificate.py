"""Evidence about a system, such as its least residual or null space, from a separate run of CG."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from solvers._kernels.loop import Thresholds
from solvers._kernels.steps import Fixed
from solvers._methods.engine import Origin, no_snapshots
from solvers._methods.factors.inverse import probe
from solvers._methods.krylov.descent import ORTHOGONAL, DescentEngine, least_cosine
from solvers._problem.definite import diagonal_factor
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._types import Floats

_ROUND_FALL = 1e-7
"""Av is recomputed once it has fallen by this factor, as CG cannot remove all of its rounding."""
_CHUNK = 4
"""The steps between two checks of the iterate and the clock."""
_UNSEEN = 1e-6
"""LSQR leaves less than this share of a random vector's image, unless a direction is missing."""

Clock = Callable[[], bool]
"""A function that says whether the time is up."""


def cosines(A: Matrix, vector: Floats) -> float:
    """The norm of the cosines between the vector and the columns of A."""
    products = A.transposed_times(vector / (norm(vector) or 1))
    return norm(products * np.sqrt(reciprocal(A.column_squares)))


def _advance(engine: DescentEngine, low: float, k: int) -> tuple[int, bool]:
    thresholds = Thresholds(low, math.inf, 0, 1, np.zeros(2))
    snapshots = no_snapshots(engine.process.direction.size, average=False)
    taken, alarmed = engine.advance(thresholds, snapshots, 0, _CHUNK)
    return k + taken, alarmed


class Fit(NamedTuple):
    residual: Floats
    move: Floats
    """The change of x that leads to this residual."""


def least_squares_fit(
    A: Matrix, residual: Floats, enough: float, steps: int, out_of_time: Clock
) -> Fit | None:
    """The least residual of any x, or one no larger than `enough`; None if `steps` is too few."""
    n, size = A.shape[1], norm(residual)
    factor = diagonal_factor(reciprocal(A.column_squares))
    engine = DescentEngine(A, factor, Fixed(1.0, 0.0), conjugate=True, normal=True)
    engine.restart(Origin(np.zeros(n), residual / size, size))
    left, square = engine.process.residual.values, engine.process.square
    k = 0
    while k < steps and not out_of_time():
        least = (least_cosine(A) * norm(left)) ** 2
        if square[0] <= least or norm(left) * size <= enough:
            return Fit(left * size, size * engine.correction())
        k, _ = _advance(engine, least, k)
    return None


def null_part(
    A: Matrix,
    start: Floats,
    enough: float,
    steps: int,
    out_of_time: Clock,
    *,
    normal: bool = False,
    diagonal: Floats | None = None,
) -> Floats | None:
    """The solution of Av = 0 nearest to `start`, or a v no larger than `enough`; else None.

    A is semidefinite unless `normal`. Sizes are in the norm of the `diagonal` G. For a symmetric
    A and no G, the null part of a residual is the least residual.
    """
    weights = np.ones(start.size) if diagonal is None else diagonal
    roots, v, k = np.sqrt(weights), start, 0
    unseen = ORTHOGONAL if A.epsilon == Matrix.epsilon else least_cosine(A)
    while k < steps:
        if (size := norm(roots * v)) <= enough:
            return v
        image, k = A.times(v), k + 2  # A fresh start costs as much as two steps.
        if norm(image) <= unseen * norm(np.sqrt(A.column_squares) * v):
            return v
        unit = norm(image)
        if not math.isfinite(unit + size):
            return None
        factor = diagonal_factor(1 / weights)
        engine = DescentEngine(A, factor, Fixed(1.0, 0.0), conjugate=True, normal=normal)
        low, origin = _ROUND_FALL**2 * engine.restart(Origin(v, image / unit, unit)), v
        # Stop short of what rounding allows for this v, or CG would run off along the null space.
        wanted = unseen / 2 * norm(np.sqrt(A.column_squares) * v) / unit
        low, alarmed = max(low, low * (wanted / _ROUND_FALL) ** 2), False
        while k < steps and not alarmed and size > enough:
            if out_of_time():
                return None
            k, alarmed = _advance(engine, low, k)
            v = origin + unit * engine.process.x.values
            size = norm(roots * v)
    return None


def determines_the_rest(A: Matrix, rows: np.ndarray) -> bool:
    """Whether the equations marked in `rows` fix every direction that the others see."""
    (m, n), scale = A.shape, np.sqrt(reciprocal(A.column_squares))
    weights = rows * np.sqrt(reciprocal(A.row_squares))
    some = LinearOperator(
        (m, n),
        matvec=lambda v: weights * A.times(scale * v),
        rmatvec=lambda r: scale * A.transposed_times(weights * r),
        dtype=float,
    )
    v = probe(n)
    seen = lsqr(some, some @ v, atol=0, btol=ORTHOGONAL, conlim=0, iter_lim=10 * n + 100)[0]
    return norm(A.times(scale * (v - seen))) <= _UNSEEN * norm(A.times(scale * v))
