"""The one loop that every compiled method runs.

All its state is in its arguments and depends on the step count alone, so the iterates are the same
however the driver cuts a run into batches.
"""

from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, kernel
from solvers._kernels.draws import Draws, next_group
from solvers._kernels.factor import Factor, apply_inverse
from solvers._kernels.rows import (
    Dense,
    Rows,
    add_row_and_dot,
    at,
    dot,
    inner,
    multiply,
    multiply_transposed,
)
from solvers._kernels.samplers import Sampler, choose
from solvers._kernels.steps import Fixed, Step, VectorStep, take
from solvers._kernels.tracks import Eager, Track, move, value_at
from solvers._types import Floats, Indices

PAUSED, ALARM, FAILED = range(3)
"""Why `advance` returned."""


class Sampled(NamedTuple):
    step: Step
    sampler: Sampler


class Pipelined(NamedTuple):
    """`Sampled`, where the next row is known early and a step is one pass over a dense x."""

    step: VectorStep
    draws: Draws
    ready: Indices
    """The place in the queue whose product with x is in `draws.values[0]`, or −1."""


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
    """One number: gradient · scaled."""


Process = Sampled | Pipelined | Interleaved | Descent


class Watch(NamedTuple):
    """Ends a batch when the estimate, averaged over a window of steps, leaves (low, high)."""

    low: float
    high: float
    earliest: int
    """Before this step, a low estimate is ignored."""
    window: int
    """The fewest steps in a window. It is 1% of the steps so far, if that is more."""
    state: Floats
    """The window's first step, and its sum."""


class Film(NamedTuple):
    """Copies of the iterate, and of its running sum, after each multiple of `stride` steps."""

    stride: int
    frames: Floats
    running_sum: Floats
    """Empty if no average is wanted."""
    sum_frames: Floats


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


@case(iterate, Pipelined)
def _(process: Pipelined, k: int) -> float:
    draws, common = process.draws, process.step.common
    rows, x, p = common.probes, common.probed.track.values, next_group(draws)
    i, following, upcoming = draws.queue[at(p)], draws.queue[at(p + 1)], draws.queue[at(p + 3)]
    if process.ready[0] != p:
        draws.values[0] = dot(rows, int(i), x, int(following))
    value = draws.values[0] + common.offsets[i]
    factor = value * (-common.momentum[0] * process.step.lengths[i])
    draws.values[0] = add_row_and_dot(rows, int(i), factor, x, int(following), int(upcoming))
    process.ready[0] = p + 1
    return value * value * draws.order.size


@case(iterate, Interleaved)
def _(process: Interleaved, k: int) -> float:
    iterate(process.first, k)
    # Neither half sees the residual of the whole, so there is no estimate.
    return min(iterate(process.second, k), 0.0)


@kernel
def aim(process: Descent, conjugate: bool) -> None:
    """Find the next direction from the current residual."""
    if process.normal:
        multiply_transposed(process.rows, process.residual.values, process.gradient)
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


@kernel
def advance(
    process: Process, x: Track, watch: Watch, film: Film, k: int, until: int
) -> tuple[int, int]:
    """Step from k to `until`, or to an alarm. Return the step reached, and why it ends there."""
    start, energy = int(watch.state[0]), watch.state[1]
    frame, alarm = 0, False
    while k < until and not alarm:
        window_end = start + max(watch.window, start // 100)
        pause = min(until, window_end, (k // film.stride + 1) * film.stride)
        while k < pause:
            for j in range(film.running_sum.size):
                film.running_sum[j] += value_at(x, j)
            estimate = iterate(process, k)
            if estimate < 0.0:
                return k, FAILED
            energy += estimate
            k += 1
        if k % film.stride == 0:
            for j in range(film.frames.shape[1]):
                film.frames[frame, j] = value_at(x, j)
            for j in range(film.running_sum.size):
                film.sum_frames[frame, j] = film.running_sum[j]
            frame += 1
        if k == window_end:
            mean = energy / (k - start)
            alarm = not mean <= watch.high or (mean <= watch.low and k >= watch.earliest)
            start, energy = k, 0.0
    watch.state[0], watch.state[1] = start, energy
    return k, ALARM if alarm else PAUSED
