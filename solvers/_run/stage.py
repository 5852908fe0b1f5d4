"""One method's turn in a run. A named method is a single stage, and "auto" may have several."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from solvers._methods import refinement
from solvers._methods.engine import Plan
from solvers._methods.factors.inverse import Inverse
from solvers._methods.support import check_support
from solvers._methods.table import Method
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings


@dataclass(frozen=True)
class Stage:
    A: Matrix
    method: Method
    settings: Settings
    inverse: Inverse | None = None
    """The factorisation to work with, if it has been chosen already."""
    patience: float = math.inf
    """It gives up after this many passes' worth of work that does not halve the residual."""
    rival: Callable[[float], bool] | None = None
    """Given a forecast of the work that remains, whether another stage is ready for less."""
    first_review: int = 0
    """The step at which the rival is first asked."""

    @cached_property
    def plan(self) -> Plan:
        if self.inverse:
            return refinement.plan(self.inverse)
        check_support(self.method, self.A, self.settings)
        streams = self.A.on_disk and self.method.name == "kaczmarz"  # It then caches nothing.
        factored = self.settings.preconditioner is not None
        settings = replace(self.settings, memory=0) if streams and not factored else self.settings
        return self.method._plan(self.A, settings)

    @property
    def patience_in_steps(self) -> float:
        return self.patience * self.A.pass_cost / self.plan.costs.step_cost
