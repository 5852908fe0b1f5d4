"""How refinement corrects x in each round: by a solve with factors, or by CG with a factored G.

All arrays have a column for each right-hand side, and these go through each step together.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from solvers._methods.factors.gram import GramFactors
from solvers._methods.factors.inverse import Direct, Inverse
from solvers._problem.norms import norms, reciprocal, scaled
from solvers._problem.residuals import Residuals
from solvers._problem.work import krylov_step_work
from solvers._types import EPSILON, Floats

_LEAST_GAIN = 0.05
"""A round of CG aims to cut its residual at least to this share, even if rounding may spoil it."""
_LONGEST_STEP = 16
"""With an exact G, CG's steps have a length near 1. A far longer one follows rounding errors along
a null vector, so it is not taken, and the round ends."""


class Gaps(NamedTuple):
    """Estimates of how far each x is from the optimum x*."""

    residual: Floats
    """‖A(x − x*)‖."""
    error: Floats
    """‖x − x*‖."""
    gradient: Floats
    """‖Aᵀ(Ax − b)‖ with unit columns, or 0 where a small `residual` implies backward stability."""
    tolerated: float = 0.0
    """A `residual` that the caller is content with, although rounding would allow less."""

    @classmethod
    def of(cls, residual: Floats, error: Floats, tolerated: float = 0.0) -> "Gaps":
        return cls(residual, error, np.zeros(residual.size), tolerated)


class Corrector(ABC):
    step_work: float
    longest_round: float = 100
    """The most steps of a round. With a sound G, CG takes under 50."""
    misfit: float | None = None
    """The greatest ‖Ax − b‖ after the steps so far, if they keep track of it."""

    @abstractmethod
    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        """Start a round from these unknowns, whose true residuals are given."""

    @abstractmethod
    def step(self, aims: Floats) -> bool:
        """Take a step. Return whether the round is over, as when each ‖A(x − x*)‖ is at its aim."""

    @abstractmethod
    def iterate(self) -> Floats:
        """The unknowns after the steps so far."""


def corrector_for(inverse: Inverse) -> Corrector:
    if isinstance(inverse, Direct):
        return _Solve(inverse)
    assert isinstance(inverse, GramFactors)
    return _TallCG(inverse) if inverse.tall else _WideCG(inverse)


class _Solve(Corrector):
    def __init__(self, inverse: Direct) -> None:
        self._inverse, self.step_work = inverse, inverse.solve_work

    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        self._X = X
        self._errors, reachable = self._inverse.solve(residuals.vectors)
        gaps = residuals.norms if reachable is residuals.vectors else norms(reachable)
        return Gaps.of(gaps, norms(self._errors))

    def step(self, aims: Floats) -> bool:
        self._X = self._X - self._errors
        return True

    def iterate(self) -> Floats:
        return self._X


class _CG(Corrector):
    """CG on MᵀM y = right side, begun anew in each round."""

    def __init__(self, G: GramFactors) -> None:
        self._G, self._A = G, G.A
        self.step_work = krylov_step_work(G.A, normal=True) + G.solve_work

    def _start(self, X: Floats, units: Floats, right_side: Floats) -> None:
        self._X, self._units, self._right_side = X, units, right_side
        self._direction, self._Z = self._G.solve(right_side), np.zeros(X.shape)
        self._squares = np.maximum(_dots(right_side, self._direction), 0.0)
        # The recurred residual drifts from the true one once it has fallen by a factor of ε·κ.
        self._attainable = min(EPSILON * self._G.sensitivity, _LEAST_GAIN) ** 2 * self._squares

    def _turn(self, images: Floats, curvatures: Floats) -> Floats:
        """Find the next directions, given MᵀM times the current ones. Return the step lengths."""
        alphas = self._squares * reciprocal(curvatures)
        if self._G.is_exact:
            alphas[alphas > _LONGEST_STEP] = 0
        self._right_side = self._right_side - alphas * images
        solved = self._G.solve(self._right_side)
        squares = np.maximum(_dots(self._right_side, solved), 0.0) * (alphas != 0)
        self._direction = solved + squares * reciprocal(self._squares) * self._direction
        self._squares = squares
        return alphas


class _TallCG(_CG):
    """CG for a tall A, whose correction solves AᵀA z = −Aᵀr.

    The very first correction is G's own `first_step`, if it has one, which needs no pass over A.
    """

    _is_first = True

    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        G, units = self._G, residuals.units
        if self._is_first and G.first_step:
            self._X, self._units, self._Z = X, units, np.zeros(X.shape)
            self._direction = -G.first_step(residuals) / units
            unknown = np.full(units.size, np.inf)
            return Gaps.of(unknown, unknown)
        self._start(X, units, -residuals.gradients)
        gradients = norms(scaled(reciprocal(G.lengths), self._right_side))
        errors = norms(G.null.remove(self._direction))
        return Gaps(units * np.sqrt(self._squares), units * errors, units * gradients)

    def step(self, aims: Floats) -> bool:
        direction = self._direction
        if self._is_first:
            self._Z, self._is_first = direction, False
            return True
        self._Z = self._Z + self._turn(*self._A.curvature(direction)) * direction
        return not (self._squares > np.maximum((aims / self._units) ** 2, self._attainable)).any()

    def iterate(self) -> Floats:
        return self._X + self._units * self._G.null.remove(self._Z)


class _WideCG(_CG):
    """Craig's CG for a wide A. The correction is Aᵀy, with AAᵀy = −(r's part in the range of A)."""

    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        units = residuals.units
        # G⁻¹ scales as 1/‖A‖², and so would the squares in CG. Scaling by this keeps them in range.
        self._size = float(self._G.lengths.max()) or 1.0
        self._start(X, units, self._G.null.remove(residuals.vectors / units) * -self._size)
        return Gaps.of(self._estimates(), units * (np.sqrt(self._squares) / self._size))

    def _estimates(self) -> Floats:
        return self._units * (norms(self._right_side) / self._size)

    def step(self, aims: Floats) -> bool:
        moves = self._A.transposed_times(self._direction)
        alphas = self._turn(self._A.times(moves), _dots(moves, moves))
        self._Z = self._Z + alphas / self._size * moves
        return not ((self._estimates() > aims) & (self._squares > self._attainable)).any()

    def iterate(self) -> Floats:
        return self._X + self._units * self._Z


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)
