"""What SuperLU would need for a sparse square matrix. Once started, it cannot be stopped."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import (
    connected_components,
    maximum_bipartite_matching,
    reverse_cuthill_mckee,
)
from scipy.sparse.linalg import spilu

from solvers._kernels import symbolic
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._types import Array2D

_ENTRY_COST, _COLUMN_COST = 200, 1000
"""What SuperLU spends even without any fill, in multiply-adds of a dense row."""
_OPERATION_COST = 0.4
"""For each of the Σ (column length)² of LDLᵀ. LU takes twice as long."""
_FILL_COST = 50
"""For each entry of L, which the minimum degree ordering of LDLᵀ has to follow."""
_QUICKLY_REORDERED = 200_000
"""With fewer entries, reordering takes a few milliseconds at most."""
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
    """Estimates, each dearer and sharper than the last, which are made only if they could pay."""

    def __init__(self, A: Matrix, *, symmetric: bool, memory: int) -> None:
        self._A, self._symmetric, self._most = A, symmetric, memory // _ENTRY_BYTES
        self.least_cost = _ENTRY_COST * A.array.nnz + _COLUMN_COST * A.shape[0]

    def cost(self, worth: float) -> float:
        """∞ if the factors do not fit in memory, or if it is not `worth` finding out."""
        entries, cost = self._A.array.nnz, math.inf
        if worth < self.least_cost:
            return cost
        worth_counting = worth > _COUNTING_COST * entries
        estimates = [
            (True, lambda: self._banded),
            (worth_counting or entries < _QUICKLY_REORDERED, lambda: self._reordered),
            (not self._symmetric and entries < _QUICKLY_REORDERED, lambda: self._reduced),
            (worth_counting, lambda: self._counted),
        ]
        for is_affordable, estimate in estimates:
            if is_affordable and (cost > worth or cost == math.inf):
                cost = min(cost, self._cost(estimate()))
        return cost

    def _cost(self, size: _Size) -> float:
        if size.entries > self._most:
            return math.inf
        arithmetic = size.operations * _OPERATION_COST * (2 - self._symmetric)
        return self.least_cost + arithmetic + size.entries * _FILL_COST * self._symmetric

    def _envelope(self, place: np.ndarray) -> _Size:
        """SuperLU's own ordering seldom does worse."""
        widths = np.zeros(place.size, np.int64)
        symbolic.envelope(self._A.rows, place, widths)
        size = _Size.of(widths)
        # Exchanging rows can double the band of U.
        return size if self._symmetric else size._replace(entries=1.5 * size.entries)

    @cached_property
    def _banded(self) -> _Size:
        return self._envelope(np.arange(self._A.shape[0]))

    @cached_property
    def _reordered(self) -> _Size:
        order = reverse_cuthill_mckee(self._A.array, symmetric_mode=self._symmetric)
        return self._envelope(np.argsort(order))

    @cached_property
    def _reduced(self) -> _Size:
        """Only the diagonal blocks of the block triangular form take much arithmetic."""
        array = self._A.array
        rows = maximum_bipartite_matching(array)
        if rows.min() < 0:
            return self._reordered
        sizes = np.bincount(connected_components(array[rows], connection="strong")[1])
        return self._reordered._replace(operations=float((sizes**3.0).sum()) / 3)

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
