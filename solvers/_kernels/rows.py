"""Matrices as the kernels see them: rows to take a product with, or to add to a vector."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from solvers._kernels.compilation import case, generic, inline
from solvers._kernels.lanes import (
    fold4,
    load4,
    load8,
    load16,
    prefetch,
    prefetch_far,
    store,
    total,
    zeros4,
    zeros8,
    zeros16,
)
from solvers._types import Floats, Indices


class Dense(NamedTuple):
    entries: NDArray[Any]
    """All rows end to end, in any real type."""
    width: int


class Sparse(NamedTuple):
    """A matrix in CSR form. Unsigned indices spare Numba's test for negative ones."""

    entries: Floats
    columns: Indices
    starts: Indices


class Identity(NamedTuple):
    size: int


Rows = Dense | Sparse | Identity

_CACHED_ENTRIES = 2**17
"""A vector of up to 1 MB stays in the second-level cache."""
_LONG_ROW = 48
"""`announce` prefetches the start of a sparse row. From this length, `dot` prefetches the rest."""
_FETCH_AHEAD = 64
"""How many entries a sparse product prefetches ahead: enough to keep the memory system busy."""


at: Callable[[Any], int] = cast(Any, np.uint64)
"""Marks an index as not negative, so that Numba need not wrap it around."""
signed: Callable[[Any], int] = cast(Any, np.int64)


@generic
def span(rows: Rows, i: int) -> Any:
    """The range of positions p for which `entry(rows, i, p)` is stored."""


@generic
def entry(rows: Rows, i: int, p: int) -> Any:
    """The column and the value at position p of row i."""


@case(span, Dense)
def _(rows: Dense, i: int) -> range:
    return range(rows.width)


@case(entry, Dense)
def _(rows: Dense, i: int, p: int) -> tuple[int, float]:
    # float() would not widen a float32.
    return at(p), np.float64(rows.entries[at(i * rows.width + p)])


@case(span, Sparse)
def _(rows: Sparse, i: int) -> range:
    return range(np.int64(rows.starts[at(i)]), np.int64(rows.starts[at(i + 1)]))


@case(entry, Sparse)
def _(rows: Sparse, i: int, p: int) -> tuple[int, float]:
    return at(rows.columns[at(p)]), rows.entries[at(p)]


@case(span, Identity)
def _(rows: Identity, i: int) -> range:
    return range(1)


@case(entry, Identity)
def _(rows: Identity, i: int, p: int) -> tuple[int, float]:
    return at(i), 1.0


@generic
def announce(rows: Rows, soon: int, later: int) -> None:
    """Start to fetch what `dot` will need first for rows that are about to be sampled."""


@case(announce, Sparse)
def _(rows: Sparse, soon: int, later: int) -> None:
    prefetch(rows.starts, later)
    start = np.int64(rows.starts[at(soon)])
    prefetch(rows.columns, start)
    prefetch(rows.columns, start + 15)
    for offset in (0, 8, 15):
        prefetch(rows.entries, start + offset)


@case(announce, object)
def _(rows: Rows, soon: int, later: int) -> None:
    pass


@generic
def dot(rows: Rows, i: int, vector: Floats, upcoming: int) -> Any:
    """Row i times the vector. A long row `upcoming` streams into the cache meanwhile."""


@case(dot, Dense)
def _(rows: Dense, i: int, vector: Floats, upcoming: int) -> float:
    entries, n = rows.entries, rows.width
    start, ahead = i * n, upcoming * n
    wide, narrow, rest = zeros16(), zeros4(), 0.0
    for j in range(0, n & ~15, 16):
        prefetch(entries, ahead + j)
        prefetch(entries, ahead + j + 8)
        wide = wide + load16(entries, start + j) * load16(vector, j)
    prefetch(entries, ahead + (n & ~15))
    prefetch(entries, ahead + n - 1)
    for j in range(n & ~15, n & ~3, 4):
        narrow = narrow + load4(entries, start + j) * load4(vector, j)
    for j in range(n & 3):
        rest += entries[at(start + (n & ~3) + j)] * vector[at((n & ~3) + j)]
    return total(fold4(wide) + narrow) + rest


@case(dot, Sparse)
def _(rows: Sparse, i: int, vector: Floats, upcoming: int) -> float:
    # Two sums halve the chain of dependent additions, which is what a short row costs.
    entries, columns = rows.entries, rows.columns
    start, stop = np.int64(rows.starts[at(i)]), np.int64(rows.starts[at(i + 1)])
    first = second = 0.0
    if (stop - start) & 1:
        second = entries[at(start)] * vector[columns[at(start)]]
        start += 1
    if stop - start >= _LONG_ROW:
        ahead = np.int64(rows.starts[at(min(signed(upcoming), rows.starts.size - 1))]) - start
        while start + 8 <= stop:
            prefetch_far(entries, start + ahead + 16)
            prefetch_far(columns, start + ahead + 16)
            for p in range(0, 8, 2):
                first += entries[at(start + p)] * vector[columns[at(start + p)]]
                second += entries[at(start + p + 1)] * vector[columns[at(start + p + 1)]]
            start += 8
    while start < stop:
        first += entries[at(start)] * vector[columns[at(start)]]
        second += entries[at(start + 1)] * vector[columns[at(start + 1)]]
        start += 2
    return first + second


@case(dot, Identity)
def _(rows: Identity, i: int, vector: Floats, upcoming: int) -> float:
    return vector[at(i)]


@inline
def dot_four(rows: Dense, queue: Indices, p: int, vector: Floats, out: Floats) -> None:
    """out[p : p + 4] = the rows queue[p : p + 4] times the vector, which is read only once.

    The next four rows of the queue stream into the cache meanwhile.
    """
    entries, n = rows.entries, rows.width
    a, b, c, d = _starts_of_four(queue, p, n)
    ahead = _starts_of_four(queue, p + 4, n)
    sum_a = sum_b = sum_c = sum_d = zeros8()
    for j in range(0, n & ~7, 8):
        for start in ahead:
            prefetch(entries, start + j)
        lanes = load8(vector, j)
        sum_a, sum_b = sum_a + load8(entries, a + j) * lanes, sum_b + load8(entries, b + j) * lanes
        sum_c, sum_d = sum_c + load8(entries, c + j) * lanes, sum_d + load8(entries, d + j) * lanes
    for start in ahead:
        prefetch(entries, start + n - 1)
    out[at(p)] = _finish(sum_a, rows, a, vector)
    out[at(p + 1)] = _finish(sum_b, rows, b, vector)
    out[at(p + 2)] = _finish(sum_c, rows, c, vector)
    out[at(p + 3)] = _finish(sum_d, rows, d, vector)


@inline
def _starts_of_four(queue: Indices, p: int, n: int) -> tuple[int, int, int, int]:
    a, b, c, d = queue[at(p)], queue[at(p + 1)], queue[at(p + 2)], queue[at(p + 3)]
    return int(a) * n, int(b) * n, int(c) * n, int(d) * n


@inline
def _finish(sums: Any, rows: Dense, start: int, vector: Floats) -> float:
    """Add the last n mod 8 terms of a product to its lanes of partial sums."""
    n, lanes, rest = rows.width, fold4(sums), 0.0
    if n & 4:
        lanes = lanes + load4(rows.entries, start + (n & ~7)) * load4(vector, n & ~7)
    for j in range(n & 3):
        rest += rows.entries[at(start + (n & ~3) + j)] * vector[at((n & ~3) + j)]
    return total(lanes) + rest


@generic
def add_row(rows: Rows, i: int, factor: float, vector: Floats) -> None:
    """vector += factor · row i."""


@case(add_row, Dense)
def _(rows: Dense, i: int, factor: float, vector: Floats) -> None:
    entries, n = rows.entries, rows.width
    start = i * n
    for j in range(0, n & ~3, 4):
        store(vector, j, load4(vector, j) + load4(entries, start + j) * factor)
    for j in range(n & 3):
        vector[at((n & ~3) + j)] += factor * entries[at(start + (n & ~3) + j)]


@case(add_row, Sparse)
def _(rows: Sparse, i: int, factor: float, vector: Floats) -> None:
    entries, columns = rows.entries, rows.columns
    start, stop = np.int64(rows.starts[at(i)]), np.int64(rows.starts[at(i + 1)])
    if (stop - start) & 1:
        vector[columns[at(start)]] += factor * entries[at(start)]
        start += 1
    while start < stop:
        vector[columns[at(start)]] += factor * entries[at(start)]
        vector[columns[at(start + 1)]] += factor * entries[at(start + 1)]
        start += 2


@case(add_row, Identity)
def _(rows: Identity, i: int, factor: float, vector: Floats) -> None:
    vector[at(i)] += factor


@generic
def add_row_and_dot(
    rows: Rows, i: int, factor: float, vector: Floats, following: int, upcoming: int
) -> Any:
    """`add_row`, then `dot` with the row `following`; in one pass if the rows are dense."""


@case(add_row_and_dot, Sparse)
def _(rows: Sparse, i: int, factor: float, vector: Floats, following: int, upcoming: int) -> float:
    add_row(rows, i, factor, vector)
    return dot(rows, following, vector, upcoming)


@case(add_row_and_dot, Dense)
def _(rows: Dense, i: int, factor: float, vector: Floats, following: int, upcoming: int) -> float:
    entries, n = rows.entries, rows.width
    start, other, ahead = i * n, following * n, upcoming * n
    sums = zeros8()
    for j in range(0, n & ~7, 8):
        prefetch(entries, ahead + j)
        lanes = load8(vector, j) + load8(entries, start + j) * factor
        store(vector, j, lanes)
        sums = sums + load8(entries, other + j) * lanes
    prefetch(entries, ahead + n - 1)
    if n & 4:
        store(vector, n & ~7, load4(vector, n & ~7) + load4(entries, start + (n & ~7)) * factor)
    for j in range(n & 3):
        vector[at((n & ~3) + j)] += factor * entries[at(start + (n & ~3) + j)]
    return _finish(sums, rows, other, vector)


@inline
def inner(left: Floats, right: Floats) -> float:
    return dot(Dense(left, left.size), 0, right, 0)


@inline
def clear(vector: Floats) -> None:
    for j in range(vector.size):
        vector[j] = 0.0


@inline
def clear_row(rows: Rows, i: int, vector: Floats) -> None:
    """Zero the vector wherever row i has an entry."""
    for p in span(rows, i):
        vector[entry(rows, i, p)[0]] = 0.0


@generic
def multiply(rows: Rows, vector: Floats, out: NDArray[Any]) -> None:
    """out = A vector."""


@case(multiply, Sparse)
def _(rows: Sparse, vector: Floats, out: NDArray[Any]) -> None:
    # Scattered entries of a long vector are fetched ahead, as no branch predictor gets that far.
    columns, fetched, last = rows.columns, 0, rows.columns.size
    scattered = vector.size > _CACHED_ENTRIES and _is_scattered(rows, out.size // 2)
    for i in range(out.size):
        if scattered:
            wanted = min(signed(rows.starts[at(i + 1)]) + _FETCH_AHEAD, last)
            while fetched < wanted:
                prefetch(vector, columns[at(fetched)])
                fetched += 1
        out[i] = dot(rows, i, vector, i)


@case(multiply, object)
def _(rows: Rows, vector: Floats, out: NDArray[Any]) -> None:
    for i in range(out.size):
        out[i] = dot(rows, i, vector, i + 2)


@inline
def _is_scattered(rows: Sparse, i: int) -> bool:
    """Whether neighbouring rows begin far apart, unlike those of a band or a stencil."""
    far = 0
    for row in range(i, min(i + 16, rows.starts.size - 2)):
        here, following = rows.starts[at(row)], rows.starts[at(row + 1)]
        if following < rows.columns.size:
            far += abs(signed(rows.columns[here]) - signed(rows.columns[following])) > 64
    return far > 8


@generic
def multiply_transposed(rows: Rows, vector: Floats, out: Floats) -> None:
    """out = Aᵀ vector."""


@case(multiply_transposed, object)
def _(rows: Rows, vector: Floats, out: Floats) -> None:
    clear(out)
    for i in range(vector.size):
        add_row(rows, i, vector[i], out)
