"""A positive definite G or B: checked, and factored once."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from solvers._checks import numeric_array, real_array
from solvers._costs import FACTOR_SPEEDUP, SPARSE_ENTRY_COST
from solvers._deadline import OutOfTime, afford
from solvers._kernels.elimination import Triangles
from solvers._kernels.factor import Factor
from solvers._problem.matrix import Matrix, kernel_rows, to_dense, two_dimensional
from solvers._problem.work import dense_lu_work
from solvers._sparse import triangles
from solvers._sparse.ordering import minimum_degree, pattern_of
from solvers._sparse.triangles import superlu_cost
from solvers._types import EPSILON, Array2D, Floats


def diagonal_factor(inverse_pivots: Floats, low_rank: Floats | None = None) -> Factor:
    rows: Any = _NO_DENSE_ROWS if low_rank is None else kernel_rows(low_rank)
    return Factor(_NO_ROWS, inverse_pivots, np.empty(0, np.int64), rows)


_NO_ROWS: Any = kernel_rows(sp.csr_array((1, 1)))
_NO_DENSE_ROWS: Any = kernel_rows(np.empty((0, 1)))


class DefiniteMatrix:
    setup_work = 0.0

    def __init__(self, name: str, value: Any, n: int) -> None:
        self.name = name
        if not sp.issparse(value) and numeric_array(name, value).ndim == 1:
            diagonal = real_array(name, value)
            if diagonal.size == n and diagonal.min() > 0:
                self._diagonal, self.size, self.is_diagonal = diagonal, float(diagonal.mean()), True
                return
            value = sp.diags_array(diagonal)
        array = two_dimensional(name, value)
        if array.dtype.kind == "c":
            raise TypeError(f"{name} is complex: only a real {name} is supported")
        if array.shape != (n, n):
            raise ValueError(
                f"{name} has shape {array.shape}, but A has {n} columns: "
                f"pass a {n} × {n} matrix, or its diagonal of {n} entries"
            )
        self.matrix = matrix = Matrix(array, name)
        if fault := matrix.positive_definite_fault:
            raise ValueError(f"{fault}: {name} must be symmetric positive definite")
        self._diagonal = matrix.array.diagonal().astype(np.float64)
        self.size = float(self._diagonal.mean())
        """The mean of the diagonal, as the matrix's scale. The iterates do not depend on it."""
        stored = array.count_nonzero() if matrix.sparse else np.count_nonzero(array)
        self.is_diagonal = stored == n
        if not self.is_diagonal:
            with suppress(OutOfTime):  # An attempt that needs the factors is then left.
                _ = self._factors

    @cached_property
    def matrix(self) -> Matrix:
        """G as a `Matrix`. For a diagonal it is made on demand, as most methods never need it."""
        return Matrix(two_dimensional(self.name, sp.diags_array(self._diagonal)), self.name)

    @cached_property
    def _factors(self) -> Triangles | Floats:
        """The sparse factors LDLᵀ, or the dense Cholesky factor."""
        array, n, factors = self.matrix.array, self._diagonal.size, None
        pivots = np.zeros(n)
        if self.matrix.sparse:
            order = minimum_degree(pattern_of(array), pivoting=False, most_entries=math.inf)
            afford(superlu_cost(array.nnz, n, order.size))
            if (lu := triangles.by_superlu(array, True, order.columns)) is not None:
                factors = lu
                pivots = lu.pivots[lu.column_steps] * np.array_equal(lu.row_steps, lu.column_steps)
        else:
            afford(dense_lu_work(n, symmetric=True) / FACTOR_SPEEDUP)
            with suppress(np.linalg.LinAlgError):
                factors = scipy.linalg.cholesky(to_dense(array), lower=True)
                pivots = factors.diagonal() ** 2
        if factors is None or not (pivots > 100 * EPSILON * self._diagonal).all():
            raise ValueError(
                f"{self.name} is not positive definite: it has an eigenvalue that is negative, or "
                "zero to rounding. Add a multiple of the identity, or pass another matrix"
            )
        self._pivots = pivots
        return factors

    @property
    def solve_work(self) -> float:
        return 2.0 * self.factor.entries + self._diagonal.size

    def times(self, vectors: Floats) -> Floats:
        return self.matrix.times(vectors)

    def divide_rows(self, rows: Array2D) -> Array2D:
        """rows · G⁻¹."""
        if self.is_diagonal:
            inverse = 1 / self._diagonal
            return rows @ sp.diags_array(inverse) if sp.issparse(rows) else rows * inverse
        factors, columns = self._factors, to_dense(rows).T
        if isinstance(factors, Triangles):
            afford(SPARSE_ENTRY_COST * triangles.entries_of(factors) * rows.shape[0])
            return triangles.divide(factors, columns).T
        afford(factors.size * rows.shape[0] / FACTOR_SPEEDUP)
        return scipy.linalg.cho_solve((factors, True), columns).T

    @cached_property
    def factor(self) -> Factor:
        """The factors of G / size, for a kernel."""
        if self.is_diagonal:
            return diagonal_factor(self.size / self._diagonal)
        if isinstance(factors := self._factors, Triangles):
            unit, order = (
                sp.csc_array(tuple(factors.lower), self.matrix.shape),
                np.argsort(factors.column_steps),
            )
        else:
            unit, order = factors / factors.diagonal(), np.arange(len(factors))
        below = sp.tril(unit, -1, format="coo")
        places = (order[i].astype(np.int32) for i in (below.row, below.col))
        lower: Any = kernel_rows(sp.csr_array((below.data, tuple(places)), shape=below.shape))
        return Factor(lower, self.size / self._pivots, order, _NO_DENSE_ROWS)
