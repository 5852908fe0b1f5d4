"""How an attempt has ended, for one right-hand side."""

from typing import NamedTuple

from solvers._momentum import Gamma
from solvers._plan.attempt import Finding
from solvers._problem.problem import Point
from solvers._result import Status
from solvers._rules import Quantile, Rule
from solvers._types import Floats


class Conditioning(NamedTuple):
    """What factors have shown of A. An outcome keeps this, so that the factors can be dropped."""

    name: str
    rank: int
    condition: float


class Producer(NamedTuple):
    """The method and the settings that produced an x, as the result names them."""

    method: str
    preconditioner: str | None = None
    rule: Rule | None = None
    gamma: Gamma = 0.0
    omega: float = 1.0
    inverse: Conditioning | None = None

    @property
    def rejects_outliers(self) -> bool:
        """Whether the method ignores far-off equations, and so seeks no least residual."""
        return isinstance(self.rule, Quantile)


class Outcome(NamedTuple):
    """The status that an attempt claims for its last x, with the evidence for it."""

    status: Status
    point: Point
    source: Producer
    gap: float = 0.0
    """With `least_squares`, an estimate of the root of value(x)² − value(x*)²."""
    cutoff: float = 0.0
    """With unit columns, the method may have overlooked a direction that is weaker than this."""
    error_estimate: float | None = None
    objection: str | None = None
    """Why x is no answer, although the attempt can do no better."""
    doubt: str | None = None
    """Why x may be wrong although it is an answer, and what to try."""

    def is_left_for(self, finding: Finding) -> bool:
        """Whether this finding is the objection."""
        return self.objection is not None and self.objection == finding.value


class Met(NamedTuple):
    """An x that a run has passed through."""

    value: float
    misfit: float
    x: Floats
    source: Producer
