"""The iterate of sparse Kaczmarz: the steps move a dual vector, and x is that vector shrunk."""

from typing import NamedTuple

from solvers._kernels.compilation import case, inline
from solvers._kernels.rows import Dense, Rows, at, entry, span
from solvers._kernels.vectors import TRICKLE, add_momentum, add_to_step, move
from solvers._types import Floats


class Shrunk(NamedTuple):
    values: Floats
    """The iterate sign(dual)·max(|dual| − threshold, 0), minus `origin`."""
    dual: Floats
    velocity: Floats
    """The last change of `dual`. Empty without momentum."""
    origin: Floats
    threshold: Floats
    """A one-entry array that holds the shrinkage threshold."""


@inline
def _add(vector: Shrunk, j: int, change: float, threshold: float) -> None:
    dual = vector.dual[at(j)] + change
    vector.dual[at(j)] = dual
    capped = threshold if dual > threshold else dual
    capped = -threshold if capped < -threshold else capped
    vector.values[at(j)] = (dual - capped) - vector.origin[at(j)]


@case(add_momentum, Shrunk)
def _(vector: Shrunk, gamma: float) -> None:
    threshold = vector.threshold[0]
    for j in range(vector.velocity.size):
        change = vector.velocity[at(j)] = gamma * vector.velocity[at(j)] + TRICKLE
        _add(vector, j, change, threshold)


@case(add_to_step, Shrunk)
def _(vector: Shrunk, rows: Rows, i: int, factor: float) -> None:
    threshold = vector.threshold[0]
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        _add(vector, j, factor * value, threshold)
    for p in span(rows, i) if vector.velocity.size else range(0):
        j, value = entry(rows, i, p)
        vector.velocity[j] += factor * value


@case(move, Shrunk, Dense)
def _(vector: Shrunk, rows: Dense, i: int, factor: float, gamma: float) -> None:
    """With momentum, both parts of the step share one pass."""
    if not vector.velocity.size:
        add_to_step(vector, rows, i, factor)
    threshold, start = vector.threshold[0], i * rows.width
    for j in range(vector.velocity.size):
        change = (gamma * vector.velocity[at(j)] + TRICKLE) + factor * rows.entries[at(start + j)]
        vector.velocity[at(j)] = change
        _add(vector, j, change, threshold)
