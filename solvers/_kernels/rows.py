"""Matrices as the kernels see them: rows to take a product with, or to add to a vector."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from solvers._kernels.compilation import case, generic, inline
from solvers._kernels.lanes import fold4, load4, load16, prefetch, store, total, zeros4, zeros16
from solvers._types import Floats, Indices


class Dense(NamedTuple):
    entries: NDArray[Any]
    """All rows end to end, in any real type."""
    width: int


class Sparse(NamedTuple):
    """CSR. The indices are unsigned, which spares Numba's test for negative ones."""

    entries: Floats
    columns: Indices
    starts: Indices


class Identity(NamedTuple):
    size: int


Rows = Dense | Sparse | Identity


at: Callable[[Any], int] = cast(Any, np.uint64)
"""Marks an index as not negative, so that Numba need not wrap it around."""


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
    return at(p), float(rows.entries[at(i * rows.width + p)])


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
    """Row i times the vector. A dense row `upcoming` streams into the cache meanwhile."""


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
    while start < stop:
        first += entries[at(start)] * vector[columns[at(start)]]
        second += entries[at(start + 1)] * vector[columns[at(start + 1)]]
        start += 2
    return first + second


@case(dot, Identity)
def _(rows: Identity, i: int, vector: Floats, upcoming: int) -> float:
    return vector[at(i)]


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


@case(add_row, object)
def _(rows: Rows, i: int, factor: float, vector: Floats) -> None:
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        vector[j] += factor * value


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


@inline
def multiply(rows: Rows, vector: Floats, out: NDArray[Any]) -> None:
    for i in range(out.size):
        out[i] = dot(rows, i, vector, i + 2)


@inline
def multiply_transposed(rows: Rows, vector: Floats, out: Floats) -> None:
    clear(out)
    for i in range(vector.size):
        add_row(rows, i, vector[i], out)
