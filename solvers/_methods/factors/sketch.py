"""G = (SM)ᵀSM for a sparse sign sketch S of d rows, by QR (Epperly, Meier and Nakatsukasa).

CG then gains a factor of √(n/d) a step, whatever the condition number of M.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from solvers._checks import Breakdown
from solvers._kernels import products
from solvers._methods.factors.gram import GramFactors, checked_lengths, is_tall, slabs, taller_side
from solvers._methods.factors.triangle import Householder, Triangle, column_norms
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._problem.norms import scaled
from solvers._problem.residuals import Residuals
from solvers._problem.work import qr_work
from solvers._types import Floats


class SignSketch:
    """A sparse sign sketch S: each column has one entry ±1/√ζ in each of ζ bands of rows.

    The rows dI of a damped matrix are kept as they are, below the sketch.
    """

    def __init__(self, rows: int, columns: int, zeta: int, generator: np.random.Generator) -> None:
        band = math.ceil(rows / zeta)
        draws = generator.integers(2 * band, size=(columns, zeta), dtype=np.int32)
        self.rows = zeta * band
        self._targets = (draws >> 1) + band * np.arange(zeta, dtype=np.int32)
        self._signs = ((draws & 1) * 2 - 1) / math.sqrt(zeta)

    def times_matrix(self, A: Matrix) -> Floats:
        M = taller_side(A)
        out = np.zeros((self.rows + M.shape[1] * bool(A.damp), M.shape[1]))
        np.fill_diagonal(out[self.rows :], A.damp)
        for part in [slice(None)] if sp.issparse(M) or is_tall(A) else slabs(M):
            rows = A.base.rows if is_tall(A) else kernel_rows(M if sp.issparse(M) else M[part])
            products.add_sketch(rows, self._targets[part], self._signs[part], out)
        return out

    def times_rows(self, A: Matrix) -> Floats:
        """The product SA. Unlike `times_matrix`, this never transposes a wide A."""
        out = np.zeros((self.rows, A.shape[1]))
        products.add_sketch(A.rows, self._targets, self._signs, out)
        return out

    def times(self, vectors: Floats) -> Floats:
        """S times each column. Any rows that damping has added stay as they are."""
        head, tail = np.split(vectors, [len(self._signs)])
        out = np.zeros((self.rows, vectors.shape[1]))
        if vectors.shape[1] == 1:
            out[:, 0] = np.bincount(self._targets.ravel(), (self._signs * head).ravel(), self.rows)
        else:
            products.add_sketch(kernel_rows(head), self._targets, self._signs, out)
        return np.vstack([out, tail])


def sketch(A: Matrix, rows: int, zeta: int, generator: np.random.Generator) -> GramFactors:
    S = SignSketch(rows, max(A.base.shape), zeta, generator)
    return factored_sketch(A, S.times_matrix(A), zeta, lambda left: S.times(left.vectors))


def factored_sketch(
    A: Matrix, sketched: Floats, zeta: int, times: Callable[[Residuals], Floats]
) -> GramFactors:
    """G from the product SM. `times` multiplies the residuals of a first step by S."""
    lengths = checked_lengths(A, column_norms(sketched) ** 2)
    live = np.flatnonzero(lengths)
    if live.size < lengths.size:
        squares = A.column_squares if is_tall(A) else A.row_squares
        if np.count_nonzero(squares) > live.size:
            raise Breakdown("the sketch has lost a column of A")
        sketched = sketched[:, live]
    unit = np.empty(sketched.shape, order="F")
    # Copy in parts that stay in the cache while they are transposed to Fortran order.
    for first in range(0, len(unit), 256):
        unit[first : first + 256] = sketched[first : first + 256] / lengths[live]
    factors = Householder(unit)
    triangle = Triangle.revealing(factors.R)
    work = zeta * A.size + qr_work(len(unit), live.size)
    if not is_tall(A):
        return GramFactors("sketch", A, lengths, triangle, triangle.null_basis(), work)
    # Without full rank, the sketched problem is solved on the basic columns of R.
    basic = None
    if triangle.rest.shape[1] or (triangle.order != factors.order).any():
        basic = Householder(np.asfortranarray(factors.R[:, triangle.basic]))
    last = triangle if basic is None else Triangle.whole(basic.R)

    def solve_sketched(residuals: Residuals) -> Floats:
        projected, columns = factors.project(times(residuals)), live[triangle.basic]
        z = np.zeros((lengths.size, projected.shape[1]))
        y = last.divide(basic.project(projected) if basic else projected)
        z[columns] = scaled(1 / lengths[columns], y)
        return z

    return GramFactors("sketch", A, lengths, triangle, triangle.null_basis(), work, solve_sketched)
