"""Vectors that move by v⁺ = v + γ(v − v⁻) + t · row: the iterate, or a residual kept current."""

from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, inline, kernel
from solvers._kernels.gram import Gram, fetch
from solvers._kernels.lanes import load4, store
from solvers._kernels.rows import Dense, Rows, add_row, announce, at, dot, dot_four, entry, span
from solvers._types import Floats, Indices

# A velocity that only decays would turn subnormal, which many CPUs compute a hundred times slower.
# Adding TRICKLE at each step prevents that for free, as a multiplication becomes a multiply-add.
TRICKLE = 1e-290
_NEGLIGIBLE = 1e-250


class Eager(NamedTuple):
    values: Floats
    velocity: Floats
    """v − v⁻. Empty without momentum."""


class Lazy(NamedTuple):
    """A vector with momentum whose steps cost only the entries that they touch.

    An entry that is left alone for a steps has velocity γᵃd and value y − γᵃd · γ/(1 − γ), where y
    is the value that it tends to. Each entry carries its own age, so nothing is ever rescaled.
    """

    cells: Floats
    """Each entry's y, d, and the step at which d was current: adjacent, for one cache miss."""
    clock: Indices
    decay: Floats
    """The table of γᵃ by age a, ending with 0 at the age where γᵃ no longer matters."""
    reach: float
    """γ/(1 − γ)."""


class Boxed(NamedTuple):
    """A vector without momentum, whose entries are clipped to their bounds."""

    values: Floats
    lower: Floats
    upper: Floats
    unclipped: Floats
    """The values before clipping, for a damped problem. Otherwise empty."""


StateVector = Eager | Lazy | Boxed


class Recurrence(NamedTuple):
    """A vector, and the rows that it moves along."""

    vector: Any
    rows: Any


@inline
def _velocity(vector: Lazy, j: int) -> float:
    age = vector.clock[0] - int(vector.cells[at(j), 2])
    return vector.cells[at(j), 1] * vector.decay[at(min(age, vector.decay.size - 1))]


@generic
def value_at(vector: StateVector, j: int) -> Any:
    """Entry j of the vector."""


@case(value_at, Lazy)
def _(vector: Lazy, j: int) -> float:
    return vector.cells[at(j), 0] - vector.reach * _velocity(vector, j)


@case(value_at, object)
def _(vector: Eager | Boxed, j: int) -> float:
    return vector.values[at(j)]


@generic
def probe(vector: StateVector, rows: Rows, i: int, upcoming: int) -> Any:
    """Row i times the vector."""


@case(probe, Lazy)
def _(vector: Lazy, rows: Rows, i: int, upcoming: int) -> float:
    product = 0.0
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        product += value * value_at(vector, j)
    return product


@case(probe, object)
def _(vector: Eager | Boxed, rows: Rows, i: int, upcoming: int) -> float:
    return dot(rows, i, vector.values, upcoming)


@generic
def probe_group(
    vector: StateVector, rows: Rows, queue: Indices, first: int, stop: int, out: Floats
) -> None:
    """out[p] = row queue[p] times the vector, for first ≤ p < stop."""


@case(probe_group, Eager, Dense)
def _(vector: Eager, rows: Dense, queue: Indices, first: int, stop: int, out: Floats) -> None:
    while first + 4 <= stop:
        dot_four(rows, queue, first, vector.values, out)
        first += 4
    for p in range(first, stop):
        out[at(p)] = dot(rows, int(queue[at(p)]), vector.values, int(queue[at(p + 4)]))


@case(probe_group, object)
def _(vector: StateVector, rows: Rows, queue: Indices, first: int, stop: int, out: Floats) -> None:
    for p in range(first, stop):
        announce(rows, int(queue[at(p + 4)]), int(queue[at(p + 8)]))
        out[at(p)] = probe(vector, rows, int(queue[at(p)]), int(queue[at(p + 4)]))


@generic
def add_momentum(vector: StateVector, gamma: float) -> None:
    """Begin a step with its momentum term. A lazy vector has its γ built in."""


@case(add_momentum, Eager)
def _(vector: Eager, gamma: float) -> None:
    values, velocity = vector
    n = velocity.size
    for j in range(0, n & ~3, 4):
        lanes = load4(velocity, j) * gamma + TRICKLE
        store(velocity, j, lanes)
        store(values, j, load4(values, j) + lanes)
    for rest in range(n & 3):
        j = at((n & ~3) + rest)
        velocity[j] = gamma * velocity[j] + TRICKLE
        values[j] += velocity[j]


@case(add_momentum, Lazy)
def _(vector: Lazy, gamma: float) -> None:
    vector.clock[0] += 1


@case(add_momentum, Boxed)
def _(vector: Boxed, gamma: float) -> None:
    pass


@generic
def add_to_step(vector: StateVector, rows: Rows, i: int, factor: float) -> None:
    """Add factor · row i to the step that `add_momentum` began."""


@case(add_to_step, Eager)
def _(vector: Eager, rows: Rows, i: int, factor: float) -> None:
    add_row(rows, i, factor, vector.values)
    if vector.velocity.size:
        add_row(rows, i, factor, vector.velocity)


@case(add_to_step, Lazy)
def _(vector: Lazy, rows: Rows, i: int, factor: float) -> None:
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        vector.cells[j, 0] += factor * (1.0 + vector.reach) * value
        vector.cells[j, 1] = _velocity(vector, j) + factor * value
        vector.cells[j, 2] = vector.clock[0]


@case(add_to_step, Boxed)
def _(vector: Boxed, rows: Rows, i: int, factor: float) -> None:
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        moved = vector.values[j] + factor * value
        vector.values[j] = min(max(moved, vector.lower[j]), vector.upper[j])


@generic
def move(
    vector: StateVector | None, rows: Rows | Gram | None, i: int, factor: float, gamma: float
) -> None:
    """A whole step along one row: `add_momentum`, then `add_to_step`."""


@case(move, type(None))
def _(vector: None, rows: None, i: int, factor: float, gamma: float) -> None:
    pass


@case(move, object, Gram)
def _(vector: StateVector, rows: Gram, i: int, factor: float, gamma: float) -> None:
    move(vector, rows.slots, fetch(rows, i), factor, gamma)


@case(move, Eager, Dense)
def _(vector: Eager, rows: Dense, i: int, factor: float, gamma: float) -> None:
    values, velocity = vector
    n, start = velocity.size, i * rows.width
    if n == 0:
        add_row(rows, i, factor, values)
    for j in range(0, n & ~3, 4):
        lanes = (load4(velocity, j) * gamma + TRICKLE) + load4(rows.entries, start + j) * factor
        store(velocity, j, lanes)
        store(values, j, load4(values, j) + lanes)
    for rest in range(n & 3):
        j = (n & ~3) + rest
        change = (gamma * velocity[at(j)] + TRICKLE) + factor * rows.entries[at(start + j)]
        velocity[at(j)] = change
        values[at(j)] += change


@case(move, object)
def _(vector: StateVector, rows: Rows, i: int, factor: float, gamma: float) -> None:
    add_momentum(vector, gamma)
    add_to_step(vector, rows, i, factor)


@kernel
def read(vector: StateVector, out: Floats) -> None:
    for j in range(out.size):
        value = value_at(vector, j)
        # An entry below _NEGLIGIBLE has been moved by TRICKLE alone.
        out[j] = 0.0 if abs(value) < _NEGLIGIBLE else value


@kernel
def _assign_lazily(vector: Lazy, values: Floats) -> None:
    for j in range(values.size):
        vector.cells[j, 0] = values[j] + vector.reach * _velocity(vector, j)


def assign(vector: StateVector, values: Floats) -> None:
    """Set the vector and leave its velocity as it is."""
    if isinstance(vector, Lazy):
        _assign_lazily(vector, values)
    else:
        vector.values[:] = values
