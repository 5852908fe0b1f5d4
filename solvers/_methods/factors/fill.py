"""What SuperLU would need for a sparse square matrix. Once started, it cannot be stopped."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from solvers._kernels import symbolic
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._types import Array2D

_ENTRY_COST, _COLUMN_COST = 200, 1000
"""What SuperLU spends even without any fill, in multiply-adds of a dense row."""
_COUNTING_COST = 8000
"""For each entry: four times what the exact count costs, so that it is a small part of a solve."""
_ENTRY_BYTES = 24
"""A value and an index, in L and in U."""


class _Size(NamedTuple):
    entries: float
    operations: float

    @classmethod
    def of(cls, lengths: np.ndarray) -> "_Size":
        lengths = lengths + 1.0
        return cls(float(lengths.sum()), float(lengths @ lengths))


class Fill:
    """Three estimates, each dearer and sharper than the last, and made only if they could pay."""

    def __init__(self, A: Matrix, *, symmetric: bool, memory: int) -> None:
        self._A, self._symmetric, self._most = A, symmetric, memory // _ENTRY_BYTES
        self.least_cost = _ENTRY_COST * A.array.nnz + _COLUMN_COST * A.shape[0]

    def cost(self, worth: float) -> float:
        """∞ if the factors do not fit in memory, or if it is not `worth` finding out."""
        if worth < self.least_cost:
            return math.inf
        cost = self._cost(self._envelope)
        if cost > worth > _COUNTING_COST * self._A.array.nnz or cost == worth == math.inf:
            return min(cost, self._cost(self._counted))
        return cost

    def _cost(self, size: _Size) -> float:
        if size.entries > self._most:
            return math.inf
        return self.least_cost + size.operations * (0.5 if self._symmetric else 1.0)

    @cached_property
    def _envelope(self) -> _Size:
        """After reverse Cuthill–McKee. SuperLU's own ordering seldom does worse."""
        order = reverse_cuthill_mckee(self._A.array, symmetric_mode=self._symmetric)
        place, widths = np.empty(order.size, np.int64), np.zeros(order.size, np.int64)
        place[order] = np.arange(order.size)
        symbolic.envelope(self._A.rows, place, widths)
        size = _Size.of(widths)
        # Exchanging rows can double the band of U.
        return size if self._symmetric else size._replace(entries=1.5 * size.entries)

    @cached_property
    def _counted(self) -> _Size:
        """The Cholesky factor of A or, as a bound for any pivoting, of AᵀA (George and Ng)."""
        array, n = self._A.array, self._A.shape[0]
        pattern = sp.csr_array((np.ones(array.nnz), array.indices, array.indptr), array.shape)
        pattern = pattern + n * sp.eye_array(n)
        place = _colamd(pattern)
        order = np.argsort(place)
        if not self._symmetric:  # A row joins all its columns to the first of them.
            place = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
            pattern = pattern.T.tocsr()
        work, counts = np.zeros((2, n), np.int64), np.zeros(n, np.int64)
        fits = symbolic.column_counts(kernel_rows(pattern), order, place, self._most, work, counts)
        return _Size.of(counts) if fits else _Size(math.inf, math.inf)


def _colamd(pattern: Array2D) -> np.ndarray:
    """SciPy offers the ordering only with a factorisation. This one drops all that it can."""
    return spilu(pattern.tocsc(), drop_tol=1, fill_factor=1).perm_c.astype(np.int64)
