"""The step x⁺ = x − ωαg + γ(x − x⁻), for vector sketches and for block sketches.

Both read the sketched residual as probes · (a vector) + offsets. On demand, that vector is the
iterate and the probes are the rows SᵀA. If the residual is kept current, it is the vector itself,
the probes are the identity, and the iterate follows as a second recurrence.
"""

import math
from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, inline
from solvers._kernels.factor import Factor, apply_inverse
from solvers._kernels.lanes import prefetch
from solvers._kernels.rows import Dense, Rows, add_row, announce, at, clear, dot, inner
from solvers._kernels.vectors import (
    Recurrence,
    StateVector,
    add_momentum,
    add_to_step,
    move,
    probe,
    probe_group,
)
from solvers._types import Floats, Indices

# Below this sin² of the angle between g and x − x⁻, their plane is too ill-determined to use.
_PARALLEL = 1e-4


class Fixed(NamedTuple):
    omega: float
    gamma: float


class MinimalError(NamedTuple):
    """ω and γ that minimise the error over the plane of g and d = x − x⁻."""

    left: Floats
    right: Floats
    """Two velocities with ‖d‖²_B = left · right."""


class Tallied(NamedTuple):
    """No momentum within a step, and a sum of the losses for a search that follows the steps."""

    omega: float
    losses: Floats
    """Each step adds its 2f_i to the first entry."""


Momentum = Fixed | MinimalError | Tallied


class Sketching(NamedTuple):
    """What all steps share."""

    probes: Rows
    offsets: Floats
    weights: Floats
    """2f_i = weights[i] · (what `measure` returns first)²."""
    probed: Recurrence
    follower: Recurrence
    momentum: Momentum


class VectorStep(NamedTuple):
    common: Sketching
    lengths: Floats
    """1/(probe · direction) for each sketch, which gives the exact line search for any G."""


class LineSearch(NamedTuple):
    """What a block needs to find g and α when G ≠ B."""

    factor: Factor
    gradient: Floats
    direction: Floats
    image: Floats


class BlockStep(NamedTuple):
    common: Sketching
    members: Indices
    starts: Indices
    whiteners: Floats
    """Square matrices W_i with W_iᵀW_i = (S_iᵀAB⁻¹AᵀS_i)†, end to end."""
    whitener_starts: Indices
    raw: Floats
    white: Floats
    measured: Indices
    """The block whose residual `raw` and `white` hold."""
    search: LineSearch | None


Step = VectorStep | BlockStep


@generic
def slope(momentum: Momentum, common: Sketching, row: int) -> Any:
    """The last step's change to one sketched residual, if the momentum needs it."""


@generic
def coefficients(momentum: Momentum, square: float, overlap: float) -> Any:
    """ω and γ, given ‖g‖²_B and ⟨g, d⟩_B."""


@case(slope, object)
def _(momentum: Fixed | Tallied, common: Sketching, row: int) -> float:
    return 0.0


@case(coefficients, Fixed)
def _(momentum: Fixed, square: float, overlap: float) -> tuple[float, float]:
    return momentum.omega, momentum.gamma


@case(coefficients, Tallied)
def _(momentum: Tallied, square: float, overlap: float) -> tuple[float, float]:
    momentum.losses[0] += square
    return momentum.omega, 0.0


@case(slope, MinimalError)
def _(momentum: MinimalError, common: Sketching, row: int) -> float:
    return dot(common.probes, row, common.probed.vector.velocity, row)


@case(coefficients, MinimalError)
def _(momentum: MinimalError, square: float, overlap: float) -> tuple[float, float]:
    along = overlap / inner(momentum.left, momentum.right)
    sine_square = 1.0 - along * (overlap / square)
    if _PARALLEL < sine_square <= 1.0:  # False for the NaN of g = 0 or d = 0.
        return 1.0 / sine_square, along / sine_square
    return 1.0, 0.0


@inline
def residual_of(common: Sketching, row: int, upcoming: int) -> float:
    return probe(common.probed.vector, common.probes, row, upcoming) + common.offsets[at(row)]


@generic
def expect(step: Step, soon: int, later: int) -> None:
    """Prefetch for two sketches that are about to be measured."""


@generic
def measure(step: Step, i: int, upcoming: int) -> Any:
    """Measure sketch i. Return a value v with 2f_i = weights[i]·v², and ‖S_iᵀ(Ax − b)‖²."""


@generic
def measure_group(step: Step, queue: Indices, first: int, stop: int, out: Floats) -> Any:
    """`measure` the sketches queue[p] into out[p], for first ≤ p < stop, and sum their squares."""


@generic
def take(step: Step, i: int, value: float) -> None:
    """Step along sketch i, for which `measure` gave `value`."""


@case(expect, VectorStep)
def _(step: VectorStep, soon: int, later: int) -> None:
    announce(step.common.probes, soon, later)
    prefetch(step.common.offsets, soon)
    prefetch(step.lengths, soon)


@case(measure, VectorStep)
def _(step: VectorStep, i: int, upcoming: int) -> tuple[float, float]:
    value = residual_of(step.common, i, upcoming)
    return value, value * value


@case(measure_group, VectorStep)
def _(step: VectorStep, queue: Indices, first: int, stop: int, out: Floats) -> float:
    common, energy = step.common, 0.0
    probe_group(common.probed.vector, common.probes, queue, first, stop, out)
    for p in range(first, stop):
        out[at(p)] += common.offsets[queue[at(p)]]
        energy += out[at(p)] * out[at(p)]
    return energy


@case(take, VectorStep)
def _(step: VectorStep, i: int, value: float) -> None:
    common = step.common
    length = value * step.lengths[at(i)]
    overlap = length * slope(common.momentum, common, i)
    omega, gamma = coefficients(common.momentum, length * value, overlap)
    factor = value * (-omega * step.lengths[at(i)])
    move(common.probed.vector, common.probed.rows, i, factor, gamma)
    move(common.follower.vector, common.follower.rows, i, factor, gamma)


@inline
def _block(step: BlockStep, i: int) -> tuple[Indices, Dense]:
    rows = step.members[step.starts[i] : step.starts[i + 1]]
    return rows, Dense(step.whiteners[step.whitener_starts[i] :], rows.size)


@case(expect, BlockStep)
def _(step: BlockStep, soon: int, later: int) -> None:
    prefetch(step.whiteners, step.whitener_starts[soon])


@case(measure, BlockStep)
def _(step: BlockStep, i: int, upcoming: int) -> tuple[float, float]:
    rows, whitener = _block(step, i)
    step.measured[0] = i
    square = raw_square = 0.0
    for p in range(rows.size):
        step.raw[p] = residual_of(step.common, rows[p], rows[min(p + 1, rows.size - 1)])
        raw_square += step.raw[p] ** 2
    for p in range(rows.size):
        step.white[p] = dot(whitener, p, step.raw, p)
        square += step.white[p] ** 2
    return math.sqrt(square), raw_square


@case(measure_group, BlockStep)
def _(step: BlockStep, queue: Indices, first: int, stop: int, out: Floats) -> float:
    energy = 0.0
    for p in range(first, stop):
        out[p], square = measure(step, int(queue[p]), 0)
        energy += square
    return energy


@generic
def move_along_block(
    vector: StateVector | None,
    rows: Rows | None,
    block: Indices,
    factors: Floats,
    t: float,
    gamma: float,
) -> None:
    """A whole step along t · Σ factors[p] · row block[p]."""


@case(move_along_block, type(None))
def _(vector: None, rows: None, block: Indices, factors: Floats, t: float, gamma: float) -> None:
    pass


@case(move_along_block, object)
def _(
    vector: StateVector, rows: Rows, block: Indices, factors: Floats, t: float, gamma: float
) -> None:
    add_momentum(vector, gamma)
    for p in range(block.size):
        add_to_step(vector, rows, block[p], t * factors[p])


@generic
def _descend(search: LineSearch | None, step: BlockStep, i: int, value: float) -> None:
    """Finish a block step. `step.raw` holds u, the multipliers with ∇f_i = Σ u_p · probe p."""


@case(_descend, type(None))
def _(search: None, step: BlockStep, i: int, value: float) -> None:
    common, rows = step.common, _block(step, i)[0]
    overlap = 0.0
    for p in range(rows.size):
        overlap += step.raw[p] * slope(common.momentum, common, rows[p])
    omega, gamma = coefficients(common.momentum, value * value, overlap)
    move_along_block(common.probed.vector, common.probed.rows, rows, step.raw, -omega, gamma)
    move_along_block(common.follower.vector, common.follower.rows, rows, step.raw, -omega, gamma)


@case(_descend, LineSearch)
def _(search: LineSearch, step: BlockStep, i: int, value: float) -> None:
    common = step.common
    rows, whitener = _block(step, i)
    clear(search.gradient)
    for p in range(rows.size):
        add_row(common.probes, rows[p], step.raw[p], search.gradient)
    apply_inverse(search.factor, search.gradient, search.direction)
    for p in range(rows.size):
        search.image[p] = dot(common.probes, rows[p], search.direction, rows[p])
    descent = curvature = 0.0
    for p in range(rows.size):
        change = dot(whitener, p, search.image, p)
        descent += change * step.white[p]
        curvature += change * change
    alpha = descent / curvature if curvature > 0.0 else 0.0
    omega, gamma = coefficients(common.momentum, 0.0, 0.0)
    direction = Dense(search.direction, search.direction.size)
    move(common.probed.vector, direction, 0, -omega * alpha, gamma)


@case(take, BlockStep)
def _(step: BlockStep, i: int, value: float) -> None:
    if step.measured[0] != i:
        measure(step, i, i)
    rows, whitener = _block(step, i)
    clear(step.raw[: rows.size])
    for p in range(rows.size):
        add_row(whitener, p, step.white[p], step.raw)
    _descend(step.search, step, i, value)
