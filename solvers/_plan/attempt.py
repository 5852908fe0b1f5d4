"""An entry of a plan, and the findings that decide whether it runs."""

import math
from enum import Enum
from typing import NamedTuple

from solvers._methods.factors.options import Factorisation
from solvers._methods.factors.reference import Reference
from solvers._plan.resources import Iterative, Joint, Projected


class Finding(Enum):
    """What an attempt has shown, on which later ones may depend."""

    SINGULAR = "A may have a null space"
    NO_SOLUTION = "the system has no solution"
    DIVERGED = "the method diverged or broke down"
    BOUNDS_BIND = "the optimum without bounds lies outside them"
    OUTLIERS = "a method that rejects outliers has ended without an answer"
    RANK = "the rank of A is in doubt"
    DOUBT = "long rows may hide an error in x"
    STRAYED = "conjugate momentum strayed; if there is no solution, pass damp or use cd_ls"


class Attempt(NamedTuple):
    """An iteration, or a factorisation with refinement. Costs are in dense multiply-adds."""

    means: Iterative | Projected | Joint | Factorisation | Reference
    budget: float = math.inf
    """The cost of the next attempt. An iteration pauses once it is expected to cost more."""
    patience: float = math.inf
    """An iteration gives up after spending this much without halving its residual."""
    only_if: Finding | None = None
    unless: tuple[Finding, ...] = ()
    needs_full_rank: bool = False
    """Whether the attempt would find the wrong solution if there are many."""
    deflates: bool = False
    """Whether the attempt first takes the least residual off b, leaving a consistent system."""
    settles_rank: bool = False
    """Whether the attempt has the last word once the rank is in doubt. No other runs then."""
    is_rival: bool = False
    """Whether this iteration may start while another is paused. A non-rival waits for it to end."""

    @property
    def names(self) -> tuple[str, str | None]:
        """The method and the preconditioner, as a result names them."""
        if isinstance(means := self.means, Iterative):
            return means.method.name, means.settings.preconditioner
        return names_of(means.name)


def names_of(factors: str) -> tuple[str, str | None]:
    """The method and the preconditioner for factors of this name.

    A bounded method has a name of its own. Other factors serve "direct" or "cg_ls".
    """
    if factors in ("block_pivoting", "active_set", "projected_cg"):
        return factors, None
    if factors == Joint.name:
        return "cg", "rp_cholesky"
    return "cg_ls" if factors in ("normal", "sketch") else "direct", factors
