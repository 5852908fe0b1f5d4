"""Rows of a Gram matrix, computed when first used and kept within a budget.

A step along direction i changes all sketched residuals by a multiple of (probes · direction i).
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from solvers._kernels.compilation import case, generic, inline, outline
from solvers._kernels.random import below
from solvers._kernels.rows import (
    Dense,
    Rows,
    add_row,
    at,
    clear,
    clear_row,
    entry,
    multiply,
    span,
)
from solvers._types import Floats, Indices


class ByRows(NamedTuple):
    probes: Rows
    zeros: Floats


class ByColumns(NamedTuple):
    """A source of Gram rows for sparse directions. It reads only the columns that they touch."""

    columns: Rows
    sums: Floats


class ByNarrowColumns(NamedTuple):
    """Like `ByColumns`, but reads a dense int8 or float32 copy, many entries per instruction."""

    columns: NDArray[Any]
    """The transposed probes, n × count, in the dtype of the Gram rows."""


_STRIP_BYTES = 8192
"""This many bytes of a Gram row stay in the first-level cache while columns are added to them."""

Source = ByRows | ByColumns | ByNarrowColumns
FILLED, COMPUTED = range(2)
"""The entries of `Gram.used`: the slots in use, and the rows computed so far."""


class Gram(NamedTuple):
    slots: Dense
    slot_of: Indices
    """The slot that holds each row, or −1 if the row is not cached."""
    row_in: Indices
    """The row that each slot holds."""
    used: Indices
    stream: Indices
    directions: Rows
    source: Source
    shift: float
    """A number added to the diagonal of the Gram matrix."""


@generic
def compute(source: Source, directions: Rows, i: int, out: NDArray[Any]) -> None:
    """out = probes · direction i."""


@case(compute, ByRows)
def _(source: ByRows, directions: Rows, i: int, out: NDArray[Any]) -> None:
    add_row(directions, i, 1.0, source.zeros)
    multiply(source.probes, source.zeros, out)
    clear_row(directions, i, source.zeros)


@case(compute, ByColumns)
def _(source: ByColumns, directions: Rows, i: int, out: NDArray[Any]) -> None:
    sums = source.sums
    clear(sums)
    for p in span(directions, i):
        j, value = entry(directions, i, p)
        add_row(source.columns, int(j), value, sums)
    for j in range(out.size):
        out[j] = sums[j]


@case(compute, ByNarrowColumns)
def _(source: ByNarrowColumns, directions: Rows, i: int, out: NDArray[Any]) -> None:
    length = _STRIP_BYTES // out.itemsize
    for first in range(0, out.size, length):
        strip = out[first : first + length]
        for row in range(strip.size):
            strip[row] = 0
        for p in span(directions, i):
            j, value = entry(directions, i, p)
            column, factor = source.columns[j][first:], out.dtype.type(value)
            if factor == 1:  # Common in one-hot data. CPUs cannot multiply bytes quickly.
                for row in range(strip.size):
                    strip[row] += column[row]
            elif factor != 0:
                for row in range(strip.size):
                    strip[row] += factor * column[row]


@outline
def _admit(gram: Gram, i: int) -> None:
    gram.used[COMPUTED] += 1
    slot = gram.used[FILLED]
    if slot < gram.row_in.size:
        gram.used[FILLED] += 1
    else:
        # Greedy rules revisit rows in long cycles, on which evicting the oldest would always miss.
        slot = below(gram.stream, gram.row_in.size)
        gram.slot_of[gram.row_in[slot]] = -1
    gram.slot_of[i], gram.row_in[slot] = slot, i
    start = slot * gram.slots.width
    compute(gram.source, gram.directions, i, gram.slots.entries[start : start + gram.slot_of.size])
    if gram.shift:
        gram.slots.entries[start + i] += gram.shift


@inline
def fetch(gram: Gram, i: int) -> int:
    """Return the slot that holds Gram row i, computing the row first if it is not cached."""
    if gram.slot_of[at(i)] < 0:
        _admit(gram, i)
    return gram.slot_of[at(i)]
