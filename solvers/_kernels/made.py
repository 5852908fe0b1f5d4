"""A symmetric matrix whose rows are made when a step needs them, by a call to Python."""

from typing import NamedTuple

from solvers._kernels.callback import Called, call_back
from solvers._kernels.compilation import case, inline
from solvers._kernels.rows import Dense, multiply, multiply_transposed
from solvers._kernels.steps import move_along_block
from solvers._kernels.vectors import Eager, move
from solvers._types import Floats, Indices

ROWS = 2.0
"""The flag in a message that asks for a combination of rows, in place of a product."""


class Made(NamedTuple):
    products: Called
    chosen: Indices
    """The number of rows to combine, and then their indices. Their factors go in the message."""


@case(multiply, Made)
@case(multiply_transposed, Made)
def _(matrix: Made, vector: Floats, out: Floats) -> None:
    multiply(matrix.products, vector, out)


@inline
def _combination(matrix: Made, count: int, width: int) -> Dense:
    message = matrix.products.message
    message[0], matrix.chosen[0] = ROWS, count
    call_back(matrix.products.address, message)
    return Dense(message[1:], width)


@case(move, Eager, Made)
def _(vector: Eager, rows: Made, i: int, factor: float, gamma: float) -> None:
    rows.chosen[1], rows.products.message[1] = i, 1.0
    move(vector, _combination(rows, 1, vector.values.size), 0, factor, gamma)


@case(move_along_block, Eager, Made)
def _(vector: Eager, rows: Made, block: Indices, factors: Floats, t: float, gamma: float) -> None:
    for p in range(block.size):
        rows.chosen[1 + p], rows.products.message[1 + p] = block[p], factors[p]
    move(vector, _combination(rows, block.size, vector.values.size), 0, t, gamma)
