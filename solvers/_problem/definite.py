"""A positive definite G or B: checked, and factored once."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from solvers._checks import numeric_array, real_array
from solvers._kernels.factor import Factor
from solvers._problem.matrix import Matrix, kernel_rows, to_dense, two_dimensional
from solvers._types import EPSILON, Array2D, Floats


def diagonal_factor(inverse_pivots: Floats, low_rank: Floats | None = None) -> Factor:
    rows: Any = _NO_DENSE_ROWS if low_rank is None else kernel_rows(low_rank)
    return Factor(_NO_ROWS, inverse_pivots, np.empty(0, np.int64), rows)


_NO_ROWS: Any = kernel_rows(sp.csr_array((1, 1)))
_NO_DENSE_ROWS: Any = kernel_rows(np.empty((0, 1)))


SYMMETRIC_MODE: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}
"""The options for SuperLU without pivoting. That gives LDLᵀ, whose pivots are positive if and only
if the matrix is definite."""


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
            self._decompose()

    @cached_property
    def matrix(self) -> Matrix:
        """G as a `Matrix`. For a diagonal it is made on demand, as most methods never need it."""
        return Matrix(two_dimensional(self.name, sp.diags_array(self._diagonal)), self.name)

    def _decompose(self) -> None:
        try:
            if self.matrix.sparse:
                self._lu = splu(self.matrix.array.tocsc(), **SYMMETRIC_MODE)
                self._order = np.argsort(self._lu.perm_c)
                symmetric = np.array_equal(self._lu.perm_r, self._lu.perm_c)
                self._pivots = self._lu.U.diagonal()[self._lu.perm_c] * symmetric
            else:
                self._cholesky = scipy.linalg.cholesky(to_dense(self.matrix.array), lower=True)
                self._order = np.arange(self._diagonal.size)
                self._pivots = self._cholesky.diagonal() ** 2
            definite = (self._pivots > 100 * EPSILON * self._diagonal).all()
        except (RuntimeError, np.linalg.LinAlgError):
            definite = False
        if not definite:
            raise ValueError(
                f"{self.name} is not positive definite: it has an eigenvalue that is negative, or "
                "zero to rounding. Add a multiple of the identity, or pass another matrix"
            )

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
        if self.matrix.sparse:
            return self._lu.solve(to_dense(rows).T).T
        return scipy.linalg.cho_solve((self._cholesky, True), to_dense(rows).T).T

    @cached_property
    def factor(self) -> Factor:
        """The factors of G / size, for a kernel."""
        if self.is_diagonal:
            return diagonal_factor(self.size / self._diagonal)
        unit = self._lu.L if self.matrix.sparse else self._cholesky / self._cholesky.diagonal()
        below = sp.tril(unit, -1, format="coo")
        places = (self._order[i].astype(np.int32) for i in (below.row, below.col))
        lower: Any = kernel_rows(sp.csr_array((below.data, tuple(places)), shape=below.shape))
        return Factor(lower, self.size / self._pivots, self._order.astype(np.int64), _NO_DENSE_ROWS)
