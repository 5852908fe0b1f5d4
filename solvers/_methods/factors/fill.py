"""What the factors of a sparse square matrix would cost, as a band or by SuperLU.

Costs are in multiply-adds of a dense row. SuperLU cannot be stopped once it has started.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from solvers._kernels import symbolic
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._types import Array2D, Indices

ENTRY_BYTES = 24
"""The bytes for each entry of a factor: a value and an index, in both L and U."""
_ENTRY_COST, _COLUMN_COST = 200, 1000
"""SuperLU's cost for each entry and for each column of A, even without any fill."""
_OPERATION_COST = 0.4
"""The cost for each of the Σ (column length)² operations of LDLᵀ. LU takes twice as long."""
_FILL_COST = 50
"""The cost for each entry of L, which the minimum degree ordering of LDLᵀ has to follow."""
_BAND_SPEEDUP, _BAND_ENTRY_COST = 3, 16
"""LAPACK's speed-up over a pass, and the cost of storing and solving with an entry of the band."""
_QUICKLY_REORDERED = 200_000
"""A matrix with fewer entries than this is reordered in a few milliseconds at most."""
COUNTING_COST = 8000
"""The budget for each entry of A at which the fill is counted: four times what counting costs."""


class Size(NamedTuple):
    """The size of a triangular factor."""

    entries: float
    operations: float

    @classmethod
    def of(cls, lengths: np.ndarray) -> "Size":
        lengths = lengths + 1.0
        return cls(float(lengths.sum()), float(lengths @ lengths))


class Profile(NamedTuple):
    """How far the entries lie from the diagonal, with the rows and columns in some order."""

    order: Indices | None
    envelope: Size
    """A bound on the factor in this order. SuperLU's own ordering seldom does worse."""
    width: int


class Fill:
    def __init__(self, A: Matrix, memory: int) -> None:
        self._A, self._memory, self.most_entries = A, memory, memory // ENTRY_BYTES
        self.least_cost = _ENTRY_COST * A.size + _COLUMN_COST * A.shape[0]
        """SuperLU's cost if there is no fill at all."""
        self.counting_cost = COUNTING_COST * A.size
        self._counts: dict[bool, Size] = {}

    @cached_property
    def has_full_diagonal(self) -> bool:
        """Whether the diagonal has no zero. Zeros force row swaps, which obscure the fill."""
        A = self._A
        return bool((A.diagonal if A.complex_form is None else A.complex_form.diagonal()).all())

    @cached_property
    def profile(self) -> Profile:
        """The profile in the given order or, if that is wide, in the reverse Cuthill–McKee one."""
        A = self._A
        array = A.array if A.complex_form is None else A.complex_form
        given = _profile(array, None)
        is_narrow = self._band_arithmetic(given, False) <= self.least_cost
        if is_narrow or A.size > _QUICKLY_REORDERED or not self.has_full_diagonal:
            return given
        order = reverse_cuthill_mckee(array, symmetric_mode=True)  # Any pattern gives an order.
        other = _profile(array, order)
        narrower = other if other.width < given.width else given
        return narrower._replace(envelope=min(given.envelope, other.envelope))

    def band_cost(self, definite: bool) -> float:
        """The cost of factoring A as a band, or ∞ if that does not fit in memory."""
        if 8 * self._band_entries(self.profile, definite) > self._memory:
            return math.inf
        return self.least_cost / 3 + self._band_arithmetic(self.profile, definite)

    def _band_entries(self, profile: Profile, definite: bool) -> int:
        return self._A.shape[0] * (profile.width * (1 if definite else 3) + 1)

    def _band_arithmetic(self, profile: Profile, definite: bool) -> float:
        operations = self._A.shape[0] * profile.width**2 * (1 / 2 if definite else 2)
        operations *= 1 if self._A.complex_form is None else 2
        return operations / _BAND_SPEEDUP + _BAND_ENTRY_COST * self._band_entries(profile, definite)

    def sparse_cost(self, definite: bool, budget: float = 0.0) -> float:
        """SuperLU's cost, or ∞ beyond the memory. The fill is counted if the `budget` allows it."""
        cost = self._cost(self.profile.envelope, definite)
        if cost > budget >= self.counting_cost:
            cost = min(cost, self.counted_cost(definite))
        return cost

    def counted_cost(self, definite: bool) -> float:
        """SuperLU's cost from an exact count of the fill, which holds however SuperLU pivots."""
        if definite not in self._counts:
            self._counts[definite] = self.count(definite)
        return self._cost(self._counts[definite], definite)

    @cached_property
    def front_cost(self) -> float:
        """An optimistic cost for any pivoting: factoring a breadth-first search's widest level.

        On a graph without small separators, even factors with a cap on their fill take that long.
        """
        pattern = self._pattern()
        graph = sp.block_array([[None, pattern], [pattern.T, None]], format="csr")
        degrees = np.diff(graph.indptr)
        # Orderings put dense rows and columns last, so the search leaves them out.
        if (is_dense := degrees > 10 * math.sqrt(pattern.shape[0])).any():
            graph, degrees = graph[~is_dense][:, ~is_dense], degrees[~is_dense]
        levels = dijkstra(graph, unweighted=True, indices=int(degrees.argmax()))
        width = float(np.bincount(levels[np.isfinite(levels)].astype(int)).max())
        return 2 * _OPERATION_COST * width**3 / 3

    @property
    def highest_cost(self) -> float:
        """The cost of the dearest factors that fit in memory, which are dense."""
        order = min(self._A.shape[0], math.sqrt(2 * self.most_entries))
        return self.least_cost + 2 * _OPERATION_COST * order**3 / 3

    def _cost(self, size: Size, definite: bool) -> float:
        if self._A.complex_form is not None:
            size = Size(2 * size.entries, 4 * size.operations)
        # Row exchanges lengthen the rows of U.
        if size.entries * (1 if definite else 1.5) > self.most_entries:
            return math.inf
        arithmetic = size.operations * _OPERATION_COST * (2 - definite)
        return self.least_cost + arithmetic + size.entries * _FILL_COST * definite

    def _pattern(self) -> Array2D:
        """A matrix with a one for each stored entry of A."""
        array = self._A.array if self._A.complex_form is None else self._A.complex_form
        return sp.csr_array((np.ones(array.nnz), array.indices, array.indptr), array.shape)

    def count(self, definite: bool) -> Size:
        """The size of the Cholesky factor of A if `definite`, and otherwise of that of AᵀA.

        The latter bounds the LU factors for any pivoting (George and Ng).
        """
        pattern = self._pattern()
        n = pattern.shape[0]
        pattern = pattern + n * sp.eye_array(n)
        place = _colamd(pattern)
        order, dense_rows = np.argsort(place), 0
        if not definite:
            # A dense row would fill AᵀA, but adds only itself to L. COLAMD sets it aside too.
            is_dense = np.diff(pattern.indptr) > 10 * math.sqrt(n)
            pattern, dense_rows = pattern[~is_dense], int(is_dense.sum())
            # A row joins all its columns to the first of them.
            place = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
            pattern = pattern.T.tocsr()
        work, counts = np.zeros((2, n), np.int64), np.zeros(n, np.int64)
        rows = kernel_rows(pattern)
        fits = symbolic.column_counts(rows, order, place, self.most_entries, work, counts)
        return Size.of(counts + dense_rows) if fits else Size(math.inf, math.inf)


def _profile(array: Array2D, order: Indices | None) -> Profile:
    n = array.shape[0]
    place, widths = np.arange(n) if order is None else np.argsort(order), np.zeros(n, np.int64)
    pattern: Any = kernel_rows(array)
    symbolic.envelope(pattern._replace(entries=pattern.entries.view(float)), place, widths)
    return Profile(order, Size.of(widths), int(widths.max()))


def _colamd(pattern: Array2D) -> np.ndarray:
    """The COLAMD ordering. SciPy gives it only with factors, so these drop all that they can."""
    return spilu(pattern.tocsc(), drop_tol=1, fill_factor=1).perm_c.astype(np.int64)
