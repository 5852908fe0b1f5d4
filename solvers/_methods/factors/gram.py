"""A factored G ≈ MᵀM, where M is A or Aᵀ, whichever is the taller. CG makes up the difference."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from solvers._checks import Breakdown
from solvers._deadline import check_time
from solvers._methods.factors.inverse import (
    Inverse,
    NullSpace,
    largest_eigenvalue,
    probe,
    rank_tolerance,
)
from solvers._problem.matrix import SQUARE_RANGE, Matrix, sight
from solvers._problem.norms import norm
from solvers._problem.residuals import Residuals
from solvers._types import EPSILON, Array2D, Floats

_SLAB_ENTRIES = 2**17
"""A matrix that must be converted or transposed is copied in slabs of this many entries (1 MB), or
of as many rows as columns if that is more."""
_NULL_REFINEMENTS = 2
"""How often a null basis is refined. Each time gains as many digits as G has: two at least."""
_SHORT_ROW_SHARE = 1e-11
"""A vector whose cosine with any row exceeds this is no null vector, however short the row is."""


class ScaledGram(Protocol):
    """The factors of G with a unit diagonal."""

    @property
    def sensitivity(self) -> float: ...
    @property
    def solve_work(self) -> float: ...
    def solve(self, vector: Floats) -> Floats: ...
    def times(self, vectors: Floats) -> Floats: ...


class Null(Protocol):
    """The null space of M."""

    dimension: int

    def remove(self, vector: Floats) -> Floats: ...


def is_tall(A: Matrix) -> bool:
    return A.shape[0] >= A.shape[1]


def taller_side(A: Matrix) -> Array2D:
    """M, the taller of A and Aᵀ, without the rows dI that damping puts below it."""
    array = A.base.array
    return array if is_tall(A) else array.T.tocsr() if A.sparse else array.T


def slabs(M: Array2D) -> Iterator[slice]:
    rows = max(_SLAB_ENTRIES // M.shape[1], M.shape[1])
    return (slice(first, first + rows) for first in range(0, M.shape[0], rows))


def checked_lengths(A: Matrix, squares: Floats) -> Floats:
    """Column lengths from their squares. A's entries are checked only if a square is out of range.

    The squares come from a product that has read all of A, so this usually spares a pass.
    """
    if not SQUARE_RANGE[0] <= squares.min() <= squares.max() <= SQUARE_RANGE[1]:
        A.check_entries()
    return np.sqrt(squares)


class GramFactors(Inverse):
    """A factored G ≈ MᵀM. `factors` covers the columns of M whose `lengths` are not zero."""

    def __init__(
        self,
        name: str,
        A: Matrix,
        lengths: Floats,
        factors: ScaledGram,
        null: Floats | Null,
        setup_work: float,
        first_step: Callable[[Residuals], Floats] | None = None,
    ) -> None:
        """`null` is the null space of M, or a null basis of the factors that is to be verified."""
        self.name, self.A, self.lengths, self.tall = name, A, lengths, is_tall(A)
        self.setup_work, self.solve_work = setup_work, factors.solve_work
        self.first_step = first_step
        """Gives an approximate A†r that is far better than a step of CG. Only a sketch has one."""
        self.is_exact = name != "sketch"
        self._factors, self._live = factors, np.flatnonzero(lengths)
        if self.tall:  # Caching the column lengths saves a pass over A when x is checked.
            own = np.sqrt(np.maximum(lengths**2 - A.damp**2, 0))
            vars(A.base).setdefault("column_lengths", own)
        self.sensitivity = factors.sensitivity
        self.gap_sensitivity = self.sensitivity if self.tall else 1.0
        if isinstance(null, np.ndarray):
            null = NullSpace(self._verified(null), np.flatnonzero(lengths == 0))
        self.null = null
        self.rank = lengths.size - self.null.dimension

    def times_MtM(self, vectors: Floats) -> Floats:
        A = self.A
        return A.normal_times(vectors) if self.tall else A.times(A.transposed_times(vectors))

    def solve(self, vector: Floats) -> Floats:
        """A solution of Gy = vector, whose part in the null space is arbitrary."""
        y, lengths = np.zeros(vector.shape), self.lengths[self._live]
        lengths = lengths if vector.ndim == 1 else lengths[:, None]
        y[self._live] = self._factors.solve(vector[self._live] / lengths) / lengths
        return y

    def times(self, vector: Floats) -> Floats:
        y, lengths = np.zeros(self.lengths.size), self.lengths[self._live]
        y[self._live] = self._factors.times(vector[self._live] * lengths) * lengths
        return y

    def _verified(self, of_factors: Floats) -> Floats:
        """G's null basis, checked against M: rounding or an unlucky sketch can lose a direction."""
        basis = np.zeros((self.lengths.size, of_factors.shape[1]))
        basis[self._live] = of_factors / self.lengths[self._live, None]
        if not basis.size:
            return basis
        weights = probe(count := basis.shape[1])
        for left in reversed(range(_NULL_REFINEMENTS + 1)):
            if self.is_null(mixture := basis @ weights):
                return basis
            for _ in range(left):  # One vector shows whether refining them all can succeed.
                mixture = mixture - self.solve(self.times_MtM(mixture))
            if not (left and self.is_null(mixture)):
                break
            for part in np.array_split(np.arange(count), self._parts(count)):
                check_time()
                basis[:, part] -= self.solve(self.times_MtM(basis[:, part]))
        raise Breakdown("its factors have lost a direction of A")

    def _parts(self, columns: int) -> int:
        if self.A.is_chunked:
            return 1
        # The images of a part take as much room as the basis itself, or as 16 vectors.
        room = max(_SLAB_ENTRIES, self.lengths.size * columns, 16 * max(self.A.shape))
        return min(math.ceil(max(self.A.shape) * columns / room), columns)

    def is_null(self, vector: Floats) -> bool:
        A, least = self.A, _SHORT_ROW_SHARE * norm(vector)
        size, is_seen = (
            A.sight(vector, least)
            if self.tall
            else sight(A.transposed_times(vector), A.column_squares, least)
        )
        return (
            size <= rank_tolerance(self.lengths.size) * norm(self.lengths * vector) and not is_seen
        )

    def solve_roughly(self, residual: Floats) -> Floats:
        if self.tall:
            return self.null.remove(self.solve(self.A.transposed_times(residual)))
        return self.A.transposed_times(self.solve(self.null.remove(residual)))

    @cached_property
    def _inverse_norm(self) -> float:
        """An estimate of ‖A†‖."""
        size = float(self.lengths.max()) or 1.0  # Keeps the squares in range.

        def solve(vector: Floats) -> Floats:
            return size * self.null.remove(self.solve(self.null.remove(size * vector)))

        return math.sqrt(largest_eigenvalue(solve, self.lengths.size)) / size

    def _estimate_condition(self) -> float:
        size = float(self.lengths.max()) or 1.0
        largest = largest_eigenvalue(lambda v: self.times(v / size) / size, self.lengths.size)
        return max(math.sqrt(largest) * size * self._inverse_norm, 1.0)

    def rounding_error(self, x: Floats, residual: float) -> float:
        if not self.tall and not self.null.dimension:
            return EPSILON * self.sensitivity * norm(x)
        terms = norm(self.lengths * x if self.tall else self.A.absolute_times(x))
        change = EPSILON * (2 * terms + self.sensitivity * residual)
        if self.null.dimension:
            # Rounding rotates the null space, which adds an error in proportion to ‖x‖.
            change += EPSILON * self.lengths.max() * norm(x)
        return self._inverse_norm * change
