"""A fit's equations as a small dense system that has the same residual for every x."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from solvers._costs import QR_SPEEDUP
from solvers._deadline import afford
from solvers._fit.problem import FitProblem
from solvers._methods.factors.gram import slabs
from solvers._methods.factors.normal import SAFE_SENSITIVITY, dense_product
from solvers._methods.factors.options import qr_cost, reading_cost
from solvers._methods.factors.triangle import Triangle
from solvers._problem.matrix import rows_scaled, to_dense
from solvers._problem.norms import norms
from solvers._types import Array2D, Floats

_PANEL = 32
"""LAPACK applies this many reflections at a time."""


class Reduced(NamedTuple):
    """The weighted ‖Ax − b‖² is ‖Mx − c‖² + rest², where each frame has its c and its rest."""

    M: Floats
    C: Floats
    rests: Floats


def reduction_cost(problem: FitProblem) -> float:
    m, n = problem.A.shape
    return reading_cost(problem.A) + (qr_cost(m, n) if m > n else m * n)


def reduction_bytes(problem: FitProblem) -> float:
    A = problem.A
    return 8 * 4 * min(A.shape) * A.shape[1] + A.is_operator * A.dense_size()


def reduced(problem: FitProblem) -> Reduced:
    """For a tall A, M is its triangular factor, which is made without a copy of A."""
    (m, n), roots = problem.A.shape, problem.roots
    if problem.A.is_chunked:
        return problem.A.folded(_of_block, _merged, problem.B)  # type: ignore[attr-defined]
    A = problem.A.with_entries()
    if m <= n:
        return Reduced(problem.weighted(A.dense()), problem.B, np.zeros(problem.frames))
    return _by_cholesky(problem, A.array) or _by_qr(A.array, roots, problem.B)


def _weighted_slabs(array: Array2D, roots: Floats | None) -> Iterator[tuple[slice, Array2D]]:
    for part in slabs(array):
        yield part, array[part] if roots is None else rows_scaled(array[part], roots[part])


def _by_cholesky(problem: FitProblem, array: Array2D) -> Reduced | None:
    """The quick way, through AᵀA. None if A with unit columns is too ill-conditioned for it."""
    product: Any = (
        dense_product(array)
        if problem.roots is None
        else sum(dense_product(slab) for _, slab in _weighted_slabs(array, problem.roots))
    )
    lengths = np.sqrt(product.diagonal())
    if not (lengths.all() and np.isfinite(lengths).all()):
        return None
    R, failed = lapack.dpotrf(product / lengths / lengths[:, None], overwrite_a=True)
    if failed or not Triangle.whole(R).sensitivity <= SAFE_SENSITIVITY:
        return None
    R *= lengths
    # The least-squares x has the rest as its residual, whose gradient corrects C.
    C = solve_triangular(R, problem.transposed_times(problem.B), trans="T", check_finite=False)
    X = solve_triangular(R, C, check_finite=False)
    rests, gradients, _ = problem.misfits(X, list(range(problem.frames)))
    return Reduced(R, C - solve_triangular(R, gradients, trans="T", check_finite=False), rests)


def _by_qr(array: Array2D, roots: Floats | None, B: Floats) -> Reduced:
    n, frames = array.shape[1], B.shape[1]
    afford(array.shape[0] * n * n / QR_SPEEDUP)
    so_far = Reduced(np.zeros((n, n)), np.zeros((n, frames)), np.zeros(frames))
    for part, slab in _weighted_slabs(array, roots):
        so_far = _merged(so_far, Reduced(to_dense(slab), B[part], np.zeros(frames)))
    return so_far


def _of_block(block: Any) -> Reduced:
    block.A.check_entries()
    return _by_qr(block.A.array, None, block.B)


def _merged(triangular: Reduced, other: Reduced) -> Reduced:
    """Both systems as one, by the QR factorisation of a triangle with further rows below it."""
    R, reflections, T, _ = lapack.dtpqrt(0, min(_PANEL, len(triangular.M)), triangular.M, other.M)
    C, left, _ = lapack.dtpmqrt(0, reflections, T, triangular.C, other.C, trans="T")
    return Reduced(R, C, np.hypot(np.hypot(triangular.rests, other.rests), norms(left)))
