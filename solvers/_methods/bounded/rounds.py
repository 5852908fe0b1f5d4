"""What the bounded methods share: a round that solves for a scaled correction within bounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator

import numpy as np

from solvers._methods.factors.correctors import Corrector, Gaps
from solvers._methods.factors.inverse import FINE_CUTOFF, Factors
from solvers._problem.norms import norm, reciprocal
from solvers._problem.problem import Side
from solvers._problem.residuals import Residuals
from solvers._types import Floats

Steps = Generator[None, None, float]
"""The steps of a round, as a generator that yields after each step but the last.

It returns the norm of A times the correction, in the round's unit, or ∞ if it has not found the
optimum.
"""


class BoundedFactors(Factors, ABC):
    """The set-up of a bounded method, for a matrix that is stacked if there is damping."""

    cutoff = FINE_CUTOFF
    lengths: Floats
    """The norms of the columns. A column of zeros keeps its entry of x."""

    @abstractmethod
    def start(self, side: Side) -> "BoundedRounds":
        """A corrector for one right-hand side."""


class BoundedRounds(Corrector):
    """A corrector within bounds. The correction is y·unit/lengths, with `low` ≤ y ≤ `high`.

    How far x was from the optimum shows only when a round has ended. That is reported as the gap
    of the next round, whose x can only be nearer.
    """

    longest_round = math.inf

    def __init__(self, factors: BoundedFactors, side: Side) -> None:
        bounds = side.problem.objective.bounds
        assert bounds
        self.side, self._bounds, self.lengths = side, bounds, factors.lengths
        self.scale, self.step_work = reciprocal(factors.lengths), factors.solve_work
        self._moved = self._error = math.inf

    @abstractmethod
    def steps(self, residuals: Residuals, aim: float) -> Steps:
        """Change `y` until it is optimal. Residuals below `aim` units are rounding errors."""

    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        self.x, self.unit, self.y = X[:, 0], float(residuals.units[0]), np.zeros(len(X))
        self.low, self.high = (
            np.where(self.scale > 0, (bound - self.x) * (self.lengths / self.unit), 0.0)
            for bound in self._bounds
        )
        self._residuals = residuals
        self._steps: Steps | None = None
        gaps = Gaps.of(np.array([self._moved]), np.array([self._error]))
        self._moved = self._error = math.inf
        return gaps

    def gradient(self, residuals: Residuals) -> Floats:
        """The gradient with respect to y, at y = 0."""
        return residuals.gradients[:, 0] * self.scale

    def step(self, aims: Floats) -> bool:
        self._steps = self._steps or self.steps(self._residuals, float(aims[0]) / self.unit)
        try:
            next(self._steps)
        except StopIteration as end:
            self._moved = self.unit * end.value
            self._error = norm(self.iterate()[:, 0] - self.x) if end.value < math.inf else math.inf
            return True
        return False

    def iterate(self) -> Floats:
        (lower, upper), y, is_live = self._bounds, self.y, self.scale > 0
        x = np.clip(self.x + y * self.scale * self.unit, lower, upper)
        # An entry that has reached its bound lands on it exactly.
        x = np.where(
            is_live & (y <= self.low), lower, np.where(is_live & (y >= self.high), upper, x)
        )
        return x[:, None]
