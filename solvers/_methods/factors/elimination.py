"""Gaussian elimination in each kind of storage: dense or banded by LAPACK, and sparse by SuperLU.

Each function takes a matrix, and whether to treat it as positive definite. It raises
`Breakdown` at a pivot that it cannot use.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import spilu, splu

from solvers._checks import Breakdown
from solvers._methods.factors.inverse import probe
from solvers._problem.definite import SYMMETRIC_MODE
from solvers._problem.work import dense_lu_work, sparse_lu_work
from solvers._types import EPSILON, Array2D, Indices

_PANELS = {"panel_size": 4, "relax": 2}
"""SuperLU's wider default panels only cost time on all but the densest factors."""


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


def sparse(M: Entries, definite: bool, *, most_fill: float | None = None) -> Eliminated:
    """Factor M by SuperLU. With `most_fill`, drop entries to stay within that multiple of M."""
    array, n = M.as_array().tocsc(), M.starts.size - 1
    lu = _superlu(array, definite, most_fill) if most_fill or _can_pivot(array) else None
    if is_shifted := lu is None:
        shift = sp.diags_array(EPSILON * (4 + np.abs(probe(n))))
        lu = _superlu(sp.csc_array(array + shift), definite, most_fill)
    if lu is None:
        raise Breakdown("a pivot of A is zero")
    return Eliminated(
        lambda v, adjoint: lu.solve(v, "H" if adjoint else "N"),
        lu.nnz,
        sparse_lu_work(lu.nnz, n),
        is_shifted,
    )


def incomplete(array: Array2D, dropped: float, most_fill: float) -> Any:
    """SuperLU's factors without the entries below the share `dropped` of their column."""
    columns = array.tocsc()
    ordering = "MMD_AT_PLUS_A" if columns.diagonal().all() else "COLAMD"
    try:
        if _can_pivot(columns):
            return spilu(columns, dropped, most_fill, permc_spec=ordering, **_PANELS)
    except RuntimeError:
        pass
    raise Breakdown('a pivot of G="ilu" is zero: use another G, or method="direct"')


def _superlu(columns: Array2D, definite: bool, most_fill: float | None) -> Any:
    """SuperLU's factors of the matrix, or None if a pivot is exactly zero."""
    options = _PANELS | (SYMMETRIC_MODE if definite else {"diag_pivot_thresh": 1})
    try:
        if most_fill is None:
            return splu(columns, **options)
        return spilu(columns, drop_tol=0, fill_factor=most_fill, **options)
    except RuntimeError:
        return None


def _can_pivot(columns: Array2D) -> bool:
    """Whether each column can have a row of its own. If not, `splu` reads out of bounds."""
    return bool(columns.diagonal().all()) or structural_rank(columns.T) == columns.shape[0]


def _check_pivots(failed: int, definite: bool) -> None:
    if failed:
        raise Breakdown("A is not positive definite" if definite else "a pivot of A is zero")
