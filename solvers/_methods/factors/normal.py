"""G = MᵀM itself, by Cholesky. It is the cheapest G, but it squares the condition number."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from solvers._checks import Breakdown
from solvers._costs import BLAS_SPEEDUP, DENSIFYING_COST, FACTOR_SPEEDUP, OUTER_TERM_COST
from solvers._deadline import afford
from solvers._kernels import products
from solvers._methods.factors.gram import GramFactors, checked_lengths, is_tall, slabs, taller_side
from solvers._methods.factors.inverse import probe
from solvers._methods.factors.lu import LU
from solvers._methods.factors.triangle import Triangle, inverse_norm
from solvers._problem.matrix import Matrix, kernel_rows, to_dense, two_dimensional
from solvers._problem.norms import norm
from solvers._problem.work import dense_lu_work, normal_product_work
from solvers._sparse.ordering import is_dense
from solvers._sparse.products import capped_product
from solvers._types import Array2D, Floats

ILL_CONDITIONED = "A is too ill-conditioned for the normal equations"
MOST_SENSITIVITY = 3e6
"""The largest ‖R⁻¹‖ accepted. Its square times ε is 0.2%, so a CG step still gains two digits."""
SAFE_SENSITIVITY = 1e4
"""Up to this ‖R⁻¹‖, even the rounding of very long sums cannot pass for a singular value."""
_NULL_PIVOT = 1e-11
"""A smaller pivot marks a null vector, which is verified later. This is well above G's rounding."""


def product_costs(shape: tuple[int, int], lengths: np.ndarray | None) -> tuple[float, float]:
    """The costs of MᵀM by BLAS and, for sparse rows of these `lengths`, by outer products."""
    n, m = sorted(shape)
    by_blas = m * n * n / 2 / BLAS_SPEEDUP
    if lengths is None:
        return by_blas, math.inf
    terms = float(np.square(lengths, dtype=float).sum())
    return by_blas + DENSIFYING_COST * m * n, OUTER_TERM_COST * terms


def dense_product(M: Array2D) -> Floats:
    """MᵀM in Fortran order, of which only the upper triangle counts."""
    by_blas, by_rows = product_costs(M.shape, np.diff(M.indptr) if sp.issparse(M) else None)
    afford(min(by_blas, by_rows))
    if not sp.issparse(M) and M.dtype == np.float64:
        return (M.T @ M).T
    product = np.zeros((M.shape[1],) * 2)
    if by_rows < by_blas:
        products.add_outer_products(kernel_rows(M), M.shape[0], product)
        return product.T
    parts = list(slabs(M))
    for part in parts:
        slab = to_dense(M[part] if len(parts) > 1 else M)
        product += slab.T @ slab
    return product.T


def dense_normal(A: Matrix) -> GramFactors:
    M = taller_side(A)
    return factored_product(A, dense_product(M), normal_product_work(M))


def factored_product(A: Matrix, product: Floats, work: float) -> GramFactors:
    """Factor G from the result of `dense_product`, which is overwritten. `work` is what it took."""
    product[np.diag_indices(len(product))] += A.damp**2
    lengths = checked_lengths(A, product.diagonal())
    live = lengths > 0
    if not live.any():
        raise Breakdown("A is zero")
    if not live.all():
        product = product.T[np.ix_(live, live)].T
    product /= lengths[live]
    product /= lengths[live, None]
    factoring = dense_lu_work(len(product), symmetric=True)
    afford(factoring / FACTOR_SPEEDUP)
    upper, failed = lapack.dpotrf(product)
    triangle = Triangle.whole(upper)
    if failed or not _agrees(A, lengths, triangle):
        del upper, triangle
        afford(2 * factoring / FACTOR_SPEEDUP)
        factor, pivots, rank, _ = lapack.dpstrf(product, tol=_NULL_PIVOT, overwrite_a=True)
        triangle = Triangle.truncated(factor, pivots, rank)
        if not _agrees(A, lengths, triangle):
            raise Breakdown(ILL_CONDITIONED)
    return GramFactors("normal", A, lengths, triangle, triangle.null_basis(), work + factoring)


class _SparseNormalFactors:
    def __init__(self, product: Matrix, lu: LU) -> None:
        self._lu = lu
        self.setup_work, self.solve_work = self._lu.setup_work, self._lu.solve_work
        self.times = product.times
        self.sensitivity = inverse_norm(self.solve, product.shape[0])

    def solve(self, vector: Floats) -> Floats:
        return self._lu.solve(vector)[0]


class SparseProduct(NamedTuple):
    lengths: Floats
    """The norms of the columns of M."""
    matrix: Matrix
    """MᵀM without the dense rows, for the columns that are not zero, scaled to length 1."""
    dense_rows: Array2D
    work: float


def few_dense(lengths: np.ndarray, n: int) -> np.ndarray:
    """Marks the rows with these lengths that would fill MᵀM, if there are only a few of them."""
    marked = is_dense(lengths, n)
    return marked & (np.count_nonzero(marked) <= math.sqrt(n))


def sparse_product(A: Matrix, most_entries: float) -> SparseProduct:
    A.check_entries()
    M = taller_side(A)
    lengths = np.sqrt(A.column_squares if is_tall(A) else A.row_squares)
    live = np.flatnonzero(lengths)
    if not live.size:
        raise Breakdown("A is zero")
    M = M if live.size == lengths.size else M[:, live]
    M = sp.csr_array((M.data / lengths[live][M.indices], M.indices, M.indptr), M.shape)
    is_apart = few_dense(np.diff(M.indptr), lengths.size)
    dense_rows, M = M[is_apart], M[~is_apart] if is_apart.any() else M
    product = capped_product(M.T.tocsr(), M, most_entries)
    if A.damp:
        product = product + sp.diags_array((A.damp / lengths) ** 2)
    return SparseProduct(
        lengths, Matrix(two_dimensional("AᵀA", product)), dense_rows, normal_product_work(M)
    )


def sparse_normal(A: Matrix, product: SparseProduct, lu: LU) -> GramFactors:
    """G from the sparse factors `lu` of the product."""
    lengths, factors = product.lengths, _SparseNormalFactors(product.matrix, lu)
    if not _agrees(A, lengths, factors):
        raise Breakdown(ILL_CONDITIONED)
    return GramFactors(
        "normal", A, lengths, factors, lu.null_basis, product.work + factors.setup_work
    )


def _agrees(A: Matrix, lengths: Floats, factors: Triangle | _SparseNormalFactors) -> bool:
    """Whether G's weakest direction is as strong in M, and not made of rounding errors."""
    if factors.sensitivity <= SAFE_SENSITIVITY:
        return True
    if not factors.sensitivity <= MOST_SENSITIVITY:
        return False
    live = lengths > 0
    start = factors.solve(probe(int(live.sum())))
    scaled, weakest = factors.solve(start), np.zeros(lengths.size)
    weakest[live] = scaled / lengths[live]
    size = A.image_norm(weakest) if is_tall(A) else norm(A.transposed_times(weakest))
    return bool(1 / 2 < size**2 / (start @ scaled) < 2)


def dense_normal_if_sampled(A: Matrix, generator: np.random.Generator) -> GramFactors:
    """Like `dense_normal`, but gives up early if a sample of 2n rows of M is ill-conditioned."""
    M = taller_side(A)
    rows = generator.choice(M.shape[0], min(2 * M.shape[1], M.shape[0]), replace=False)
    sample = to_dense(M[rows])
    product = (sample.T @ sample).T
    product[np.diag_indices(len(product))] += A.damp**2 * rows.size / M.shape[0]
    lengths = np.sqrt(product.diagonal())
    product /= lengths
    product /= lengths[:, None]
    upper, failed = lapack.dpotrf(product, overwrite_a=True)
    if failed or not Triangle.whole(upper).sensitivity <= MOST_SENSITIVITY:
        raise Breakdown("a sample of A is too ill-conditioned for the normal equations")
    return dense_normal(A)
