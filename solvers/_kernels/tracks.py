"""Vectors that move by v⁺ = v + γ(v − v⁻) + t · row: the iterate, or a residual kept current."""

from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, inline, kernel
from solvers._kernels.gram import Gram, fetch
from solvers._kernels.lanes import load4, store
from solvers._kernels.rows import Dense, Rows, add_row, announce, at, dot, dot_four, entry, span
from solvers._types import Floats, Indices

# A velocity that only decays would turn subnormal, which many CPUs compute a hundred times slower.
# Adding this at each step prevents it for free, as a multiplication becomes a multiply-add.
_TRICKLE = 1e-290
_NEGLIGIBLE = 1e-250


class Eager(NamedTuple):
    values: Floats
    velocity: Floats
    """v − v⁻. Empty without momentum."""


class Lazy(NamedTuple):
    """Momentum at the cost of the entries that a step touches.

    An entry that is left alone for a steps has velocity γᵃd and value y − γᵃd · γ/(1 − γ), where y
    is the value it is coasting to. Each entry carries its own age, so nothing is ever rescaled.
    """

    cells: Floats
    """For each entry y, d, and the step at which d was current: together, for one cache miss."""
    clock: Indices
    decay: Floats
    """γᵃ, ending with 0 at the age where it no longer matters."""
    reach: float
    """γ/(1 − γ)."""


class Boxed(NamedTuple):
    """No momentum, and every entry is clipped to its bounds."""

    values: Floats
    lower: Floats
    upper: Floats


Track = Eager | Lazy | Boxed


class Leg(NamedTuple):
    """A track, and the rows that it moves along."""

    track: Any
    rows: Any


@inline
def _velocity(track: Lazy, j: int) -> float:
    age = track.clock[0] - int(track.cells[at(j), 2])
    return track.cells[at(j), 1] * track.decay[at(min(age, track.decay.size - 1))]


@generic
def value_at(track: Track, j: int) -> Any:
    """Entry j of the vector."""


@case(value_at, Lazy)
def _(track: Lazy, j: int) -> float:
    return track.cells[at(j), 0] - track.reach * _velocity(track, j)


@case(value_at, object)
def _(track: Eager | Boxed, j: int) -> float:
    return track.values[at(j)]


@generic
def probe(track: Track, rows: Rows, i: int, upcoming: int) -> Any:
    """Row i times the vector."""


@case(probe, Lazy)
def _(track: Lazy, rows: Rows, i: int, upcoming: int) -> float:
    product = 0.0
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        product += value * value_at(track, j)
    return product


@case(probe, object)
def _(track: Eager | Boxed, rows: Rows, i: int, upcoming: int) -> float:
    return dot(rows, i, track.values, upcoming)


@generic
def probe_group(
    track: Track, rows: Rows, queue: Indices, first: int, stop: int, out: Floats
) -> None:
    """out[p] = row queue[p] times the vector, for first ≤ p < stop."""


@case(probe_group, Eager, Dense)
def _(track: Eager, rows: Dense, queue: Indices, first: int, stop: int, out: Floats) -> None:
    while first + 4 <= stop:
        dot_four(rows, queue, first, track.values, out)
        first += 4
    for p in range(first, stop):
        out[at(p)] = dot(rows, int(queue[at(p)]), track.values, int(queue[at(p + 4)]))


@case(probe_group, object)
def _(track: Track, rows: Rows, queue: Indices, first: int, stop: int, out: Floats) -> None:
    for p in range(first, stop):
        announce(rows, int(queue[at(p + 4)]), int(queue[at(p + 8)]))
        out[at(p)] = probe(track, rows, int(queue[at(p)]), int(queue[at(p + 4)]))


@generic
def coast(track: Track, gamma: float) -> None:
    """Begin a step with its momentum term. A lazy track has its γ built in."""


@case(coast, Eager)
def _(track: Eager, gamma: float) -> None:
    values, velocity = track
    n = velocity.size
    for j in range(0, n & ~3, 4):
        lanes = load4(velocity, j) * gamma + _TRICKLE
        store(velocity, j, lanes)
        store(values, j, load4(values, j) + lanes)
    for rest in range(n & 3):
        j = at((n & ~3) + rest)
        velocity[j] = gamma * velocity[j] + _TRICKLE
        values[j] += velocity[j]


@case(coast, Lazy)
def _(track: Lazy, gamma: float) -> None:
    track.clock[0] += 1


@case(coast, Boxed)
def _(track: Boxed, gamma: float) -> None:
    pass


@generic
def push(track: Track, rows: Rows, i: int, factor: float) -> None:
    """Add factor · row i to the step that `coast` began."""


@case(push, Eager)
def _(track: Eager, rows: Rows, i: int, factor: float) -> None:
    add_row(rows, i, factor, track.values)
    if track.velocity.size:
        add_row(rows, i, factor, track.velocity)


@case(push, Lazy)
def _(track: Lazy, rows: Rows, i: int, factor: float) -> None:
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        track.cells[j, 0] += factor * (1.0 + track.reach) * value
        track.cells[j, 1] = _velocity(track, j) + factor * value
        track.cells[j, 2] = track.clock[0]


@case(push, Boxed)
def _(track: Boxed, rows: Rows, i: int, factor: float) -> None:
    for p in span(rows, i):
        j, value = entry(rows, i, p)
        moved = track.values[j] + factor * value
        track.values[j] = min(max(moved, track.lower[j]), track.upper[j])


@generic
def move(
    track: Track | None, rows: Rows | Gram | None, i: int, factor: float, gamma: float
) -> None:
    """A whole step along one row: `coast`, then `push`."""


@case(move, type(None))
def _(track: None, rows: None, i: int, factor: float, gamma: float) -> None:
    pass


@case(move, object, Gram)
def _(track: Track, rows: Gram, i: int, factor: float, gamma: float) -> None:
    move(track, rows.slots, fetch(rows, i), factor, gamma)


@case(move, Eager, Dense)
def _(track: Eager, rows: Dense, i: int, factor: float, gamma: float) -> None:
    values, velocity = track
    n, start = velocity.size, i * rows.width
    if n == 0:
        add_row(rows, i, factor, values)
    for j in range(0, n & ~3, 4):
        lanes = (load4(velocity, j) * gamma + _TRICKLE) + load4(rows.entries, start + j) * factor
        store(velocity, j, lanes)
        store(values, j, load4(values, j) + lanes)
    for rest in range(n & 3):
        j = (n & ~3) + rest
        change = (gamma * velocity[at(j)] + _TRICKLE) + factor * rows.entries[at(start + j)]
        velocity[at(j)] = change
        values[at(j)] += change


@case(move, object)
def _(track: Track, rows: Rows, i: int, factor: float, gamma: float) -> None:
    coast(track, gamma)
    push(track, rows, i, factor)


@kernel
def read(track: Track, out: Floats) -> None:
    for j in range(out.size):
        value = value_at(track, j)
        out[j] = 0.0 if abs(value) < _NEGLIGIBLE else value  # Only the trickle has moved it.


@kernel
def _assign_lazily(track: Lazy, values: Floats) -> None:
    for j in range(values.size):
        track.cells[j, 0] = values[j] + track.reach * _velocity(track, j)


def assign(track: Track, values: Floats) -> None:
    """Set the vector and leave its velocity as it is."""
    if isinstance(track, Lazy):
        _assign_lazily(track, values)
    else:
        track.values[:] = values
