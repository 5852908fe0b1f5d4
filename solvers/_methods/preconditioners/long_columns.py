"""G = FFᵀ + μI ≈ AᵀA, where F takes up a few columns of A that are far longer than the others.

An intercept or a covariate beside dummies is such a column. Scaling it would change which solution
is the nearest. F lies in the range of Aᵀ, so with this G the nearest stays the Euclidean one.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from solvers._costs import FACTOR_SPEEDUP
from solvers._deadline import afford
from solvers._methods.factors.pivoted import LEAST_SHIFT, LowRankPlusShift
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._types import Indices

_LONGER = 4
"""A column is long if its square is this many times that of the longest that F has no room for."""
_MOST_COLUMNS = 64
_DEPENDENT = 1e-8
"""A long column is left out if the others span it but for this share of its square."""


def long_columns(A: Matrix, memory: int) -> Indices:
    """The long columns. F has room for so many that G at most doubles the cost of a step."""
    A.check_entries()
    squares, n = A.column_squares, A.shape[1]
    room = min(_MOST_COLUMNS, int(A.pass_cost) // n, memory // (16 * n), n - 1)
    return np.flatnonzero(squares > _LONGER * np.partition(squares, n - 1 - room)[n - 1 - room])


def of_long_columns(A: Matrix, settings: Settings) -> LowRankPlusShift:
    chosen, squares, n = long_columns(A, settings.memory), A.column_squares, A.shape[1]
    afford(2 * chosen.size * (A.pass_cost + n * chosen.size / FACTOR_SPEEDUP))
    rows, lengths = np.empty((chosen.size, n)), np.sqrt(squares[chosen])
    for row, j, length in zip(rows, chosen, lengths, strict=True):
        row[:] = A.normal_times(np.eye(1, n, j)[0] / length)
    if chosen.size:
        upper, order, rank, _ = lapack.dpstrf(rows[:, chosen] / lengths, tol=_DEPENDENT)
        rows = rows[order[:rank] - 1]
        rows = np.ascontiguousarray(solve_triangular(upper[:rank, :rank], rows, "T"))
    shift = max(np.delete(squares, chosen).mean(), LEAST_SHIFT * squares.sum()) or 1.0
    return LowRankPlusShift(rows, shift, 2.0 * chosen.size * A.size)
