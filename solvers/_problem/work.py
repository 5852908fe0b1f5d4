"""Work: multiply-adds, counted by formula, so that it is the same on every machine.

These are the leading terms for the standard algorithms (Golub and Van Loan).
"""

import numpy as np
import scipy.sparse as sp

from solvers._types import Array2D

_KRYLOV_VECTORS = 5
"""The vector operations in a step of CG: two inner products and three updates."""


def krylov_step_work(A: Array2D, *, normal: bool) -> float:
    """The work of one step of CG on A or, if `normal`, of CG on AᵀA, LSQR or LSMR."""
    return float((1 + normal) * A.size + _KRYLOV_VECTORS * sum(A.shape) / 2)


def qr_work(rows: float, n: float) -> float:
    return (rows - n / 3) * n * n


def dense_lu_work(n: float, *, symmetric: bool) -> float:
    return n**3 / (6 if symmetric else 3)


def sparse_lu_work(entries: float, n: float) -> float:
    """A lower bound on the work of a sparse LU whose factors have `entries` entries."""
    return entries * entries / (4 * n)


def svd_work(rows: float, columns: float) -> float:
    n, m = sorted((rows, columns))
    return 3 * m * n * n + 10 * n**3


def eigh_work(n: float) -> float:
    return 4.5 * n**3


def normal_product_work(M: Array2D) -> float:
    """The work of forming MᵀM, for a dense or a CSR matrix."""
    if sp.issparse(M):
        return float(np.square(np.diff(M.indptr), dtype=float).sum()) / 2
    return float(M.size * M.shape[1] / 2)
