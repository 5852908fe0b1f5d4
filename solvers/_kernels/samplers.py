"""The choice of a sketch. Each sampler also estimates ‖Sᵀ(Ax − b)‖² from what it has measured."""

import math
from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, inline
from solvers._kernels.draws import END, LOOKAHEAD, NEXT, TAU, Draws, next_group
from solvers._kernels.lanes import (
    at_least,
    either,
    larger,
    largest,
    load8,
    prefetch,
    store,
    total,
    trailing_zeros,
    zero_below,
    zeros8,
)
from solvers._kernels.picks import Pick, pick
from solvers._kernels.random import uniform
from solvers._kernels.rows import Dense, at
from solvers._kernels.steps import Step, expect, measure, measure_group
from solvers._kernels.vectors import TRICKLE, Eager, move
from solvers._types import Floats, Indices

CHUNK = 64
"""`Scan` notes the largest loss of each chunk, and then revisits only the chunks that matter."""
ROW_AHEAD = 2048
"""A cached Gram row comes from main memory, so it is fetched this many entries ahead."""


class Steering(NamedTuple):
    """The state of an adaptive τ, which moves towards the largest E_τ[f] / cost(τ)."""

    overhead: float
    """The cost of a step apart from its candidates, in candidates."""
    most: int
    """The largest τ, or 0 if τ is fixed."""
    state: Floats
    """Four numbers: τ before rounding and, since τ last moved, the number of steps, the summed best
    loss among half of the candidates, and the summed best loss among all of them."""


class Best(NamedTuple):
    """Picks the candidate with the largest loss. Serves Greedy, and every rule that draws one."""

    draws: Draws
    steering: Steering


class Survey(NamedTuple):
    """The value from `measure` and the weight of every sketch, zero-padded to a multiple of 8."""

    values: Floats
    weights: Floats
    current: bool
    """Whether `values` is the kept residual itself, and needs no measuring."""


class Scan(NamedTuple):
    """Picks the largest of all losses or, if `capped`, draws among the losses above a threshold."""

    survey: Survey
    capped: bool
    theta: float
    """The threshold is θ times the mean loss, plus 1 − θ times the largest."""
    shares: Floats
    """Each loss's weight in the mean loss and in the draw, padded. Empty if all are equal."""
    total_size: float
    """The sum of the sketches' sizes. Each share is a size divided by this sum."""
    peaks: Floats
    """The largest loss of each chunk, padded with zeros to a multiple of 8."""
    chunks: Indices
    """A buffer for the indices of the chunks that reach the threshold."""
    masses_before: Floats
    stream: Indices


class Inspect(NamedTuple):
    """Picks by any function of the candidates' losses or, if the queue is empty, of all losses."""

    draws: Draws
    survey: Survey
    losses: Floats
    rule: Pick


Sampler = Best | Scan | Inspect


@generic
def choose(sampler: Sampler, step: Step, k: int) -> Any:
    """Choose a sketch. Return its index, its value from `measure`, and the residual estimate.

    The index is −1 if the rule failed.
    """


@inline
def _best_among(draws: Draws, weights: Floats, first: int, stop: int) -> tuple[int, float]:
    """The place in the queue, and the loss, of the best of some measured candidates."""
    best, best_loss = first, 0.0
    for p in range(first, stop):
        loss = draws.values[at(p)] * draws.values[at(p)] * weights[draws.queue[at(p)]]
        best, best_loss = either(loss > best_loss, p, best), max(best_loss, loss)
    return best, best_loss


@inline
def _steer(steering: Steering, cursor: Indices, half_loss: float, loss: float) -> None:
    """Raise τ if the second half of the candidates paid for itself, and lower it if not."""
    aim, steps, half_gain, gain = 0, 1, 2, 3
    state, tau = steering.state, cursor[TAU]
    state[steps] += 1.0
    state[half_gain] += half_loss
    state[gain] += loss
    if state[steps] >= 32 and cursor[NEXT] == cursor[END]:
        cost_share = (steering.overhead + tau // 2) / (steering.overhead + tau)
        advantage = cost_share - state[half_gain] / state[gain]
        if abs(advantage) <= 1.0:  # False for NaN.
            state[aim] = min(max(state[aim] * math.exp(advantage), 2.0), steering.most)
        cursor[TAU] = int(state[aim] + 0.5)
        state[steps] = state[half_gain] = state[gain] = 0.0


@case(choose, Best)
def _(sampler: Best, step: Step, k: int) -> tuple[int, float, float]:
    draws, queue, weights = sampler.draws, sampler.draws.queue, step.common.weights
    first, tau = next_group(draws), draws.cursor[TAU]
    if tau == 1:  # With nothing to compare, the step need not wait for the loss.
        expect(step, int(queue[at(first + LOOKAHEAD // 2)]), int(queue[at(first + LOOKAHEAD)]))
        i = int(queue[at(first)])
        value, square = measure(step, i, int(queue[at(first + 2)]))
        return i, value, square * weights.size
    energy = measure_group(step, queue, first, first + tau, draws.values)
    p, loss = _best_among(draws, weights, first, first + tau)
    if sampler.steering.most:
        half_loss = _best_among(draws, weights, first, first + tau // 2)[1]
        _steer(sampler.steering, draws.cursor, half_loss, loss)
    return int(queue[at(p)]), draws.values[at(p)], energy * (weights.size / tau)


@inline
def _measure_all(survey: Survey, step: Step) -> float:
    count, energy = step.common.weights.size, 0.0
    for i in range(count):
        survey.values[i], square = measure(step, i, min(i + 2, count - 1))
        energy += square
    return energy


@inline
def _reaching(survey: Survey, chunk: int, threshold: float) -> int:
    """A bit mask in which bit j is set if loss j of the chunk reaches the threshold."""
    start, bits = chunk * CHUNK, 0
    for j in range(0, min(CHUNK, survey.values.size - start), 8):
        values = load8(survey.values, start + j)
        bits |= at_least(values * values * load8(survey.weights, start + j), threshold) << j
    return bits


@inline
def _mass(scan: Scan, chunk: int, threshold: float) -> float:
    """The sum of the chunk's losses that reach the threshold, each times its share."""
    survey, masses = scan.survey, zeros8()
    for j in range(chunk * CHUNK, min((chunk + 1) * CHUNK, survey.values.size), 8):
        values = load8(survey.values, j)
        reaching = zero_below(values * values * load8(survey.weights, j), threshold)
        masses = masses + (reaching * load8(scan.shares, j) if scan.shares.size else reaching)
    return total(masses)


@inline
def _draw_capped(scan: Scan, threshold: float) -> int:
    """Draw a chunk and then a sketch in it, in proportion to the losses that reach `threshold`."""
    survey, count, mass = scan.survey, 0, 0.0
    for first in range(0, scan.peaks.size, 8):
        chunks = at_least(load8(scan.peaks, first), threshold)
        while chunks:
            chunk, chunks = first + trailing_zeros(chunks), chunks & (chunks - 1)
            scan.chunks[at(count)], scan.masses_before[at(count)] = chunk, mass
            count, mass = count + 1, mass + _mass(scan, chunk, threshold)
    level, place = uniform(scan.stream) * mass, 0
    for p in range(1, count):
        place += scan.masses_before[at(p)] <= level
    chunk, mass = scan.chunks[at(place)], scan.masses_before[at(place)]
    bits = _reaching(survey, chunk, threshold)
    while True:
        i, bits = chunk * CHUNK + trailing_zeros(bits), bits & (bits - 1)
        share = scan.shares[at(i)] if scan.shares.size else 1.0
        mass += survey.values[at(i)] * survey.values[at(i)] * (survey.weights[at(i)] * share)
        if mass > level or not bits:
            return i


@inline
def _scan_from(scan: Scan, first: int, squares: Any, losses: Any) -> tuple[float, float]:
    """Note the peaks from chunk `first` on, and finish the sums of all squares and all losses."""
    survey = scan.survey
    for chunk in range(first, -(-survey.values.size // CHUNK)):
        peaks = zeros8()
        for j in range(chunk * CHUNK, min((chunk + 1) * CHUNK, survey.values.size), 8):
            values = load8(survey.values, j)
            square = values * values
            loss = square * load8(survey.weights, j)
            squares, losses, peaks = squares + square, losses + loss, larger(loss, peaks)
        scan.peaks[chunk] = largest(peaks)
    return total(squares), total(losses)


@inline
def scan_all(scan: Scan) -> tuple[float, float]:
    return _scan_from(scan, 0, zeros8(), zeros8())


@inline
def move_and_scan(
    scan: Scan, residual: Eager, rows: Dense, i: int, factor: float, gamma: float
) -> tuple[float, float]:
    """`move` the kept residual and `scan_all` of it, in one pass."""
    (values, velocity), weights = residual, scan.survey.weights
    start, whole = i * rows.width, rows.width // CHUNK
    squares, losses = zeros8(), zeros8()
    for j in range(0, min(ROW_AHEAD, rows.width), CHUNK):
        prefetch(rows.entries, start + j)
    for chunk in range(whole):
        prefetch(rows.entries, start + min(chunk * CHUNK + ROW_AHEAD, rows.width))
        peaks = zeros8()
        for eighth in range(CHUNK // 8):
            j = chunk * CHUNK + 8 * eighth
            if velocity.size:
                change = (load8(velocity, j) * gamma + TRICKLE) + load8(
                    rows.entries, start + j
                ) * factor
                store(velocity, j, change)
                moved = load8(values, j) + change
            else:
                moved = load8(values, j) + load8(rows.entries, start + j) * factor
            store(values, j, moved)
            square = moved * moved
            loss = square * load8(weights, j)
            squares, losses, peaks = squares + square, losses + loss, larger(loss, peaks)
        scan.peaks[chunk] = largest(peaks)
    done = whole * CHUNK
    rest = Dense(rows.entries[start + done :], rows.width - done)
    move(Eager(values[done:], velocity[done:]), rest, 0, factor, gamma)
    return _scan_from(scan, whole, squares, losses)


@inline
def _mean_loss(scan: Scan, count: int, square_sum: float, loss_sum: float) -> float:
    survey = scan.survey
    if not scan.shares.size:
        return loss_sum / count
    if survey.current:  # These are vector sketches, whose weights are 1/size.
        return square_sum / scan.total_size
    mean = 0.0
    for i in range(count):
        mean += survey.values[i] ** 2 * survey.weights[i] * scan.shares[i]
    return mean


@inline
def pick_scanned(scan: Scan, count: int, square_sum: float, loss_sum: float) -> int:
    peaks = zeros8()
    for first in range(0, scan.peaks.size, 8):
        peaks = larger(load8(scan.peaks, first), peaks)
    peak = largest(peaks)
    if peak == 0.0:
        return 0
    if not scan.capped:
        first = 0
        while not at_least(load8(scan.peaks, first), peak):
            first += 8
        chunk = first + trailing_zeros(at_least(load8(scan.peaks, first), peak))
        return chunk * CHUNK + trailing_zeros(_reaching(scan.survey, chunk, peak))
    mean = _mean_loss(scan, count, square_sum, loss_sum)
    threshold = scan.theta * mean + (1.0 - scan.theta) * peak
    # Neither rounding nor NaN may empty the set, nor may underflow admit the padding.
    return _draw_capped(scan, threshold if 0.0 < threshold < peak else peak)


@case(choose, Scan)
def _(scan: Scan, step: Step, k: int) -> tuple[int, float, float]:
    survey = scan.survey
    energy = 0.0 if survey.current else _measure_all(survey, step)
    squares, losses = scan_all(scan)
    i = pick_scanned(scan, step.common.weights.size, squares, losses)
    return i, survey.values[at(i)], squares if survey.current else energy


@case(choose, Inspect)
def _(sampler: Inspect, step: Step, k: int) -> tuple[int, float, float]:
    draws, survey, losses = sampler.draws, sampler.survey, sampler.losses
    sampled = draws.queue.size > 0
    first = next_group(draws) if sampled else 0
    energy = 0.0
    for p in range(losses.size):
        i = int(draws.queue[first + p]) if sampled else p
        if survey.current:
            energy += survey.values[i] ** 2
        else:
            survey.values[i], square = measure(step, i, i)
            energy += square
        losses[p] = survey.values[i] * survey.values[i] * survey.weights[i]
    p = pick(sampler.rule, losses, uniform(draws.stream), k)
    if p < 0:
        return -1, 0.0, 0.0
    i = int(draws.queue[first + p]) if sampled else int(p)
    return i, survey.values[i], energy * (step.common.weights.size / losses.size)
