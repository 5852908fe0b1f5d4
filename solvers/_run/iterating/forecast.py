"""What the rest of an iteration is expected to cost, from its rate so far."""

import math

from solvers._costs import COST_PER_SECOND
from solvers._methods.engine import CostModel

_OPTIMISM = 2
"""Krylov methods slow down after their first steps, and take about this many times the forecast."""
_TRUSTED_FORECAST, _BOLDNESS = COST_PER_SECOND / 10, 8
"""A forecast is capped at the larger of 0.1 s and this many times the cost so far, because the rate
on a plateau forecasts no end."""
_FIRST_REVIEWS = 4, 24
"""The fewest and most steps before the first review, which is due after 1/16 of the budget."""
_MOST_BUDGETS = 2
"""Whatever its forecast, an iteration pauses once it has spent this many times its budget."""
_ERRATIC_STEPS = 200
"""An erratic method is not judged by its rate before this many steps, or half of its budget."""


class Forecast:
    """The expected cost of the rest of an iteration, reviewed each time its steps have doubled."""

    def __init__(self, costs: CostModel, remaining: float) -> None:
        """`remaining` is the factor by which the residual must yet fall."""
        self._step_cost, self._reviewed, self._rest = costs.step_cost, (0, remaining), 0.0
        self._grace = _ERRATIC_STEPS * costs.is_erratic

    def steps_to_review(self, budget: float, steps: int) -> float:
        return max(self._review_step(budget) - steps, 1) if budget < math.inf else math.inf

    def _review_step(self, budget: float) -> float:
        affordable, (fewest, most) = budget / self._step_cost, _FIRST_REVIEWS
        step = 2 * self._reviewed[0] or min(max(affordable / 16, fewest), most)
        return math.ceil(min(step, _MOST_BUDGETS * affordable))

    def review(self, budget: float, steps: int, remaining: float, steps_left: int) -> None:
        if budget == math.inf or steps < self._review_step(budget):
            return
        (then, earlier), self._reviewed, self._rest = self._reviewed, (steps, remaining), 0.0
        if 0 < remaining < 1 and earlier > 0:
            rate = (math.log(remaining) - math.log(earlier)) / (steps - then)
            needed = _OPTIMISM * -math.log(remaining) / rate if rate > 0 else math.inf
            trusted = max(_BOLDNESS * steps * self._step_cost, _TRUSTED_FORECAST)
            self._rest = min(needed * self._step_cost, trusted) if needed <= steps_left else trusted

    def exceeds(self, budget: float, steps: int) -> bool:
        spent = steps * self._step_cost
        is_judged = steps >= self._grace or spent >= budget / 2
        return max(self._rest * is_judged, spent / _MOST_BUDGETS) >= budget
