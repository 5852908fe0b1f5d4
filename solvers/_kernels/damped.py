"""The rows of [A, dI] and of [A; dI], read from those of A."""

from typing import Any, NamedTuple

from solvers._kernels.compilation import case
from solvers._kernels.rows import (
    add_row,
    add_row_and_dot,
    announce,
    at,
    dot,
    entry,
    multiply,
    multiply_transposed,
    signed,
    span,
)
from solvers._kernels.vectors import Boxed, add_to_step
from solvers._types import Floats


class Widened(NamedTuple):
    rows: Any
    width: int
    """The number of columns of A."""
    damp: float


class Stacked(NamedTuple):
    rows: Any
    height: int
    """The number of rows of A."""
    damp: float


@case(span, Widened)
def _(rows: Widened, i: int) -> range:
    places = span(rows.rows, i)
    return range(places.start, places.stop + 1)


@case(entry, Widened)
def _(rows: Widened, i: int, p: int) -> tuple[int, float]:
    if p == span(rows.rows, i).stop:
        return at(rows.width + signed(i)), rows.damp
    return entry(rows.rows, i, p)


@case(announce, Widened)
def _(rows: Widened, soon: int, later: int) -> None:
    announce(rows.rows, soon, later)


@case(dot, Widened)
def _(rows: Widened, i: int, vector: Floats, upcoming: int) -> float:
    return dot(rows.rows, i, vector, upcoming) + rows.damp * vector[at(rows.width + signed(i))]


@case(add_row, Widened)
def _(rows: Widened, i: int, factor: float, vector: Floats) -> None:
    add_row(rows.rows, i, factor, vector)
    vector[at(rows.width + signed(i))] += factor * rows.damp


@case(add_row_and_dot, Widened)
def _(rows: Widened, i: int, factor: float, vector: Floats, following: int, upcoming: int) -> float:
    vector[at(rows.width + i)] += factor * rows.damp
    product = add_row_and_dot(rows.rows, i, factor, vector, following, upcoming)
    return product + rows.damp * vector[at(rows.width + following)]


@case(add_to_step, Boxed, Widened)
def _(vector: Boxed, rows: Widened, i: int, factor: float) -> None:
    """Hildreth's step: the unclipped vector moves, so that a bound can be left again."""
    for p in span(rows.rows, i):
        j, value = entry(rows.rows, i, p)
        moved = vector.unclipped[j] + factor * value
        vector.unclipped[j] = moved
        vector.values[j] = min(max(moved, vector.lower[j]), vector.upper[j])
    vector.values[at(rows.width + signed(i))] += factor * rows.damp


@case(span, Stacked)
def _(rows: Stacked, i: int) -> range:
    return span(rows.rows, i) if i < rows.height else range(1)


@case(entry, Stacked)
def _(rows: Stacked, i: int, p: int) -> tuple[int, float]:
    if i < rows.height:
        return entry(rows.rows, i, p)
    return at(signed(i) - rows.height), rows.damp


@case(dot, Stacked)
def _(rows: Stacked, i: int, vector: Floats, upcoming: int) -> float:
    if i < rows.height:
        return dot(rows.rows, i, vector, upcoming)
    return rows.damp * vector[at(signed(i) - rows.height)]


@case(add_row, Stacked)
def _(rows: Stacked, i: int, factor: float, vector: Floats) -> None:
    if i < rows.height:
        add_row(rows.rows, i, factor, vector)
    else:
        vector[at(signed(i) - rows.height)] += factor * rows.damp


@case(multiply, Stacked)
def _(rows: Stacked, vector: Floats, out: Floats) -> None:
    multiply(rows.rows, vector, out[: rows.height])
    for j in range(vector.size):
        out[rows.height + j] = rows.damp * vector[j]


@case(multiply_transposed, Stacked)
def _(rows: Stacked, vector: Floats, out: Floats) -> None:
    multiply_transposed(rows.rows, vector[: rows.height], out)
    for j in range(out.size):
        out[j] += rows.damp * vector[rows.height + j]
