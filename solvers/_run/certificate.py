"""Proof that a system has no solution, for a run that has stopped making progress."""

import math
from collections.abc import Callable

import numpy as np

from solvers._kernels.loop import Thresholds
from solvers._kernels.steps import Fixed
from solvers._methods.descent import DescentEngine
from solvers._methods.engine import Origin
from solvers._problem.definite import diagonal_factor
from solvers._problem.matrix import Matrix, norm, reciprocal
from solvers._run.trace import no_snapshots
from solvers._types import Floats

_ORTHOGONAL = 1e-13


def least_squares_residual(
    A: Matrix, residual: Floats, enough: float, steps: int, out_of_time: Callable[[], bool]
) -> Floats | None:
    """The least residual of any x, or one no larger than `enough`; None if `steps` is too few.

    A residual counts as least once its cosine with the columns of A is down to 1e-13. That cannot
    happen in a consistent system unless its condition number is beyond 1e13.
    """
    n, size = A.shape[1], norm(residual)
    factor = diagonal_factor(reciprocal(A.column_squares) / n)
    engine = DescentEngine(A, factor, Fixed(1.0, 0.0), conjugate=True, normal=True)
    engine.restart(Origin(np.zeros(n), residual / size, size))
    left, square = engine.process.residual.values, engine.process.square
    thresholds, snapshots = (
        Thresholds(0.0, math.inf, 0, 1, np.zeros(2)),
        no_snapshots(n, average=False),
    )
    k = 0
    while k < steps and not out_of_time():
        least = (_ORTHOGONAL * norm(left)) ** 2
        if square[0] <= least or norm(left) * size <= enough:
            return left * size
        k, _ = engine.advance(thresholds._replace(low=least), snapshots, k, k + 10)
    return None
