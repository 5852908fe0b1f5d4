"""One method's turn in a run. A named method is a single stage, and "auto" may have several."""

import math
from dataclasses import dataclass
from functools import cached_property

from solvers._methods.engine import Plan
from solvers._methods.support import check_support
from solvers._methods.table import Method
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._result import Status

_FAILURES = frozenset({Status.DIVERGED, Status.INCONSISTENT, Status.MAXITER})


@dataclass(frozen=True)
class Stage:
    A: Matrix
    method: Method
    settings: Settings
    follows: frozenset[Status] = _FAILURES
    """Unless it is the first, the stage runs only if the one before ended so."""
    patience: float = math.inf
    """It gives up after this many passes' worth of work that does not halve the residual."""

    @cached_property
    def plan(self) -> Plan:
        check_support(self.method, self.A, self.settings)
        return self.method._plan(self.A, self.settings)

    @property
    def patience_in_steps(self) -> float:
        return self.patience * self.A.pass_cost / self.plan.costs.step_cost
