"""Passes over a large dense matrix that is, or may be, symmetric. Memory bounds their speed."""

from typing import NamedTuple

from solvers._kernels.compilation import case, kernel
from solvers._kernels.lanes import load8, prefetch, store, total, zeros8
from solvers._kernels.rows import (
    Dense,
    add_row,
    at,
    clear,
    dot,
    inner,
    multiply,
    multiply_transposed,
)
from solvers._types import Floats

_AHEAD = 128


class Symmetric(NamedTuple):
    """A dense symmetric matrix that offers only products, which read just its lower triangle."""

    rows: Dense


@case(multiply, Symmetric)
@case(multiply_transposed, Symmetric)
def _(matrix: Symmetric, vector: Floats, out: Floats) -> None:
    entries, n = matrix.rows
    clear(out)
    for i in range(0, n, 4):
        done = i & ~7 if i + 4 <= n else 0
        if done:  # Four rows at a time, as far as whole lanes lie left of the diagonal.
            a = b = c = d = zeros8()
            ta, tb, tc, td = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
            for j in range(0, done, 8):
                p, lanes = i * n + j, load8(vector, j)
                for stream in range(4):
                    prefetch(entries, p + stream * n + _AHEAD)
                ra, rb = load8(entries, p), load8(entries, p + n)
                rc, rd = load8(entries, p + 2 * n), load8(entries, p + 3 * n)
                a, b, c, d = a + ra * lanes, b + rb * lanes, c + rc * lanes, d + rd * lanes
                store(out, j, (load8(out, j) + ra * ta + rb * tb) + (rc * tc + rd * td))
            for place, sums in enumerate((a, b, c, d)):
                out[i + place] += total(sums)
        for row in range(i, min(i + 4, n)):
            for j in range(done, row):
                out[row] += entries[at(row * n + j)] * vector[j]
                out[j] += entries[at(row * n + j)] * vector[row]
            out[row] += entries[at(row * n + row)] * vector[row]


@kernel
def mirror(rows: Dense, vector: Floats, squares: Floats, forward: Floats, backward: Floats) -> None:
    """The rows' squared norms, A vector and Aᵀ vector, in one pass. `backward` starts at zero."""
    n = rows.width
    for i in range(n):
        forward[i] = dot(rows, i, vector, i + 1)
        squares[i] = inner(rows.entries[i * n : (i + 1) * n], rows.entries[i * n :])
        add_row(rows, i, vector[i], backward)
