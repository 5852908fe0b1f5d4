"""Max-distance and capped sampling of many rows, screened in single precision.

The pass over a kept residual is bound by the cache, and a float32 copy halves what it moves. That
copy carries a bound on its error, and only says which rows may matter. Those rows are measured
exactly from x, and where the bound leaves a choice in doubt, the copy is made afresh. So the
choices and the steps are those of double precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers._kernels.compilation import case, inline, outline
from solvers._kernels.gram import Gram, fetch
from solvers._kernels.lanes import (
    at_least,
    larger,
    largest,
    load_singles,
    prefetch,
    store,
    total,
    trailing_zeros,
    zero_singles,
)
from solvers._kernels.random import below, uniform
from solvers._kernels.rows import at, signed
from solvers._kernels.samplers import ROW_AHEAD, choose
from solvers._kernels.steps import VectorStep, residual_of
from solvers._types import Floats, Indices

LANES = 8
CHUNK = 64
"""The number of rows in a chunk. The largest loss of each chunk is recorded."""
SQUARE_RANGE = 1e-8, 1e8
"""If the rows' squared norms lie in this range, nothing overflows or underflows in float32."""
_CACHE_LINE = 64
_CHUNKS_PER_SUM = 32
"""The chunks that are summed together in float32. Longer sums would lose digits."""
_ROUNDING = 2.0**-24
_SUM_ROUNDING = _CHUNKS_PER_SUM * CHUNK // LANES * _ROUNDING
_TRICKLE = 1e-14
"""Keeps a velocity that only decays from turning subnormal, as `vectors.TRICKLE` does."""
_MOST_ERROR = 2.0**-7
"""The copy is made afresh when its error bound passes this share of the largest distance."""
_MOST_GROWTH = 1e6
"""It is also made afresh when the largest distance has grown by this factor."""

SCALE, ERROR, SPEED, SPEED_ERROR, PEAK, SQUARES, LOSSES, PRODUCTS = range(8)
"""The entries of `Screen.state`. A row's distance is the root of its loss.

The copy is the residual divided by SCALE. In its units, ERROR bounds the error of every distance,
SPEED the last step's change to a distance, and SPEED_ERROR the error of that change. PEAK is the
largest distance, and SQUARES and LOSSES are sums over all rows. PRODUCTS counts exact products.
"""

Singles = NDArray[np.float32]


class Screen(NamedTuple):
    """A sampler for Kaczmarz with a fixed momentum, which screens the rows in single precision.

    The float32 arrays are padded with zeros to whole chunks.
    """

    capped: bool
    theta: float
    gram: Gram
    roundings: float
    """The most times that a change to a distance is rounded, in its Gram row and in the pass."""
    residual: Singles
    velocity: Singles
    """The last change of `residual`. Empty without momentum."""
    weights: Singles
    peaks: Singles
    """The largest loss of each chunk."""
    chunks: Indices
    """A buffer for the indices of the chunks whose largest loss is high enough to matter."""
    exact: Floats
    exact_peaks: Floats
    """`exact` holds the residual in double precision, and this the largest loss of each chunk."""
    state: Floats
    stream: Indices


@outline
def _copy_afresh(screen: Screen, step: VectorStep) -> None:
    """Copy the exact residual. The velocity is only rescaled, as its error dies away by itself."""
    weights, state, count = step.common.weights, screen.state, screen.exact.size
    peak = squares = losses = 0.0
    for first in range(0, count, CHUNK):
        chunk_peak = 0.0
        for i in range(first, min(first + CHUNK, count)):
            value = screen.exact[at(i)] = residual_of(step.common, i, min(i + 2, count - 1))
            loss = value * value * weights[at(i)]
            squares, losses = squares + value * value, losses + loss
            chunk_peak = max(chunk_peak, loss)
        peak = max(peak, chunk_peak)
        screen.exact_peaks[first // CHUNK] = chunk_peak
    scale = math.sqrt(peak) or 1.0
    inverse, rescale = 1.0 / scale, state[SCALE] / scale
    for i in range(count):
        screen.residual[i] = screen.exact[i] * inverse
    for i in range(screen.velocity.size):
        screen.velocity[i] *= rescale
    for chunk in range(screen.exact_peaks.size):
        screen.peaks[chunk] = screen.exact_peaks[chunk] * inverse * inverse
    state[SQUARES], state[LOSSES] = squares * inverse * inverse, losses * inverse * inverse
    state[SCALE], state[PEAK], state[ERROR] = scale, math.sqrt(peak) * inverse, _ROUNDING
    state[SPEED] *= rescale
    state[SPEED_ERROR] = state[SPEED_ERROR] * rescale + _ROUNDING * state[SPEED]
    state[PRODUCTS] += count


@inline
def _loss_to_reach(screen: Screen, distance: float) -> float:
    """The least loss that the float32 copy can show for a row whose true distance is `distance`."""
    least = distance * (1.0 - 8 * _ROUNDING) - screen.state[ERROR]
    return max(least, _TRICKLE) ** 2


@inline
def _list_chunks(screen: Screen, loss: float) -> int:
    """Put the chunks that reach a loss into `screen.chunks`, and return their number."""
    count = 0
    for first in range(0, screen.peaks.size, LANES):
        bits = at_least(load_singles(screen.peaks, first), loss)
        while bits:
            screen.chunks[at(count)] = first + trailing_zeros(bits)
            count, bits = count + 1, bits & (bits - 1)
    return count


@inline
def _measure(screen: Screen, step: VectorStep, i: int) -> tuple[float, float]:
    """A row's exact residual, and its exact loss in the units of the copy."""
    screen.state[PRODUCTS] += 1
    value = residual_of(step.common, i, i)
    return value, (value / screen.state[SCALE]) ** 2 * step.common.weights[at(i)]


@inline
def _farthest(screen: Screen, step: VectorStep) -> tuple[int, float, float]:
    """The first row with the largest loss, its residual and that loss."""
    level = _loss_to_reach(screen, screen.state[PEAK] - screen.state[ERROR])
    best, best_value, best_loss = 0, 0.0, 0.0
    for place in range(_list_chunks(screen, level)):
        start, bits = screen.chunks[at(place)] * CHUNK, 0
        for j in range(0, CHUNK, LANES):
            values = load_singles(screen.residual, start + j)
            bits |= at_least(values * values * load_singles(screen.weights, start + j), level) << j
        while bits:
            i, bits = start + trailing_zeros(bits), bits & (bits - 1)
            value, loss = _measure(screen, step, i)
            if loss > best_loss:
                best, best_value, best_loss = i, value, loss
    return best, best_value, best_loss


@inline
def _threshold(screen: Screen, peak: float, doubt: float) -> float:
    """The capped rule's threshold at its least (`doubt` = −1), as summed (0) or at most (1)."""
    root = math.sqrt(screen.state[LOSSES] / screen.exact.size)
    root = max(root + doubt * (screen.state[ERROR] + _SUM_ROUNDING * root), 0.0)
    return min(screen.theta * root * root + (1.0 - screen.theta) * peak, peak)


@inline
def _draw_above(
    screen: Screen, step: VectorStep, threshold: float, farthest: int, peak: float
) -> tuple[int, float, float]:
    """Draw rows uniformly, and accept one that reaches the threshold with chance loss / peak."""
    level = _loss_to_reach(screen, math.sqrt(threshold))
    # The farthest row ends the loop, so its chunk must be among those listed.
    places = CHUNK * _list_chunks(screen, min(level, screen.peaks[at(farthest // CHUNK)]))
    while True:
        place = at(below(screen.stream, places))
        i = signed(at(screen.chunks[place // at(CHUNK)]) * at(CHUNK) + place % at(CHUNK))
        rough = screen.residual[at(i)] * screen.residual[at(i)] * screen.weights[at(i)]
        if rough >= level or i == farthest:
            wanted = max(threshold, uniform(screen.stream) * peak)
            if rough >= _loss_to_reach(screen, math.sqrt(wanted)) or i == farthest:
                value, loss = _measure(screen, step, i)
                if loss >= wanted or i == farthest:
                    return i, value, loss


@inline
def _pick(screen: Screen, step: VectorStep) -> tuple[int, float]:
    """Return the row that the rule picks, and its exact residual."""
    while True:
        i, value, peak = _farthest(screen, step)
        if not (screen.capped and 0.0 < peak < math.inf):
            return i, value
        i, value, loss = _draw_above(screen, step, _threshold(screen, peak, -1.0), i, peak)
        if loss >= _threshold(screen, peak, 1.0):
            return i, value
        # Only the exact mean loss can decide. A fresh copy is scaled to a largest loss of 1.
        _copy_afresh(screen, step)
        if loss / peak >= _threshold(screen, 1.0, 0.0):
            return i, value


@inline
def _move_chunks(
    screen: Screen,
    start: int,
    first: int,
    stop: int,
    factor: float,
    gamma: float,
    has_momentum: bool,
) -> tuple[float, float]:
    """Move some chunks along the Gram row at `start`. Returns their sums of squares and losses."""
    residual, velocity, weights = screen.residual, screen.velocity, screen.weights
    row, squares, losses = screen.gram.slots.entries, zero_singles(), zero_singles()
    for chunk in range(first, stop):
        for j in range(0, CHUNK, _CACHE_LINE // row.itemsize):
            prefetch(row, start + chunk * CHUNK + ROW_AHEAD + j)
        peaks = zero_singles()
        for part in range(CHUNK // LANES):
            j = chunk * CHUNK + LANES * part
            if has_momentum:
                change = load_singles(velocity, j) * gamma + _TRICKLE
                change = change + load_singles(row, start + j) * factor
                store(velocity, j, change)
                moved = load_singles(residual, j) + change
            else:
                moved = load_singles(residual, j) + load_singles(row, start + j) * factor
            store(residual, j, moved)
            square = moved * moved
            loss = square * load_singles(weights, j)
            squares, losses, peaks = squares + square, losses + loss, larger(loss, peaks)
        screen.peaks[at(chunk)] = largest(peaks)
    return total(squares), total(losses)


@outline
def _move_and_scan(screen: Screen, i: int, factor: float, gamma: float) -> None:
    """Move the copy along Gram row i, and note its peaks and sums."""
    (row, width), state = screen.gram.slots, screen.state
    start = fetch(screen.gram, i) * width
    for j in range(0, min(ROW_AHEAD, width), _CACHE_LINE // row.itemsize):
        prefetch(row, start + j)
    squares = losses = 0.0
    for first in range(0, width // CHUNK, _CHUNKS_PER_SUM):
        stop = min(first + _CHUNKS_PER_SUM, width // CHUNK)
        if screen.velocity.size:  # The constant lets each case compile to a loop without branches.
            sums = _move_chunks(screen, start, first, stop, factor, gamma, True)
        else:
            sums = _move_chunks(screen, start, first, stop, factor, gamma, False)
        squares, losses = squares + sums[0], losses + sums[1]
    peaks = zero_singles()
    for first in range(0, screen.peaks.size, LANES):
        peaks = larger(load_singles(screen.peaks, first), peaks)
    state[PEAK], state[SQUARES], state[LOSSES] = math.sqrt(largest(peaks)), squares, losses


@case(choose, Screen)
def _(screen: Screen, step: Any, k: int) -> tuple[int, float, float]:
    state = screen.state
    omega, gamma = step.common.momentum
    is_sharp = state[ERROR] <= _MOST_ERROR * state[PEAK]
    if not (is_sharp and state[PEAK] < _MOST_GROWTH and state[SQUARES] < math.inf):
        _copy_afresh(screen, step)
    estimate = state[SQUARES] * state[SCALE] * state[SCALE]
    i, value = _pick(screen, step)
    distance = abs(value) / state[SCALE] * math.sqrt(step.lengths[at(i)])
    _move_and_scan(screen, i, value / state[SCALE] * (-omega * step.lengths[at(i)]), gamma)
    # By Cauchy–Schwarz, a projection changes no distance by more than that of its own row.
    state[SPEED] = gamma * state[SPEED] + omega * distance
    state[SPEED_ERROR] = gamma * state[SPEED_ERROR] + screen.roundings * _ROUNDING * state[SPEED]
    state[ERROR] += state[SPEED_ERROR] + _ROUNDING * state[PEAK]
    return i, value, estimate
