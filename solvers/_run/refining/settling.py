"""When refinement ends for one right-hand side: where rounding allows no more, or a round fails."""

import math
from typing import NamedTuple

from solvers._methods.factors.inverse import Factors
from solvers._problem.problem import NEAR_FLOOR, Side
from solvers._result import Status
from solvers._types import EPSILON, Floats

_GRADIENT_NOISE = 4
"""The rounding of Aᵀr with unit columns is below this many times √n (ε‖r‖ + floor)."""
_GAP_NOISE = 0.1
"""LAPACK's own solvers leave an error in ‖A(x − x*)‖ of about this many times ε‖r‖‖R⁻¹‖_F."""
_MARGIN = 4
"""A round aims this many times below the tolerance, as a sketch distorts its estimate."""


class Gap(NamedTuple):
    """How far one x is from the optimum: one column of `correctors.Gaps`."""

    residual: float
    error: float
    gradient: float
    tolerated: float


class Settling:
    def __init__(self, side: Side, factors: Factors) -> None:
        self._side, self._factors, self._target = side, factors, side.aim
        self._excess = self._error = math.inf
        self.aim = 0.0
        """The ‖A(x − x*)‖ that the next round is to reach."""

    @staticmethod
    def first_aim(side: Side) -> float:
        return max(side.aim / _MARGIN, EPSILON * side.start.value)

    def assess(
        self, x: Floats, size: float, gap: Gap, length: float, rounding: float
    ) -> Status | None:
        """The status after a round, or None if another is due.

        `size` and `length` are the norms of the factored system's residual and unknowns.
        `rounding` is the relative error that rounding leaves open in them.
        """
        side, is_exact, tolerance = self._side, self._factors.is_exact, self._side.problem.tolerance
        if not math.isfinite(size):
            return Status.DIVERGED
        # A small residual can hide a wrong x, which one more round with exact factors mends.
        worth_polishing = is_exact and gap.error > max(tolerance.rtol, rounding) * length
        if size == 0 or (size <= self._target and not worth_polishing):
            return Status.CONVERGED

        floor = side.floor(x)
        excess, noise = self._excess_over_rounding(x, size, gap, floor)
        stagnant = not (excess < self._excess / 2 or gap.error < self._error / 2)
        is_first = self.aim == 0
        self._excess, self._error = min(excess, self._excess), min(gap.error, self._error)
        self.aim = min(noise, gap.residual) / 2
        if is_first and not is_exact:  # It is too early to tell if there is a solution.
            self.aim = max(self.aim, min(self._target, gap.residual) / _MARGIN)
        if size <= self._target or tolerance.counts_steps:
            return Status.CONVERGED if size <= self._target and stagnant else None

        if stagnant:  # Only now is the exact floor worth its pass over A.
            floor = side.floor(x, exact=True)
            excess, _ = self._excess_over_rounding(x, size, gap, floor)
        settled = excess <= 1 or (stagnant and excess <= NEAR_FLOOR)
        near_floor = size <= NEAR_FLOOR * floor
        if settled and near_floor and (stagnant or not side.b_size):
            return Status.PRECISION_FLOOR
        unreachable = not near_floor and gap.residual < size / _MARGIN
        if (settled and unreachable) or gap.residual < gap.tolerated:
            return Status.LEAST_SQUARES
        return Status.MAXITER if stagnant else None

    def _excess_over_rounding(
        self, x: Floats, size: float, gap: Gap, floor: float
    ) -> tuple[float, float]:
        """The gap as a multiple of its own rounding error, and the gap to aim for."""
        epsilon, sensitivity = self._side.problem.A.epsilon, self._factors.gap_sensitivity
        noise = floor + size * max(_GAP_NOISE * EPSILON * sensitivity, _GRADIENT_NOISE * epsilon)
        gradient_noise = _GRADIENT_NOISE * math.sqrt(x.size) * (epsilon * size + floor)
        if not noise:  # The data are so small that the rounding error underflows.
            return math.inf, 0.0
        excess = max(gap.residual / noise, gap.gradient / (gradient_noise or noise))
        # A step of CG spreads the gap over all directions, so both tests need it to go that low.
        return excess, min(noise, gradient_noise / 2) if gap.gradient else noise
