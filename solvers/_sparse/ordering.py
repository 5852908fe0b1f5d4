"""An order of elimination that keeps the fill small, and the size of the factor that it gives.

A few dense rows or columns, such as an intercept, a constraint or a hub, would make any ordering
take quadratic time. They are set aside, and eliminated last.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solvers._checks import OverBudget
from solvers._costs import SLICE, VISIT_COST
from solvers._deadline import check_time
from solvers._kernels import ordering
from solvers._kernels.ordering import DONE, FREE, FRONT, VISITS
from solvers._types import Array2D, Indices


def is_dense(lengths: np.ndarray, n: int) -> np.ndarray:
    """Which of the rows or columns with these lengths count as dense, among n unknowns."""
    return lengths > 10 * math.sqrt(n)


def line_lengths(M: Array2D) -> np.ndarray:
    """For each index of a square CSR array, the entries of its row or column, whichever is more."""
    return np.maximum(np.diff(M.indptr), np.bincount(M.indices, minlength=M.shape[0]))


class Size(NamedTuple):
    """The size of a triangular factor."""

    entries: float
    operations: float

    @classmethod
    def of(cls, lengths: np.ndarray) -> "Size":
        return cls(float(lengths.sum()), float(lengths @ lengths))


class Order(NamedTuple):
    columns: Indices
    size: Size
    """It is infinite if the ordering was given up, as the factor had grown too large."""
    is_bound: bool
    """Whether the factor cannot exceed `size`. A dense row can fill it, if it becomes a pivot."""


def pattern_of(array: Array2D) -> Array2D:
    return sp.csr_array((np.ones(array.nnz, bool), array.indices, array.indptr), array.shape)


def minimum_degree(
    pattern: Array2D, *, pivoting: bool, most_entries: float, budget: float = math.inf
) -> Order:
    """An order for the Cholesky factor of M + Mᵀ or, with `pivoting`, for that of MᵀM.

    The latter bounds L and U for any exchange of rows (George and Ng). Raises `OverBudget` if
    finding the order costs more than `budget`.
    """
    n = pattern.shape[0]
    parts = [pattern.T.tocsr(), pattern] if pivoting else [pattern + pattern.T]
    lengths = np.concatenate([np.diff(part.indptr) for part in parts], dtype=np.int32)
    is_sparse, entries = ~is_dense(lengths, n), int(lengths.sum())
    pool = np.empty(entries * 3 // 2 + 2 * n, np.int32)
    np.concatenate([part.indices for part in parts], out=pool[:entries])
    del parts
    pool[: pattern.nnz] += n * pivoting  # The rows are the first elements, after the variables.
    sizes = np.zeros_like(lengths)
    if pivoting:
        sizes[n:] = is_sparse[n:] * (pattern @ is_sparse[:n].astype(np.int32))
    graph = _graph(lengths, is_sparse & (np.arange(lengths.size) < n), sizes, n)

    counts, count, widest = graph.counts, graph.order.size, math.sqrt(2 * most_entries)
    while counts[DONE] < count and counts[FRONT] <= widest:
        check_time()
        if counts[VISITS] * VISIT_COST > budget:
            raise OverBudget
        if counts[FREE] + count > pool.size:
            ordering.compact(graph, pool, pool := np.empty_like(pool))
        ordering.eliminate(
            graph, pool, min(counts[VISITS] + SLICE / VISIT_COST, budget / VISIT_COST), widest
        )

    ordered = graph.order[: counts[DONE]]
    ordering.postorder(ordered, graph.parents, *np.zeros((2, n), np.int32))
    is_left = np.ones(n, bool)
    is_left[ordered] = False
    rest = np.flatnonzero(is_left)
    rest = rest[np.argsort(lengths[rest], kind="stable")]
    size = Size(math.inf, math.inf)
    if ordered.size == count:
        size = Size.of(np.append(graph.columns + rest.size, np.arange(1, rest.size + 1)))
    return Order(np.concatenate([ordered, rest], dtype=np.int32), size, bool(is_sparse[n:].all()))


def _graph(lengths: Indices, is_variable: np.ndarray, sizes: Indices, n: int) -> ordering.Graph:
    degrees, heads, later, earlier, buckets = np.full((5, n + 1), -1, np.int32)
    counts, ends, count = np.zeros(6, np.int64), np.cumsum(lengths), int(is_variable.sum())
    counts[FREE] = ends[-1]
    return ordering.Graph(
        starts=ends - lengths,
        lengths=lengths.copy(),
        weights=is_variable.astype(np.int32),
        sizes=sizes,
        marks=np.zeros(lengths.size, np.int64),
        degrees=degrees[:n],
        heads=heads,
        later=later,
        earlier=earlier,
        buckets=buckets,
        merged=np.arange(n, dtype=np.int32),
        parents=np.full(lengths.size, -1, np.int32),
        order=np.empty(count, np.int32),
        columns=np.empty(count),
        counts=counts,
    )
