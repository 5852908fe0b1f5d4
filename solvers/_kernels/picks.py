"""Rules that are a function of a whole array of losses."""

from typing import Any, NamedTuple

from solvers._kernels.callback import call_back
from solvers._kernels.compilation import case, generic, inline, outline
from solvers._kernels.rows import inner
from solvers._types import Floats, Indices


class ByThreshold(NamedTuple):
    """The capped rule for any τ1 and τ2."""

    rank_weights: Floats
    """The threshold is the inner product of these weights with the losses in ascending order."""
    ordered: Floats
    stack: Indices


class ByRank(NamedTuple):
    """The quantile rule: a uniform draw among the `trusted` smallest losses."""

    trusted: int
    ordered: Floats
    stack: Indices


class ByUser(NamedTuple):
    address: int
    """The address of a C function void(double *message)."""
    message: Floats
    """The entries POSITION, UNIFORM, STEP and COUNT, followed by the losses."""
    loss_unit: Floats
    """A one-entry array: the factor that turns the kernel's scaled 2f_i into the caller's f_i."""


POSITION, UNIFORM, STEP, COUNT, LOSSES = range(5)
"""The entries of `ByUser.message`. POSITION is the answer, and stays −1 if the call fails."""

Pick = ByThreshold | ByRank | ByUser


@outline
def _sort_ranks(losses: Floats, out: Floats, first: int, last: int, stack: Indices) -> None:
    """Quicksort into `out`, as far as needed to put the ranks first to last in their places."""
    for j in range(out.size):
        out[j] = losses[j]
    stack[0], stack[1], depth = 0, out.size - 1, 2
    while depth:
        depth -= 2
        low, high = stack[depth], stack[depth + 1]
        while low < high and low <= last and high >= first:
            pivot, left, right = out[(low + high) >> 1], low, high
            while left <= right:
                while out[left] < pivot:
                    left += 1
                while out[right] > pivot:
                    right -= 1
                if left <= right:
                    out[left], out[right] = out[right], out[left]
                    left, right = left + 1, right - 1
            # Setting the longer part aside bounds the stack by log₂ of the size.
            if right - low < high - left:
                stack[depth], stack[depth + 1], high = left, high, right
            else:
                stack[depth], stack[depth + 1], low = low, right, left
            depth += 2


@inline
def _draw_above(losses: Floats, threshold: float, u: float) -> int:
    mass = 0.0
    for loss in losses:
        mass += loss if loss >= threshold else 0.0
    left, chosen = u * mass, 0
    for j in range(losses.size):
        if losses[j] >= threshold and left >= 0.0:
            left, chosen = left - losses[j], j
    return chosen


@generic
def pick(rule: Pick, losses: Floats, u: float, k: int) -> Any:
    """Return the position in `losses` that the rule picks, or −1 if the rule failed."""


@case(pick, ByThreshold)
def _(rule: ByThreshold, losses: Floats, u: float, k: int) -> int:
    _sort_ranks(losses, rule.ordered, 0, losses.size - 1, rule.stack)
    # Rounding could lift the threshold above the largest loss, and so empty the set.
    return _draw_above(losses, min(inner(rule.rank_weights, rule.ordered), rule.ordered[-1]), u)


@case(pick, ByRank)
def _(rule: ByRank, losses: Floats, u: float, k: int) -> int:
    rank = int(u * rule.trusted)
    _sort_ranks(losses, rule.ordered, rank, rank, rule.stack)
    for j in range(losses.size):
        if losses[j] == rule.ordered[rank]:
            return j
    return 0


@case(pick, ByUser)
def _(rule: ByUser, losses: Floats, u: float, k: int) -> int:
    message = rule.message
    message[POSITION], message[UNIFORM], message[STEP], message[COUNT] = -1.0, u, k, losses.size
    for j in range(losses.size):
        message[LOSSES + j] = losses[j] * rule.loss_unit[0]
    call_back(rule.address, message)
    return int(message[POSITION]) if 0.0 <= message[POSITION] < losses.size else -1
