"""Conjugate momentum: the search that ends each round of plain steps.

A round leads from x to y = x + d, and lowers the squared error by a gain Γ that its steps have
added up. With p the part of d that is orthogonal to the kept moves, the point of least error in
x + span(d, moves) is x + p (Γ + ‖d‖²)/(2‖p‖²). All inner products are in the B-norm.

That rests on the error being orthogonal to the kept moves. Rounding spoils this, so each move
carries an estimate of its *defect*, the part of the error that still lies along it. The moves are
forgotten when their defects could mislead the search.
"""

import math
from typing import NamedTuple

from solvers._kernels.compilation import inline, outline
from solvers._kernels.rows import Dense, add_row, add_row_and_dot, at, dot, inner
from solvers._types import Floats, Indices

TAKEN, KEPT, NEWEST, SEARCHES, PRODUCTS = range(5)
"""The entries of `Search.counts`: the steps of this round, the moves that are kept, the row of the
last of them, and in all the searches and their products with kept moves."""
LOSSES, NOISE, SHORTEST = range(3)
"""The entries of `Search.sums`: Σ 2fᵢ over this round, what the origin's rounding adds to that sum,
and the least such sum since the moves were last forgotten."""
OPEN, LATEST, LEAST, HALVED, HALVED_AT = range(5)
"""The entries of `Record.sums`: the losses of the present window, of the last whole one, the least
of any, those with which the residual last halved, and the number of the searches by then."""

_LARGEST_DEFECT = 1 / 4
"""The defects of all moves together may be this share of a new move's length. From a half on, the
move could do harm."""
_LONGEST_LEAP, _LONGEST_KEPT_LEAP = 1e5, 1e4
"""A move may be this many times as long as the steps of an earlier round. Rounding errors grow by
the square of that, and a longer move would carry over a millionth of x into a null space. The
second limit holds with a kept residual, whose errors a weak direction magnifies again."""


class Track(NamedTuple):
    """A vector that the search moves: x, or the residual if that is kept. It may be empty."""

    values: Floats
    start: Floats
    """The values at the start of the round."""
    part: Floats
    """A buffer for d, and then for p."""
    moves: Dense
    """The kept moves, of length 1, as a ring of rows."""


class Record(NamedTuple):
    """The x with the least losses, which are summed over windows of some rounds."""

    window: int
    x: Floats
    sums: Floats


class Search(NamedTuple):
    steps: int
    """The length of a round."""
    relaxation: float
    """ω(2 − ω), the share of 2fᵢ that a step gains."""
    x: Track
    residual: Track
    is_euclidean: bool
    """Whether B = I. Otherwise B times a move of x is the move of the residual."""
    defects: Floats
    noise_weights: Floats
    """Rounding adds about Σ noise_weights[j] · x[j]² to the sum of a round's losses."""
    record: Record
    counts: Indices
    sums: Floats


@inline
def _measure(track: Track) -> None:
    for j in range(track.part.size):
        track.part[j] = track.values[j] - track.start[j]


@inline
def _square(search: Search) -> float:
    """The squared norm of d or p, whichever the buffers hold."""
    image = search.x.part if search.is_euclidean else search.residual.part
    return inner(image, search.x.part)


@inline
def _orthogonalise(search: Search) -> float:
    """Turn d into p, by modified Gram–Schmidt. Return the defects' share in the error along p."""
    x, residual, counts = search.x, search.residual, search.counts
    row, inherited = counts[NEWEST], 0.0
    image = x.part if search.is_euclidean else residual.part
    along = dot(x.moves, row, image, row)
    for _ in range(counts[KEPT]):
        older = row - 1 if row else counts[KEPT] - 1
        inherited -= along * search.defects[at(row)]
        add_row(residual.moves, row, -along, residual.part)
        if search.is_euclidean:
            along = add_row_and_dot(x.moves, row, -along, x.part, older, older)
        else:
            add_row(x.moves, row, -along, x.part)
            along = dot(x.moves, older, residual.part, older)
        row = older
    counts[PRODUCTS] += counts[KEPT]
    return inherited


@inline
def _overlap(search: Search) -> float:
    """⟨p, the newest move⟩, which is zero but for rounding. That grows from move to move."""
    images, row = (
        search.x.moves if search.is_euclidean else search.residual.moves,
        search.counts[NEWEST],
    )
    return dot(images, row, search.x.part, row)


@inline
def _move(track: Track, factor: float, scale: float, row: int) -> None:
    """Go from the start by factor · p, and keep scale · p as a move."""
    first = row * track.moves.width
    for j in range(track.part.size):
        track.moves.entries[at(first + j)] = scale * track.part[j]
        track.values[j] = track.start[j] = track.start[j] + factor * track.part[j]


@inline
def _copy(source: Floats, target: Floats) -> None:
    for j in range(source.size):
        target[j] = source[j]


@inline
def _noise(search: Search) -> float:
    noise, values = search.sums[NOISE], search.x.values
    for j in range(values.size):
        noise += search.noise_weights[j] * values[j] * values[j]
    return noise


@inline
def _note(record: Record, losses: float, x: Floats, searches: int) -> None:
    sums = record.sums
    sums[OPEN] += losses
    if searches % record.window == 0:
        sums[LATEST], sums[OPEN] = sums[OPEN], 0.0
        if sums[LATEST] < sums[LEAST]:
            sums[LEAST] = sums[LATEST]
            _copy(x, record.x)
        if sums[LATEST] < sums[HALVED] / 4:
            sums[HALVED], sums[HALVED_AT] = sums[LATEST], searches


@outline
def end_round(search: Search) -> None:
    """Go to the point of least error. If the moves cannot be trusted, forget them first."""
    x, residual, counts, sums = search.x, search.residual, search.counts, search.sums
    losses, sums[LOSSES] = sums[LOSSES], 0.0
    counts[TAKEN], counts[SEARCHES] = 0, counts[SEARCHES] + 1
    _note(search.record, losses, x.values, counts[SEARCHES])
    fresh = math.sqrt(losses * _noise(search))
    leap = _LONGEST_KEPT_LEAP if residual.values.size else _LONGEST_LEAP
    while True:
        sums[SHORTEST] = min(sums[SHORTEST], losses) if counts[KEPT] else losses
        _measure(x)
        _measure(residual)
        slope = (search.relaxation * losses + _square(search)) / 2  # ⟨x* − x, d⟩
        defect = fresh + _orthogonalise(search)
        square = _square(search)
        if square > 0.0:  # A move that is not square to the others adds to their defects.
            defect += math.copysign(
                counts[KEPT] * slope * _overlap(search) / math.sqrt(square), defect
            )
        # The new move's length is slope/‖p‖, so both tests are multiplied by ‖p‖.
        kept = search.defects[: counts[KEPT]]
        is_sound = math.sqrt(defect**2 + square * inner(kept, kept)) <= _LARGEST_DEFECT * slope
        if is_sound and slope < leap * math.sqrt(sums[SHORTEST] * square):
            break
        if not counts[KEPT]:
            _copy(x.values, x.start)
            _copy(residual.values, residual.start)
            return
        counts[KEPT] = counts[NEWEST] = 0
    is_full = counts[KEPT] == search.defects.size
    row = counts[NEWEST] = (counts[NEWEST] + 1) % counts[KEPT] if is_full else counts[KEPT]
    counts[KEPT] += not is_full
    scale = 1.0 / math.sqrt(square)
    search.defects[at(row)] = scale * defect
    _move(x, slope / square, scale, row)
    _move(residual, slope / square, scale, row)
