"""Gaussian elimination in each kind of storage: dense or banded by LAPACK, and sparse.

Each function takes a matrix, and whether to treat it as positive definite. It raises
`Breakdown` at a pivot that it cannot use.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import structural_rank

from solvers._checks import Breakdown
from solvers._costs import FACTOR_SPEEDUP
from solvers._deadline import afford
from solvers._kernels.elimination import Triangles
from solvers._methods.factors.inverse import probe
from solvers._problem.work import dense_lu_work, sparse_lu_work
from solvers._sparse import triangles
from solvers._types import EPSILON, Array2D, Indices


class Eliminated(NamedTuple):
    solve: Callable[[np.ndarray, bool], np.ndarray]
    """Solves with the matrix or, if the flag is set, with its conjugate transpose."""
    entries: int
    work: float
    is_shifted: bool = False
    """Whether rounding errors were added to the diagonal, to avoid a pivot that is exactly 0."""


class Entries(NamedTuple):
    """A square matrix in CSR form, without the cost of making a SciPy object."""

    values: np.ndarray
    columns: Indices
    starts: Indices

    def rows(self) -> Indices:
        return np.repeat(np.arange(self.starts.size - 1), self.starts[1:] - self.starts[:-1])

    def as_array(self) -> Array2D:
        return sp.csr_array(tuple(self), (self.starts.size - 1,) * 2)


def dense(M: np.ndarray, definite: bool) -> Eliminated:
    """Factor a dense M in place. M is in C order, so LAPACK sees and factors its transpose."""
    work = dense_lu_work(len(M), symmetric=definite)
    afford(work * (4 if M.dtype.kind == "c" else 1) / FACTOR_SPEEDUP)
    if definite:
        factor, solve = get_lapack_funcs(("potrf", "potrs"), (M,))
        lower, failed = factor(M.T, lower=True, overwrite_a=True, clean=False)
        _check_pivots(failed, definite)
        return Eliminated(lambda v, _: solve(lower, v.conj(), lower=True)[0].conj(), M.size, work)
    factor, solve = get_lapack_funcs(("getrf", "getrs"), (M,))
    lu, pivots, failed = factor(M.T, overwrite_a=True)
    _check_pivots(failed, definite)

    def divide(v: np.ndarray, adjoint: bool) -> np.ndarray:
        return solve(lu, pivots, v.conj())[0].conj() if adjoint else solve(lu, pivots, v, 1)[0]

    return Eliminated(divide, M.size, work)


def banded(M: Entries, definite: bool, *, order: Indices | None) -> Eliminated:
    """Factor M as a band matrix, with its rows and its columns both permuted by `order`."""
    n, i, j, values = M.starts.size - 1, M.rows(), M.columns, M.values
    if order is not None:
        place = np.argsort(order)
        i, j = place[i], place[j]
    offsets = i - j
    below, above = max(int(offsets.max()), 0), max(-int(offsets.min()), 0)
    if definite:
        band, is_lower = np.zeros((n, below + 1), values.dtype).T, offsets >= 0
        band[offsets[is_lower], j[is_lower]] = values[is_lower]
        factor, solve = get_lapack_funcs(("pbtrf", "pbtrs"), (band,))
        band, failed = factor(band, lower=True, overwrite_ab=True)
        work = n * below * below / 2
    else:
        band = np.zeros((n, 2 * below + above + 1), values.dtype).T  # With room for row exchanges.
        band[below + above + offsets, j] = values
        factor, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        band, pivots, failed = factor(band, below, above, overwrite_ab=True)
        work = n * below * (below + above)
    _check_pivots(failed, definite)

    def divide(v: np.ndarray, adjoint: bool) -> np.ndarray:
        v = v if order is None else v[order]
        if definite:
            y = solve(band, v, lower=True)[0]
        else:
            y = solve(band, below, above, v, pivots, trans=2 * adjoint)[0]
        return y if order is None else y[place]

    return Eliminated(divide, band.size, work)


def sparse(M: Entries, definite: bool, *, order: Indices | None = None) -> Eliminated:
    """Factor M by SuperLU, which cannot be stopped. Without an `order`, it finds its own."""
    array, n = M.as_array(), M.starts.size - 1
    lu = triangles.by_superlu(array, definite, order) if _can_pivot(array) else None
    if is_shifted := lu is None:
        shift = sp.diags_array(EPSILON * (4 + np.abs(probe(n))))
        lu = triangles.by_superlu(sp.csr_array(array + shift), definite, order)
    if lu is None:
        raise Breakdown("a pivot of A is zero")
    return _of_triangles(lu, is_shifted)


def capped(
    M: Entries, _: bool, *, order: Indices, most_entries: float, budget: float, dense_favour: float
) -> Eliminated:
    """Factor M with pivoting, and give up once the factors are too large or too dear."""
    lu, replaced = triangles.by_kernel(
        M.as_array(), order, most_entries, budget, dense_favour=dense_favour
    )
    return _of_triangles(lu, bool(replaced))


def _of_triangles(lu: Triangles, is_shifted: bool) -> Eliminated:
    work = sparse_lu_work(entries := triangles.entries_of(lu), lu.pivots.size)
    return Eliminated(partial(triangles.divide, lu), entries, work, is_shifted)


def _can_pivot(array: Array2D) -> bool:
    """Whether each column can have a row of its own."""
    return bool(array.diagonal().all()) or structural_rank(array) == array.shape[0]


def _check_pivots(failed: int, definite: bool) -> None:
    if failed:
        raise Breakdown("A is not positive definite" if definite else "a pivot of A is zero")
