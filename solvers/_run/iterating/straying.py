"""When an iteration gives up conjugate momentum, because it may be following noise in b."""

from solvers._methods.catalogue.table import Method
from solvers._methods.engine import Engine
from solvers._methods.sampled.assembly import SampledEngine
from solvers._plan.attempt import Finding
from solvers._result import Status
from solvers._run.criteria.goal import Goal
from solvers._run.outcome import Outcome
from solvers._types import Floats

_PLAIN_SHARE = 1 / 4
"""The share of the budget that the plain method gets if the search has gone astray."""


class Straying:
    """A watch on the engine's search. It finds nothing if the engine has none."""

    def __init__(self, engine: Engine, method: Method, goal: Goal) -> None:
        self._searcher = engine.searcher if isinstance(engine, SampledEngine) else None
        self._counts_steps = goal.counts_steps
        has_solution = method.finds_least_squares or goal.objective.has_one_answer
        self._may_give_up = bool(self._searcher) and not (has_solution or goal.counts_steps)

    def review_step(self, k: int, last_step: int) -> int:
        """The step at which to ask `is_astray`, in a budget that lasts from step k."""
        return last_step - int((last_step - k) * _PLAIN_SHARE) * self._may_give_up

    def is_astray(self) -> bool:
        return bool(self._may_give_up and self._searcher and self._searcher.is_astray())

    def has_failed(self, claim: Outcome) -> bool:
        """Whether the plain method should take over from an iteration that has ended so."""
        if self._searcher and claim.status in (Status.DIVERGED, Status.INCONSISTENT):
            return True
        has_met_noise = claim.is_left_for(Finding.STRAYED)
        return claim.status is Status.MAXITER and (has_met_noise or self.is_astray())

    def best(self, claim: Outcome) -> Floats | None:
        """The best unknowns between the checks, if the result may be another x than the last."""
        is_last_wanted = claim.status.solved or (self._counts_steps and not self.has_failed(claim))
        return self._searcher.best() if self._searcher and not is_last_wanted else None
