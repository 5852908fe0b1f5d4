"""Sparse LU by columns with partial pivoting, which can be paused, and solves with such factors.

A `Sparse` holds a matrix by columns here.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from solvers._kernels.compilation import inline, kernel
from solvers._kernels.rows import Sparse, at, span
from solvers._types import EPSILON, Floats, Indices

STEP, WORK, READ, REPLACED, SPARE_ROW, LEVEL = range(6)
"""The places in `counts`: the columns that are done, their multiply-adds, their entries in the
matrix, the zero pivots, the first row that may have no step, and the doublings of the tolerance."""


class Triangles(NamedTuple):
    """LU = M with its rows and columns in the order of their steps. L has a unit diagonal.

    Entries that are stored on the diagonal of L or U are ignored.
    """

    lower: Sparse
    upper: Sparse
    pivots: NDArray[Any]
    row_steps: Indices
    column_steps: Indices


class Workspace(NamedTuple):
    order: Indices
    """The column of each step."""
    favour: Floats
    """For each row, the factor on its entries in the choice of a pivot."""
    pivot_rows: Indices
    column: NDArray[Any]
    marks: Indices
    heap: Indices
    """The earlier steps that have yet to act on the column, with the earliest at the top."""
    candidates: Indices
    counts: Indices


class Dropping(NamedTuple):
    """What makes factors incomplete."""

    tolerance: float
    """Entries below this share of the largest in their column are dropped."""
    most_fill: float
    """The tolerance grows while the factors have over this many times the entries of the matrix."""
    diagonal_favour: float


@inline
def _push(heap: Indices, size: int, step: int) -> None:
    while size and heap[(size - 1) >> 1] > step:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = step


@inline
def _pop(heap: Indices, size: int) -> int:
    """Remove the top of a heap that then has `size` entries."""
    top, last, place, child = heap[0], heap[size], 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= last:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = last
    return top


@inline
def _reduce(M: Sparse, lu: Triangles, space: Workspace, k: int, least: float) -> int:
    """Apply the earlier steps to the column of step k, and store its part of U.

    Returns the number of `candidates`, the rows with an entry that have no step yet.
    """
    x, upper, waiting, count = space.column, lu.upper, 0, 0
    source, line, factor, end = M, int(space.order[k]), -(x[0] * 0 + 1), int(upper.starts[k])
    while True:
        space.counts[WORK] += len(span(source, line)) + 16
        for p in span(source, line):
            i = source.columns[at(p)]
            if x[i] == 0 and space.marks[i] != k:
                space.marks[i] = k
                if lu.row_steps[i] < 0:
                    space.candidates[count] = i
                    count += 1
                else:
                    _push(space.heap, waiting, lu.row_steps[i])
                    waiting += 1
            x[i] -= source.entries[at(p)] * factor
        source, is_dropped = lu.lower, True
        while waiting and is_dropped:
            waiting -= 1
            line = _pop(space.heap, waiting)
            factor, x[space.pivot_rows[line]] = x[space.pivot_rows[line]], 0
            is_dropped = bool(abs(factor) <= least)
        if is_dropped:
            upper.starts[k + 1] = end
            return count
        upper.columns[end], upper.entries[end] = line, factor
        end += 1


@kernel
def eliminate(
    M: Sparse, lu: Triangles, space: Workspace, dropping: Dropping, most_work: float
) -> None:
    """Take steps until all are done, the work is spent, or L or U may lack room for a column."""
    counts, x, n, lower = space.counts, space.column, space.order.size, lu.lower
    while counts[STEP] < n and counts[WORK] <= most_work:
        k = counts[STEP]
        j, end, above = space.order[k], int(lower.starts[k]), int(lu.upper.starts[k])
        if end + n > lower.entries.size or above + n > lu.upper.entries.size:
            return
        largest = 0.0
        for p in span(M, j):
            largest = max(largest, abs(M.entries[p]))
            counts[READ] += 1
        is_full = end + above > dropping.most_fill * counts[READ]
        counts[LEVEL] = min(max(counts[LEVEL] + 2 * is_full - 1, 0), 64)
        tolerance = dropping.tolerance * 2.0 ** counts[LEVEL]
        count = _reduce(M, lu, space, k, tolerance * largest)

        row, best = -1, 0.0
        for i in space.candidates[:count]:
            merit = abs(x[i]) * space.favour[i] * (dropping.diagonal_favour if i == j else 1)
            if merit > best:
                row, best = i, merit
        if row < 0:
            while lu.row_steps[counts[SPARE_ROW]] >= 0:
                counts[SPARE_ROW] += 1
            row = j if lu.row_steps[j] < 0 else counts[SPARE_ROW]
            x[row] += max(dropping.tolerance, 4 * EPSILON) * (largest or 1.0)
            counts[REPLACED] += 1
        pivot, x[row] = x[row], 0
        lu.pivots[k], lu.row_steps[row], lu.column_steps[j], space.pivot_rows[k] = pivot, k, k, row
        for i in space.candidates[:count]:
            if not abs(x[i]) <= tolerance * abs(pivot):
                lower.columns[end], lower.entries[end] = i, x[i] / pivot
                end += 1
            x[i] = 0
        lower.starts[k + 1] = end
        counts[STEP] += 1
    if counts[STEP] == n:
        for p in range(lower.starts[n]):
            lower.columns[p] = lu.row_steps[lower.columns[p]]


@inline
def _subtract(factor: Sparse, k: int, value: Any, y: NDArray[Any]) -> None:
    if value != 0:
        for p in span(factor, k):
            y[factor.columns[at(p)]] -= factor.entries[at(p)] * value
    y[k] = value


@inline
def _remainder(factor: Sparse, k: int, y: NDArray[Any]) -> Any:
    value, y[k] = y[k], 0
    for p in span(factor, k):
        value -= factor.entries[at(p)] * y[factor.columns[at(p)]]
    return value


@kernel
def solve(lu: Triangles, transposed: bool, vectors: NDArray[Any], y: NDArray[Any]) -> None:
    """Replace each row of `vectors` by M⁻¹ or M⁻ᵀ times it. `y` is room for one of them."""
    n = y.size
    before, after = (
        (lu.column_steps, lu.row_steps) if transposed else (lu.row_steps, lu.column_steps)
    )
    for vector in range(vectors.shape[0]):
        for i in range(n):
            y[at(before[i])] = vectors[vector, i]
        if transposed:
            for k in range(n):
                y[k] = _remainder(lu.upper, k, y) / lu.pivots[k]
            for k in range(n - 1, -1, -1):
                y[k] = _remainder(lu.lower, k, y)
        else:
            for k in range(n):
                _subtract(lu.lower, k, y[k], y)
            for k in range(n - 1, -1, -1):
                _subtract(lu.upper, k, y[k] / lu.pivots[k], y)
        for i in range(n):
            vectors[vector, i] = y[at(after[i])]
