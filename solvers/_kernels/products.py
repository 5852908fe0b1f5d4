"""The passes of a least-squares solve: Aᵀr, AᵀAv, AᵀA and SA."""

from typing import Any

from solvers._kernels.compilation import case, generic, inline, kernel
from solvers._kernels.lanes import load2, load8, prefetch, store, total, zeros2, zeros8
from solvers._kernels.rows import Dense, Rows, Sparse, add_row, at, clear, dot, entry, signed, span
from solvers._types import Floats, Indices

_AHEAD = 128
"""How many entries ahead a pass over four rows fetches. A pass over one goes 4 times as far."""


@kernel
def blocked_transposed_product(
    rows: Rows, vector: Floats, block: int, partial: Floats, out: Floats
) -> None:
    """Add Aᵀ vector to `out`, summing `block` rows at a time, which loses fewer digits."""
    for first in range(0, vector.size, block):
        clear(partial)
        for i in range(first, min(first + block, vector.size)):
            add_row(rows, i, vector[i], partial)
        for j in range(out.size):
            out[j] += partial[j]


@inline
def _add_normal_rows(rows: Rows, first: int, stop: int, vector: Floats, out: Floats) -> float:
    square = 0.0
    for i in range(first, stop):
        value = dot(rows, i, vector, i + 2)
        add_row(rows, i, value, out)
        square += value * value
    return square


@generic
def add_normal(rows: Rows, count: int, vector: Floats, out: Floats) -> Any:
    """Add AᵀA vector to `out`, and return ‖A vector‖²."""


@case(add_normal, Dense)
def _(rows: Dense, count: int, vector: Floats, out: Floats) -> float:
    # Four rows stream in from memory while the four before them are added from the cache.
    entries, n, quarter = rows.entries, rows.width, count // 4
    apart, square = quarter * n, 0.0
    ta = tb = tc = td = 0.0
    for i in range(quarter + 1 if quarter else 0):
        new, old = min(i, quarter - 1) * n, max(i - 1, 0) * n
        a = b = c = d = zeros8()
        for j in range(0, n & ~7, 8):
            p, q, lanes = new + j, old + j, load8(vector, j)
            for stream in range(4):
                prefetch(entries, p + stream * apart + _AHEAD)
            a, b = a + load8(entries, p) * lanes, b + load8(entries, p + apart) * lanes
            c = c + load8(entries, p + 2 * apart) * lanes
            d = d + load8(entries, p + 3 * apart) * lanes
            first = load8(out, j) + load8(entries, q) * ta + load8(entries, q + apart) * tb
            second = load8(entries, q + 2 * apart) * tc + load8(entries, q + 3 * apart) * td
            store(out, j, first + second)
        sa, sb, sc, sd = total(a), total(b), total(c), total(d)
        for j in range(n & ~7, n):
            p, q, value = new + j, old + j, vector[at(j)]
            sa, sb = sa + entries[at(p)] * value, sb + entries[at(p + apart)] * value
            sc += entries[at(p + 2 * apart)] * value
            sd += entries[at(p + 3 * apart)] * value
            out[at(j)] += ta * entries[at(q)] + tb * entries[at(q + apart)]
            out[at(j)] += tc * entries[at(q + 2 * apart)] + td * entries[at(q + 3 * apart)]
        square += ta * ta + tb * tb + tc * tc + td * td
        ta, tb, tc, td = sa, sb, sc, sd
    return square + _add_normal_rows(rows, 4 * quarter, count, vector, out)


@case(add_normal, object)
def _(rows: Rows, count: int, vector: Floats, out: Floats) -> float:
    return _add_normal_rows(rows, 0, count, vector, out)


@kernel
def normal_product(rows: Rows, count: int, vector: Floats, out: Floats) -> float:
    """out = AᵀA vector, reading A once. Returns ‖A vector‖²."""
    clear(out)
    return add_normal(rows, count, vector, out)


@kernel
def forth_and_back(rows: Sparse, scales: Floats, v: Floats, u: Floats, out: Floats) -> None:
    """Add Mv to u, and then Mᵀu to `out`, reading M = diag(scales)·A once.

    Each array holds two vectors with their entries in turn, so that one load fetches both.
    """
    entries, columns = rows.entries, rows.columns
    for i in range(scales.size):
        places, first, second = span(rows, i), zeros2(), zeros2()
        for p in range(places.start, places.stop - 1, 2):
            prefetch(entries, p + 4 * _AHEAD)
            prefetch(columns, p + 4 * _AHEAD)
            first = first + load2(v, 2 * signed(columns[at(p)])) * entries[at(p)]
            second = second + load2(v, 2 * signed(columns[at(p + 1)])) * entries[at(p + 1)]
        if (places.stop - places.start) & 1:
            last = at(places.stop - 1)
            first = first + load2(v, 2 * signed(columns[last])) * entries[last]
        pair = load2(u, 2 * i) + (first + second) * scales[i]
        store(u, 2 * i, pair)
        pair = pair * scales[i]
        for p in places:
            j = 2 * signed(columns[at(p)])
            store(out, j, load2(out, j) + pair * entries[at(p)])


@kernel
def add_outer_products(rows: Rows, count: int, out: Floats) -> None:
    """Add the lower triangle of AᵀA to `out`."""
    for i in range(count):
        places = span(rows, i)
        for p in places:
            j, value = entry(rows, i, p)
            target = out[j]
            for q in range(places.start, p + 1):
                column, other = entry(rows, i, q)
                target[column] += value * other


@kernel
def add_sketch(rows: Rows, targets: Indices, signs: Floats, out: Floats) -> None:
    """Add signs[i, t] · row i to row targets[i, t] of `out`."""
    for i in range(targets.shape[0]):
        for t in range(targets.shape[1]):
            add_row(rows, i, signs[i, t], out[targets[i, t]])
