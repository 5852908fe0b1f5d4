"""What every factorisation offers, and the estimates that come with it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from solvers._problem.matrix import Matrix, norm
from solvers._types import EPSILON, Floats

_POWER_STEPS = 2
"""From a random start these come within a small factor of a norm."""


def rank_tolerance(terms: float) -> float:
    """Below this, a singular value of a matrix with unit columns is rounding, in sums so long."""
    return EPSILON * (32 + 8 * math.sqrt(terms))


def probe(size: int, number: int = 0) -> Floats:
    """Fixed standard normal entries, so that estimates do not depend on the seed. Read-only."""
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
    """A lower estimate, for a positive semidefinite operator."""
    vector = probe(size)
    for _ in range(_POWER_STEPS):
        vector = times(vector / (norm(vector) or 1))
    return norm(vector)


class NullSpace:
    """Spanned by the columns of `basis`, and by the coordinates in `dead`, which it is zero on."""

    def __init__(self, basis: Floats, dead: np.ndarray | None = None) -> None:
        self._dead = np.empty(0, int) if dead is None else dead
        self.dimension = basis.shape[1] + self._dead.size
        self._basis = basis
        if basis.size:
            # With sorted rows and pivoting, small entries keep their relative accuracy.
            order = np.argsort(-np.abs(basis).max(axis=1))
            options = {"mode": "economic", "pivoting": True, "check_finite": False}
            self._basis = np.empty(basis.shape)
            self._basis[order] = scipy.linalg.qr(basis[order], **options)[0]

    def remove(self, vector: Floats) -> Floats:
        if not self.dimension:
            return vector
        for _ in range(2):  # The second removes what cancellation left in the first.
            vector = vector - self._basis @ (vector @ self._basis)
        vector[self._dead] = 0
        return vector


class Gap(NamedTuple):
    """Estimates of how far an x is from the least-squares solution x*."""

    residual: float
    """‖A(x − x*)‖."""
    error: float
    """‖x − x*‖."""
    gradient: float = 0.0
    """‖Aᵀ(Ax − b)‖ with unit columns, where a backward stable x does not follow from the first."""


class Inverse(ABC):
    name: str
    A: Matrix
    rank: int
    setup_work: float
    solve_work: float
    is_exact = True
    """Whether it is a factorisation of A itself, and one step all but solves a system."""
    gap_sensitivity = 1.0
    """Rounding leaves ε‖Ax − b‖ times this in `Gap.residual`."""

    @abstractmethod
    def solve_roughly(self, residual: Floats) -> Floats:
        """About A†r, in one step."""

    @abstractmethod
    def _estimate_condition(self) -> float: ...

    @cached_property
    def condition(self) -> float:
        """An estimate of σ_max / σ_min⁺."""
        return self._estimate_condition()

    @abstractmethod
    def rounding_error(self, x: Floats, residual: Floats, b: Floats) -> float:
        """An estimate of how far x* moves when A and b change by their rounding errors."""

    def floor(self, x: Floats, b: Floats) -> float:
        """The rounding error of a residual."""
        return EPSILON * norm(self.A.absolute_times(x) + np.abs(b))


class Direct(Inverse):
    """A factorisation that applies A† in one step."""

    @abstractmethod
    def solve(self, residual: Floats) -> tuple[Floats, float]:
        """A†r, and ‖AA†r‖."""

    @abstractmethod
    def solve_transposed(self, vector: Floats) -> Floats:
        """A†ᵀ vector."""

    def solve_roughly(self, residual: Floats) -> Floats:
        return self.solve(residual)[0]

    def _estimate_condition(self) -> float:
        A, size = self.A, self.A.frobenius or 1.0
        n = A.shape[1]
        largest = largest_eigenvalue(lambda v: A.transposed_times(A.times(v) / size) / size, n)
        # The gap between the least singular values is usually wide, so one step is enough.
        left = self.solve_transposed(probe(n))
        inverse = norm(self.solve(left / (norm(left) or 1))[0])
        return max(math.sqrt(largest) * size * inverse, 1.0)

    def rounding_error(self, x: Floats, residual: Floats, b: Floats) -> float:
        A, (m, n) = self.A, self.A.shape
        rounding = EPSILON * (A.absolute_times(x) + np.abs(b))
        error = norm(self.solve(rounding * uneven_signs(m))[0])
        if self.rank < m:  # The range turns, and takes in some of the residual.
            turn = EPSILON * np.sqrt(A.column_squares) * probe(n, 3)
            error += norm(self.solve(self.solve_transposed(turn))[0]) * norm(residual)
        if self.rank < n:  # The null space turns, and takes in some of x.
            error += EPSILON * norm(np.sqrt(A.row_squares) * self.solve_transposed(x))
        return error
