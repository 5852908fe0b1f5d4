"""Single passes over a whole matrix. None of them copies it, whatever its storage."""

import numpy as np

from solvers._kernels.compilation import kernel, strict_kernel, summing_kernel
from solvers._kernels.lanes import load16, store, zeros16
from solvers._kernels.random import mix
from solvers._kernels.rows import (
    Rows,
    Sparse,
    add_row,
    at,
    clear_row,
    dot,
    entry,
    multiply,
    multiply_transposed,
    signed,
    span,
)
from solvers._types import Floats, Indices

_ODD = np.uint64(0xD1342543DE82EF95)
"""An odd multiplier that spreads an entry's position over all 64 bits before it is hashed."""


@kernel
def product(rows: Rows, vector: Floats, out: Floats) -> None:
    multiply(rows, vector, out)


@kernel
def transposed_product(rows: Rows, vector: Floats, out: Floats) -> None:
    multiply_transposed(rows, vector, out)


@kernel
def residual_squares(rows: Rows, vectors: Floats, b: Floats, scale: float, out: Floats) -> None:
    """‖scale · (Ax − b)‖² for the 16 columns x of `vectors`, in one pass."""
    squares = zeros16()
    for i in range(b.size):
        products = zeros16()
        for p in span(rows, i):
            j, value = entry(rows, i, p)
            products = products + load16(vectors, 16 * np.int64(j)) * value
        residuals = (products + -b[i]) * scale
        squares = squares + residuals * residuals
    store(out, 0, squares)


@summing_kernel
def absolute_product(rows: Rows, vector: Floats, out: Floats) -> None:
    """out = |A| |vector|."""
    for i in range(out.size):
        size = 0.0
        for p in span(rows, i):
            j, value = entry(rows, i, p)
            size += abs(value * vector[j])
        out[i] = size


@summing_kernel
def row_squares(rows: Rows, out: Floats) -> None:
    for i in range(out.size):
        square = 0.0
        for p in span(rows, i):
            square += entry(rows, i, p)[1] ** 2
        out[i] = square


@strict_kernel
def cumulative_shares(weights: Floats, out: Floats) -> None:
    """The running sums of the weights as shares of their total. All zeros count as all ones."""
    largest, total = 0.0, 0.0
    for weight in weights:
        largest = max(largest, weight)
    for i in range(out.size):
        total += weights[i] / largest if largest else 1.0
        out[i] = total
    for i in range(out.size):
        out[i] /= total


@strict_kernel
def add_column_squares(rows: Rows, count: int, out: Floats) -> None:
    for i in range(count):
        for p in span(rows, i):
            j, value = entry(rows, i, p)
            out[j] += value * value


@kernel
def is_symmetric(rows: Sparse, bits: Indices, diagonal: Floats, sums: Floats) -> bool:
    """Whether a hash of the upper triangle equals that of the lower. `bits` views the entries.

    Also finds the diagonal, and the sums of the rows' absolute values.
    """
    balance = np.uint64(0)
    for i in range(sums.size):
        total = own = 0.0
        for p in span(rows, i):
            column, value = entry(rows, i, p)
            j, total = signed(column), total + abs(value)
            own += value if j == i else 0.0
            place = np.uint64(min(i, j) * sums.size + max(i, j))
            balance += np.uint64(np.int64(j > i) - np.int64(j < i)) * mix(
                place * _ODD + bits[at(p)]
            )
        diagonal[i], sums[i] = own, total
    return bool(balance == 0)


@kernel
def gather(rows: Rows, chosen: Indices, out: Floats) -> None:
    """Add the chosen rows to the rows of the dense matrix `out`."""
    for place in range(chosen.size):
        add_row(rows, chosen[place], 1.0, out[place])


@kernel
def chosen_product(rows: Rows, chosen: Indices, vector: Floats, out: Floats) -> None:
    """out = A[chosen] vector."""
    for p in range(chosen.size):
        out[p] = dot(rows, chosen[p], vector, chosen[min(p + 1, chosen.size - 1)])


@kernel
def add_chosen(rows: Rows, chosen: Indices, factors: Floats, out: Floats) -> None:
    """out += A[chosen]ᵀ factors."""
    for p in range(chosen.size):
        add_row(rows, chosen[p], factors[p], out)


@kernel
def block_products(
    left: Rows, right: Rows, members: Indices, starts: Indices, zeros: Floats, out: Floats
) -> None:
    """The square matrices left[C] right[C]ᵀ of all blocks C, end to end."""
    place = 0
    for block in range(starts.size - 1):
        rows = members[starts[block] : starts[block + 1]]
        for j in rows:
            add_row(right, j, 1.0, zeros)
            for i in rows:
                out[place] = dot(left, i, zeros, i)
                place += 1
            clear_row(right, j, zeros)
