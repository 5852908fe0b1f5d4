"""The LU factors of a sparse square matrix: by SuperLU, or by a kernel that can be stopped.

SuperLU is the faster on large factors, but its cost must be known before it starts. Its factors are
copied into arrays, because SciPy frees its memory only in the thread that made them.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from solvers._checks import OverBudget, TooLarge
from solvers._costs import (
    SLICE,
    SUPERLU_COLUMN,
    SUPERLU_ENTRY,
    SUPERLU_FILL,
    SUPERLU_OPERATION,
    UPDATE_COST,
)
from solvers._deadline import check_time
from solvers._kernels import elimination
from solvers._kernels.elimination import REPLACED, STEP, WORK, Dropping, Triangles
from solvers._kernels.rows import Sparse
from solvers._sparse.ordering import Size, is_dense
from solvers._types import Array2D, Indices

_PANELS = {"panel_size": 4, "relax": 2}
"""SuperLU's wider default panels only cost time on all but the densest factors."""
_SYMMETRIC_MODE: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}
"""The options for SuperLU without pivoting. That gives LDLᵀ, whose pivots are positive if and only
if the matrix is definite."""
SHUNNED = 1e-10
"""A dense row fills all rows that it acts on. With this favour, it is a pivot only if the others
have vanished. That may cost digits, which refinement wins back."""
_COMPLETE = Dropping(0.0, math.inf, 1.0)
_MOST_INDEXED = 2**31 - 1


def entries_of(lu: Triangles) -> int:
    return int(lu.lower.starts[-1]) + int(lu.upper.starts[-1])


def divide(lu: Triangles, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
    """The inverse of the matrix, or of its conjugate transpose, times a vector or a matrix."""
    rows = np.array(vectors.T, lu.pivots.dtype, order="C", ndmin=2)
    is_conjugated = adjoint and rows.dtype.kind == "c"
    rows = rows.conj() if is_conjugated else rows
    elimination.solve(lu, adjoint, rows, np.empty_like(lu.pivots))
    return (rows.conj() if is_conjugated else rows).T.reshape(vectors.shape)


def superlu_cost(entries: int, n: int, factor: Size) -> float:
    """SuperLU's cost for a matrix of order n with these entries, and a factor of this size."""
    least = SUPERLU_ENTRY * entries + SUPERLU_COLUMN * n
    return least + factor.operations * SUPERLU_OPERATION + factor.entries * SUPERLU_FILL


def by_superlu(array: Array2D, definite: bool, order: Indices | None = None) -> Triangles | None:
    """SuperLU's factors, in its own order if none is given. None if a pivot is exactly zero.

    Each column must be able to have a row of its own, or `splu` reads out of bounds.
    """
    options: dict[str, Any] = _PANELS | (_SYMMETRIC_MODE if definite else {"diag_pivot_thresh": 1})
    places: Any = slice(None)
    if order is not None:
        options["permc_spec"], places = "NATURAL", np.empty_like(order)
        places[order] = np.arange(order.size)
        array = sp.csr_array((array.data, places[array.indices], array.indptr), array.shape)[order]
    array = array.tocsc()
    try:
        lu = splu(array, **options)
    except RuntimeError:
        return None
    del array
    steps = (np.array(one[places], np.int32) for one in (lu.perm_r, lu.perm_c))
    return Triangles(_by_columns(lu.L), _by_columns(lu.U), lu.U.diagonal(), *steps)


def by_kernel(
    array: Array2D,
    order: Indices,
    most_entries: float,
    budget: float = math.inf,
    dropping: Dropping = _COMPLETE,
    dense_favour: float = SHUNNED,
) -> tuple[Triangles, int]:
    """The factors with the columns in this order, and the number of zero pivots that it replaced.

    In the choice of a pivot, the entries of dense rows count `dense_favour` times their size.
    Raises `TooLarge` once L and U have more than `most_entries`, and `OverBudget` once they have
    cost more than `budget`.
    """
    n, kind, M = order.size, array.dtype, _by_columns(array.tocsc())
    row_steps, column_steps, pivot_rows, marks, heap, candidates = np.full((6, n), -1, np.int32)
    favour = np.where(is_dense(np.diff(array.indptr), n), dense_favour, 1.0)
    counts = np.zeros(6, np.int64)
    space = elimination.Workspace(
        order, favour, pivot_rows, np.zeros(n, kind), marks, heap, candidates, counts
    )
    lower, upper = (
        Sparse(np.empty(0, kind), np.empty(0, np.uint32), np.zeros(n + 1, np.uint32)) for _ in "LU"
    )
    lu = Triangles(lower, upper, np.empty(n, kind), row_steps.copy(), column_steps.copy())
    while counts[STEP] < n:
        check_time()
        used = [int(factor.starts[counts[STEP]]) for factor in (lower, upper)]
        if not (room := min(most_entries, _MOST_INDEXED - 2 * n) - sum(used)) >= 0:
            raise TooLarge
        if counts[WORK] * UPDATE_COST > budget:
            raise OverBudget
        for factor, size in zip((lower, upper), used, strict=True):
            if size + n > factor.entries.size:
                _resize(factor, size + n + int(min(max(size // 2, array.nnz), room / 2 + 1)))
        most_work = min(counts[WORK] + SLICE / UPDATE_COST, budget / UPDATE_COST)
        elimination.eliminate(M, lu, space, dropping, most_work)
    for factor in (lower, upper):
        _resize(factor, int(factor.starts[n]))
    return lu, int(counts[REPLACED])


def _resize(factor: Sparse, size: int) -> None:
    for array in (factor.entries, factor.columns):
        array.resize(size, refcheck=False)  # In place, so that no copy doubles the memory.


def _by_columns(array: Array2D) -> Sparse:
    rows, starts = (np.asarray(i, np.int32).view(np.uint32) for i in (array.indices, array.indptr))
    return Sparse(array.data, rows, starts)
