"""What every factorisation offers, and the estimates that come with it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from solvers._deadline import afford
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm
from solvers._problem.residuals import Residuals
from solvers._problem.work import qr_work
from solvers._types import EPSILON, Floats

FINE_CUTOFF, COARSE_CUTOFF = 1e-12, 1e-11
"""Singular values below a cutoff may count as zero. `FINE_CUTOFF` is above any `rank_tolerance`.
`COARSE_CUTOFF` keeps x small enough for its residual to have four digits."""
_POWER_STEPS = 2
"""From a random start, this many power steps come within a small factor of a norm."""


def rank_tolerance(terms: float) -> float:
    """With unit columns and sums of `terms` terms, a singular value below this is rounding."""
    return EPSILON * (32 + 8 * math.sqrt(terms))


def probe(size: int, number: int = 0) -> Floats:
    """A fixed, read-only standard normal vector, so that estimates do not depend on the seed."""
    return (_remembered_probe if size <= 2**16 else _new_probe)(size, number)


def _new_probe(size: int, number: int) -> Floats:
    vector = np.random.default_rng([size, number]).standard_normal(size)
    vector.flags.writeable = False
    return vector


_remembered_probe = lru_cache(maxsize=32)(_new_probe)


def uneven_signs(size: int) -> Floats:
    """Like `probe`, but no entry is so small that an error hides in it."""
    return probe(size, 1) + np.copysign(0.5, probe(size, 1))


def largest_eigenvalue(times: Callable[[Floats], Floats], size: int) -> float:
    """An estimate from below of the largest eigenvalue of a positive semidefinite operator."""
    vector = probe(size)
    for _ in range(_POWER_STEPS):
        vector = times(vector / (norm(vector) or 1))
    return norm(vector)


def orthonormal(basis: Floats) -> Floats:
    """An orthonormal basis of the same span. Sorting and pivoting keep small entries accurate."""
    afford(2 * qr_work(*basis.shape))
    order, found = np.argsort(-np.abs(basis).max(axis=1)), np.empty(basis.shape)
    options = {"mode": "economic", "pivoting": True, "check_finite": False}
    found[order] = scipy.linalg.qr(basis[order], **options)[0]
    return found


class NullSpace:
    """A null space: the span of the columns of `basis` and of the coordinate axes `dead`.

    The rows `dead` of `basis` are zero.
    """

    def __init__(self, basis: Floats, dead: np.ndarray | None = None) -> None:
        self._dead = np.empty(0, int) if dead is None else dead
        self.dimension = basis.shape[1] + self._dead.size
        self._basis = orthonormal(basis) if basis.size else basis

    def including(self, vector: Floats) -> "NullSpace":
        return NullSpace(np.column_stack([self._basis, vector]), self._dead)

    def remove(self, vector: Floats) -> Floats:
        if not self.dimension:
            return vector
        for _ in range(2):  # The second pass removes what cancellation left in the first.
            vector = vector - self._basis @ (self._basis.T @ vector)
        vector[self._dead] = 0
        return vector


class ComplementOfRows:
    """A null space that is known by its complement, the span of the columns of `basis`."""

    def __init__(self, basis: Floats) -> None:
        self._basis = orthonormal(basis) if basis.size else basis

    def remove(self, vector: Floats) -> Floats:
        return self._basis @ (self._basis.T @ vector)


class Factors:
    """What refinement needs to know of any set-up that it works with."""

    name: str
    A: Matrix
    """The caller's matrix, or a damped form of it."""
    setup_work: float
    solve_work: float
    is_exact = True
    """Whether one round all but solves a system, so that a further one is cheap."""
    gap_sensitivity = 1.0
    """Rounding leaves ε‖Ax − b‖ times this in an estimate of ‖A(x − x*)‖."""
    cutoff = FINE_CUTOFF
    """With unit columns, a direction that is weaker than this may have been taken as null."""

    def overlooks(self, residuals: Residuals, column: int) -> bool:
        """Whether A reaches a part of this column's residual that the factors cannot remove."""
        return False


class Inverse(Factors, ABC):
    """A factorisation that can apply A†, to a vector or to the columns of a matrix."""

    rank: int

    @abstractmethod
    def solve_roughly(self, residual: Floats) -> Floats:
        """Approximate A†r in one step."""

    @abstractmethod
    def _estimate_condition(self) -> float: ...

    @cached_property
    def condition(self) -> float:
        """An estimate of σ_max / σ_min⁺."""
        return self._estimate_condition()

    @abstractmethod
    def rounding_error(self, x: Floats, residual: float) -> float:
        """An estimate of how far x* moves when A and b change by their rounding errors.

        x is near x*, and `residual` is ‖Ax − b‖.
        """


class Direct(Inverse):
    """A factorisation that applies A† in one step."""

    @abstractmethod
    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        """A†r, and the part of r that A can reach, in any orthonormal basis."""

    @abstractmethod
    def solve_transposed(self, vector: Floats) -> Floats:
        """A†ᵀ vector."""

    def solve_roughly(self, residual: Floats) -> Floats:
        return self.solve(residual)[0]

    def _estimate_condition(self) -> float:
        A, longest = self.A, np.zeros(self.A.shape[0])
        longest[A.row_squares.argmax()] = 1
        row = A.transposed_times(longest)
        largest = norm(A.times(row / (norm(row) or 1)))
        # The gap between the least singular values is usually wide, so one step is enough.
        left = self._weak_image()
        return max(largest * norm(self.solve(left / (norm(left) or 1))[0]), 1.0)

    def _weak_image(self) -> Floats:
        """A vector that is rich in the weakest left singular vector."""
        return self.solve_transposed(probe(self.A.shape[1]))

    def rounding_error(self, x: Floats, residual: float) -> float:
        A, (m, n) = self.A, self.A.shape
        rounding = 2 * EPSILON * A.absolute_times(x)  # The rounding of Ax, and as much again for b.
        error = norm(self.solve(rounding * uneven_signs(m))[0])
        if self.rank < m:  # Rounding rotates the range, which adds an error in proportion to ‖r‖.
            turn = EPSILON * np.sqrt(A.column_squares) * probe(n, 3)
            error += norm(self.solve(self.solve_transposed(turn))[0]) * residual
        # Rounding rotates the null space, which adds an error in proportion to ‖x‖.
        if self.rank < n:
            error += EPSILON * norm(np.sqrt(A.row_squares) * self.solve_transposed(x))
        return error
