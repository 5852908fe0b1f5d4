"""What the rest of an iteration is expected to cost, from its rate so far."""

import math

from solvers._costs import (
    BOLDNESS,
    ERRATIC_STEPS,
    FIRST_REVIEWS,
    MOST_BUDGETS,
    OPTIMISM,
    TRUSTED_FORECAST,
)
from solvers._methods.engine import CostModel


class Forecast:
    """The expected cost of the rest of an iteration, reviewed each time its steps have doubled."""

    def __init__(self, costs: CostModel, remaining: float) -> None:
        """`remaining` is the factor by which the residual must yet fall."""
        self._step_cost, self._reviewed, self._rest = costs.step_cost, (0, remaining), 0.0
        self._grace = ERRATIC_STEPS * costs.is_erratic

    def steps_to_review(self, budget: float, steps: int) -> float:
        return max(self._review_step(budget) - steps, 1) if budget < math.inf else math.inf

    def _review_step(self, budget: float) -> float:
        affordable, (fewest, most) = budget / self._step_cost, FIRST_REVIEWS
        step = 2 * self._reviewed[0] or min(max(affordable / 16, fewest), most)
        return math.ceil(min(step, MOST_BUDGETS * affordable))

    def review(self, budget: float, steps: int, remaining: float, steps_left: int) -> None:
        if budget == math.inf or steps < self._review_step(budget):
            return
        (then, earlier), self._reviewed, self._rest = self._reviewed, (steps, remaining), 0.0
        if 0 < remaining < 1 and earlier > 0:
            rate = (math.log(remaining) - math.log(earlier)) / (steps - then)
            needed = OPTIMISM * -math.log(remaining) / rate if rate > 0 else math.inf
            trusted = max(BOLDNESS * steps * self._step_cost, TRUSTED_FORECAST)
            self._rest = min(needed * self._step_cost, trusted) if needed <= steps_left else trusted

    def exceeds(self, budget: float, steps: int) -> bool:
        spent = steps * self._step_cost
        is_judged = steps >= self._grace or spent >= budget / 2
        return max(self._rest * is_judged, spent / MOST_BUDGETS) >= budget
