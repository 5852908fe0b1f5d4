"""A queue of candidate sketches, drawn ahead of their use so that their rows can be prefetched."""

from typing import Any, NamedTuple

from solvers._kernels.compilation import inline, outline
from solvers._kernels.random import next_below, uniform
from solvers._kernels.rows import at
from solvers._types import Floats, Indices

INDEPENDENT, CYCLIC, SHUFFLED, WEIGHTED = range(4)
"""The sampling schemes. INDEPENDENT draws `tau` distinct candidates a step, the others one."""
NEXT, END, TAU, SWEPT, DRAWN = range(5)
"""The entries of `Draws.cursor`."""
LOOKAHEAD = 8
"""The queue has this many spare entries at its end, so that looking ahead stays inside it."""


class Draws(NamedTuple):
    scheme: int
    queue: Indices
    values: Floats
    """A buffer for the value that `measure` gives for each candidate."""
    cursor: Indices
    order: Indices
    """A permutation of the sketches."""
    cumulative: Floats
    """The distribution function of WEIGHTED."""
    stream: Indices


@inline
def _swap_in(order: Indices, place: int, state: Any) -> tuple[Any, int]:
    """One step of a Fisher–Yates shuffle. Returns the generator's next state, and the draw."""
    state, offset = next_below(state, order.size - place)
    drawn = order[at(place + offset)]
    order[at(place + offset)], order[at(place)] = order[at(place)], drawn
    return state, drawn


@inline
def _first_above(cumulative: Floats, level: float) -> int:
    low, high = 0, cumulative.size - 1
    while low < high:
        middle = (low + high) >> 1
        if cumulative[at(middle)] > level:
            high = middle
        else:
            low = middle + 1
    return low


@outline
def refill(draws: Draws) -> None:
    queue, cursor, order, stream = draws.queue, draws.cursor, draws.order, draws.stream
    tau, swept = cursor[TAU], cursor[SWEPT]
    end = min(max(256 // tau, 4), (queue.size - LOOKAHEAD) // tau) * tau
    if draws.scheme == WEIGHTED:
        for p in range(end):
            queue[p] = _first_above(draws.cumulative, uniform(stream))
    state = stream[0]
    if draws.scheme == CYCLIC:
        end = min(end, order.size - swept)
        for p in range(end):
            queue[p] = swept + p
        swept = (swept + end) % order.size
    elif draws.scheme == SHUFFLED:
        for p in range(end):
            state, queue[p] = _swap_in(order, swept, state)
            swept = swept + 1 if swept + 1 < order.size else 0
    elif draws.scheme == INDEPENDENT and tau == 1:
        for p in range(end):
            state, queue[p] = next_below(state, order.size)
    elif draws.scheme == INDEPENDENT:
        place = 0
        for p in range(end):
            state, queue[p] = _swap_in(order, place, state)
            place = place + 1 if place + 1 < tau else 0
    stream[0] = state
    cursor[NEXT], cursor[END], cursor[SWEPT] = 0, end, swept
    cursor[DRAWN] += end


@inline
def next_group(draws: Draws) -> int:
    """Take this step's `tau` candidates from the queue, and return the position of the first."""
    if draws.cursor[NEXT] == draws.cursor[END]:
        refill(draws)
    first = draws.cursor[NEXT]
    draws.cursor[NEXT] = first + draws.cursor[TAU]
    return first
