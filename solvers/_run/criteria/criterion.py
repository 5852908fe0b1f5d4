"""The protocol of a stopping criterion, what it is shown, and how several of them combine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from solvers._problem.norms import norm
from solvers._result import Status
from solvers._run.criteria.goal import Goal
from solvers._types import Floats

SHORTEST_PROOF = 20
"""The fewest steps that a proof by CG is tried with, because CG settles nothing in fewer."""
_LONG_AFTER = 4
"""A run that has not moved by this many times its length is stalled by every test."""


class Assessment(NamedTuple):
    """The outcome of a check: a status that ends the iteration, or else how far it has come."""

    status: Status | None
    residual: float = math.nan
    remaining: float = 1.0
    """The factor by which the residual must yet fall before the status can change."""
    achieved: float = 1.0
    """The factor by which the residual has fallen so far."""
    least_residual: Floats | None = None
    """With `inconsistent`, a part of every residual that no x can remove."""
    gap: float = 0.0
    """With `least_squares`, an estimate of the root of value(x)² − value(x*)²."""
    floor: float = 0.0
    """The rounding error of the residual, once a criterion has found it."""
    error_estimate: float | None = None
    objection: str | None = None
    """With `maxiter`, why the iteration can do no better."""


class Iterate(NamedTuple):
    """The unknowns after k steps of an iteration, with their true residual and its norm."""

    k: int
    x: Floats
    residual: Floats
    size: float
    is_last: bool = False
    """Whether x will improve no further, so that a proof is worth trying now."""
    waits_for_stall: bool = True
    """Whether a residual must have stalled before it is compared with the least one. That saves a
    proof, but makes the step of the answer depend on when the earlier checks were made."""


@dataclass(frozen=True)
class Course:
    """What the criteria know of an iteration when it starts."""

    goal: Goal
    first: Iterate
    step_cost: float
    sweep: int
    """The steps in which the method gets to see the whole system."""
    out_of_time: Callable[[], bool]
    witness: "Witness | None" = None
    """Given for a method whose iterates can move along a null space."""


Witness = Callable[[Iterate], Floats]
"""A function that finds, by other means, an x that is no longer than its residual requires."""


class Criterion:
    """One reason to end an iteration."""

    def at_start(self, so_far: Assessment) -> Assessment:
        """Add what this criterion knows of the way that lies ahead."""
        return so_far

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        """Claim a status, or pass on what the earlier criteria have found, with any changes."""
        raise NotImplementedError


class Criteria:
    """Criteria that are asked in turn, until one of them claims a status."""

    def __init__(self, members: Sequence[Criterion]) -> None:
        self._members = members

    def at_start(self) -> Assessment:
        found = Assessment(None)
        for criterion in self._members:
            found = criterion.at_start(found)
        return found

    def assess(
        self, k: int, x: Floats, residual: Floats, *, waits_for_stall: bool = True
    ) -> Assessment:
        return self._ask(Iterate(k, x, residual, norm(residual), False, waits_for_stall))

    def assess_last(
        self, k: int, x: Floats, residual: Floats, *, waits_for_stall: bool = True
    ) -> Assessment:
        """Assess an x that will improve no further, and so counts as stalled."""
        latest = self.assess(k, x, residual, waits_for_stall=waits_for_stall)
        later = _LONG_AFTER * (k + x.size + SHORTEST_PROOF)
        last = Iterate(later, x, residual, norm(residual), True, waits_for_stall)
        return latest if latest.status else self._ask(last)

    def _ask(self, now: Iterate) -> Assessment:
        found = Assessment(None)
        for criterion in self._members:
            if (found := criterion.assess(now, found)).status:
                break
        return found
