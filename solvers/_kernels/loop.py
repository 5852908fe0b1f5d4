"""The one loop that every compiled method runs.

All its state is in its arguments and depends on the step count alone, so the iterates are the same
however the driver cuts a run into batches.
"""

from typing import Any, NamedTuple

from solvers._kernels.averaged import Averaged, average
from solvers._kernels.compilation import case, generic, kernel
from solvers._kernels.conjugate import TAKEN, Search, end_round
from solvers._kernels.draws import CYCLIC, END, NEXT, Draws, next_group
from solvers._kernels.factor import Factor, apply_inverse
from solvers._kernels.gram import fetch
from solvers._kernels.rows import (
    Dense,
    Rows,
    add_row_and_dot,
    at,
    clear,
    inner,
    multiply,
    multiply_transposed,
)
from solvers._kernels.samplers import Sampler, Scan, choose, move_and_scan, pick_scanned, scan_all
from solvers._kernels.screen import Screen
from solvers._kernels.steps import Fixed, Step, VectorStep, coefficients, expect, take
from solvers._kernels.vectors import Eager, StateVector, move, value_at
from solvers._types import Floats

PAUSED, ALARM, FAILED = range(3)
"""Why `advance` returned."""


class Sampled(NamedTuple):
    step: Step
    sampler: Sampler | Screen


class Pipelined(NamedTuple):
    """The simplest `Sampled` process: one draw a step, no momentum, and the probes as directions.

    The next row is then known early, so its product with x is taken while x is being moved.
    """

    step: VectorStep
    draws: Draws


class Fused(NamedTuple):
    """`Sampled` with a `Scan` of a residual that moves along Gram rows, and no adaptive momentum.

    The pass that moves the residual also scans it for the next step.
    """

    step: VectorStep
    scan: Scan


class Interleaved(NamedTuple):
    first: Sampled
    second: Sampled


class Descent(NamedTuple):
    """The single sketch S = A: steepest descent, or CG if `conjugate`; on AᵀA if `normal`."""

    rows: Rows
    factor: Factor
    normal: bool
    conjugate: bool
    momentum: Fixed
    x: Eager
    residual: Eager
    gradient: Floats
    """Ax − b (then it is `residual.values` itself), or Aᵀ times that."""
    scaled: Floats
    """G⁻¹ gradient."""
    direction: Floats
    image: Floats
    square: Floats
    """A one-entry array that holds gradient · scaled."""
    noise_weights: Floats
    """If `normal`, the gradient is mere rounding error when ‖weights ∘ gradient‖ ≤ ‖residual‖."""


class Conjugated(NamedTuple):
    """A process without momentum, with a search after each round of its steps."""

    plain: Any
    """Any other process whose momentum is `Tallied`."""
    search: Search


Process = Sampled | Pipelined | Fused | Interleaved | Averaged | Descent | Conjugated


class Thresholds(NamedTuple):
    """Ends a batch when the estimate, averaged over a window of steps, leaves (low, high)."""

    low: float
    high: float
    earliest: int
    """The first step at which a low estimate may end a batch."""
    window: int
    """The fewest steps in a window. A window lasts 1% of the steps so far, if that is more."""
    state: Floats
    """The first step of the current window, and the sum of the estimates in it."""
    first_step: int = 0
    """The step at which the current stage began. The steps so far are counted from here."""


class Snapshots(NamedTuple):
    """Copies of the iterate, and of its running sum, after each multiple of `stride` steps."""

    stride: int
    iterates: Floats
    running_sum: Floats
    """The sum of the iterates so far. Empty if no average is wanted."""
    sums: Floats


@generic
def iterate(process: Process, k: int) -> Any:
    """Take step k. Return the estimate of the squared sketched residual, or −1 on failure."""


@case(iterate, Sampled)
def _(process: Sampled, k: int) -> float:
    i, value, estimate = choose(process.sampler, process.step, k)
    if i < 0:
        return -1.0
    take(process.step, i, value)
    return estimate


@case(iterate, Averaged)
def _(process: Averaged, k: int) -> float:
    return average(process)


@case(iterate, Interleaved)
def _(process: Interleaved, k: int) -> float:
    iterate(process.first, k)
    # Neither half sees the residual of the whole, so there is no estimate.
    return min(iterate(process.second, k), 0.0)


@kernel
def aim(process: Descent, conjugate: bool) -> None:
    """Find the next direction from the current residual."""
    if process.normal:
        residual, gradient = process.residual.values, process.gradient
        multiply_transposed(process.rows, residual, gradient)
        signal = 0.0
        for j in range(gradient.size):
            signal += (process.noise_weights[j] * gradient[j]) ** 2
        # A gradient of mere rounding errors would send x off along a null space.
        if signal <= inner(residual, residual):
            clear(gradient)
    apply_inverse(process.factor, process.gradient, process.scaled)
    square = inner(process.gradient, process.scaled)
    beta = square / process.square[0] if conjugate and process.square[0] > 0.0 else 0.0
    for j in range(process.direction.size):
        process.direction[j] = process.scaled[j] + beta * process.direction[j]
    process.square[0] = square


@case(iterate, Descent)
def _(process: Descent, k: int) -> float:
    direction, image = process.direction, process.image
    multiply(process.rows, direction, image)
    curvature = inner(image, image) if process.normal else inner(direction, image)
    alpha = inner(direction, process.gradient) / curvature if curvature != 0.0 else 0.0
    omega, gamma = process.momentum
    move(process.x, Dense(direction, direction.size), 0, -omega * alpha, gamma)
    move(process.residual, Dense(image, image.size), 0, -omega * alpha, gamma)
    aim(process, process.conjugate)
    return process.square[0] if process.normal else inner(process.gradient, process.gradient)


@generic
def run(process: Process, k: int, stop: int, energy: float) -> Any:
    """Step from k to `stop`, or to a failure. Return the step, and `energy` plus the estimates."""


@case(run, Pipelined)
def _(process: Pipelined, k: int, stop: int, energy: float) -> tuple[int, float]:
    step, draws = process
    rows, offsets, queue = step.common.probes, step.common.offsets, draws.queue
    x, momentum = step.common.probed.vector.values, step.common.momentum
    while k < stop:
        first = next_group(draws)
        last = draws.cursor[NEXT] = min(draws.cursor[END], first + stop - k)
        # A step of length 0 sums the first product just as the loop would have, to the bit.
        product = add_row_and_dot(rows, int(queue[first]), 0.0, x, int(queue[first]), 0)
        for p in range(first, last):
            if draws.scheme != CYCLIC:
                expect(step, int(queue[at(p + 4)]), int(queue[at(p + 8)]))
            i, following, upcoming = queue[at(p)], queue[at(p + 1)], queue[at(p + 3)]
            value = product + offsets[i]
            energy += value * value * offsets.size
            omega, _ = coefficients(momentum, value * step.lengths[i] * value, 0.0)
            factor = value * (-omega * step.lengths[i])
            product = add_row_and_dot(rows, int(i), factor, x, int(following), int(upcoming))
        k += last - first
    return k, energy


@case(run, Fused)
def _(process: Fused, k: int, stop: int, energy: float) -> tuple[int, float]:
    step, scan = process
    (residual, gram), follower = step.common.probed, step.common.follower
    squares, losses = scan_all(scan)
    while k < stop:
        i = pick_scanned(scan, step.lengths.size, squares, losses)
        value, length = residual.values[at(i)], step.lengths[at(i)]
        omega, gamma = coefficients(step.common.momentum, value * length * value, 0.0)
        factor = value * (-omega * length)
        k, energy = k + 1, energy + squares
        move(follower.vector, follower.rows, i, factor, gamma)
        squares, losses = move_and_scan(scan, residual, gram.slots, fetch(gram, i), factor, gamma)
    return k, energy


@case(run, Conjugated)
def _(process: Conjugated, k: int, stop: int, energy: float) -> tuple[int, float]:
    plain, search = process
    while k < stop:
        start, pause = k, min(stop, k + search.steps - search.counts[TAKEN])
        k, energy = run(plain, k, pause, energy)
        if k < pause:
            break
        search.counts[TAKEN] += k - start
        if search.counts[TAKEN] == search.steps:
            end_round(search)
    return k, energy


@case(run, object)
def _(process: Process, k: int, stop: int, energy: float) -> tuple[int, float]:
    while k < stop:
        estimate = iterate(process, k)
        if estimate < 0.0:
            break
        k, energy = k + 1, energy + estimate
    return k, energy


@kernel
def advance(
    process: Process,
    x: StateVector,
    thresholds: Thresholds,
    snapshots: Snapshots,
    k: int,
    until: int,
) -> tuple[int, int]:
    """Step from k to `until`, or to an alarm. Return the step reached, and why it ends there."""
    start, energy = int(thresholds.state[0]), thresholds.state[1]
    taken, alarm = 0, False
    while k < until and not alarm:
        window_end = start + max(thresholds.window, (start - thresholds.first_step) // 100)
        pause = min(until, window_end, (k // snapshots.stride + 1) * snapshots.stride)
        if snapshots.running_sum.size:
            for j in range(snapshots.running_sum.size):
                snapshots.running_sum[j] += value_at(x, j)
            pause = k + 1
        k, energy = run(process, k, pause, energy)
        if k < pause:
            return k, FAILED
        if k % snapshots.stride == 0:
            for j in range(snapshots.iterates.shape[1]):
                snapshots.iterates[taken, j] = value_at(x, j)
            for j in range(snapshots.running_sum.size):
                snapshots.sums[taken, j] = snapshots.running_sum[j]
            taken += 1
        if k == window_end:
            mean = energy / (k - start)
            alarm = not mean <= thresholds.high or (
                mean <= thresholds.low and k >= thresholds.earliest
            )
            start, energy = k, 0.0
    thresholds.state[0], thresholds.state[1] = start, energy
    return k, ALARM if alarm else PAUSED
