"""The averaged step, whose sketch is η = r on a set of rows and 0 elsewhere. It factors nothing."""

from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, inline
from solvers._kernels.draws import Draws, next_group
from solvers._kernels.rows import Dense, Rows, add_row, clear, clear_row, dot, inner
from solvers._kernels.steps import Sketching, coefficients, move_along_block, residual_of, slope
from solvers._kernels.vectors import move
from solvers._types import Floats, Indices


class DrawnBlock(NamedTuple):
    draws: Draws
    members: Indices
    starts: Indices


class FarRows(NamedTuple):
    """Selects the rows with r_i²/‖a_i‖² ≥ θ max + (1 − θ)‖r‖²/‖A‖_F²."""

    theta: float
    total_size: float
    members: Indices
    """A buffer for the indices of the selected rows, long enough for all rows."""


class Averaged(NamedTuple):
    common: Sketching
    selection: DrawnBlock | FarRows
    eta: Floats
    """The residuals of the selected rows."""
    gradient: Floats
    """A buffer for Aᵀη, which is zero between steps."""
    rows_used: Indices
    """A one-entry array: the total number of rows selected in all steps so far."""


@generic
def _select(selection: DrawnBlock | FarRows, common: Sketching, eta: Floats) -> Any:
    """Select rows and put their residuals in `eta`. Return the rows, and an estimate of ‖r‖²."""


@case(_select, DrawnBlock)
def _(selection: DrawnBlock, common: Sketching, eta: Floats) -> tuple[Indices, float]:
    i = int(selection.draws.queue[next_group(selection.draws)])
    rows = selection.members[selection.starts[i] : selection.starts[i + 1]]
    for p in range(rows.size):
        eta[p] = residual_of(common, rows[p], rows[min(p + 2, rows.size - 1)])
    return rows, inner(eta[: rows.size], eta) * (common.offsets.size / rows.size)


@case(_select, FarRows)
def _(selection: FarRows, common: Sketching, eta: Floats) -> tuple[Indices, float]:
    peak = 0.0
    for i in range(eta.size):
        eta[i] = residual_of(common, i, i + 2)
        peak = max(peak, eta[i] * eta[i] * common.weights[i])
    square, count = inner(eta, eta), 0
    mean = square / selection.total_size
    threshold = min(selection.theta * peak + (1.0 - selection.theta) * mean, peak)
    for i in range(eta.size):
        if eta[i] * eta[i] * common.weights[i] >= threshold:
            selection.members[count], eta[count] = i, eta[i]
            count += 1
    return selection.members[:count], square


@generic
def _square(matrix: Rows, process: Averaged, rows: Indices) -> Any:
    """‖Aᵀη‖²."""


@generic
def _move(matrix: Rows, process: Averaged, rows: Indices, factor: float, gamma: float) -> None:
    """Step along factor · Aᵀη, and clear the gradient."""


@case(_square, Dense)
def _(matrix: Dense, process: Averaged, rows: Indices) -> float:
    return inner(process.gradient, process.gradient)


@case(_move, Dense)
def _(matrix: Dense, process: Averaged, rows: Indices, factor: float, gamma: float) -> None:
    move(process.common.probed.vector, Dense(process.gradient, matrix.width), 0, factor, gamma)
    clear(process.gradient)


# Sparse rows are walked again, so that a step never costs the length of x.
@case(_square, object)
def _(matrix: Rows, process: Averaged, rows: Indices) -> float:
    square = 0.0
    for p in range(rows.size):
        square += process.eta[p] * dot(matrix, rows[p], process.gradient, rows[p])
    return square


@case(_move, object)
def _(matrix: Rows, process: Averaged, rows: Indices, factor: float, gamma: float) -> None:
    move_along_block(process.common.probed.vector, matrix, rows, process.eta, factor, gamma)
    for i in rows:
        clear_row(matrix, i, process.gradient)


@inline
def average(process: Averaged) -> float:
    """Take a step, and return the estimate of ‖r‖² before it."""
    common, eta = process.common, process.eta
    rows, estimate = _select(process.selection, common, eta)
    process.rows_used[0] += rows.size
    descent = overlap = 0.0
    for p in range(rows.size):
        add_row(common.probes, rows[p], eta[p], process.gradient)
        descent += eta[p] * eta[p]
        overlap += eta[p] * slope(common.momentum, common, rows[p])
    square = _square(common.probes, process, rows)
    length = descent / square if square > 0.0 else 0.0
    omega, gamma = coefficients(common.momentum, length * descent, length * overlap)
    _move(common.probes, process, rows, -omega * length, gamma)
    return estimate
