"""The verdict on a claim, on the caller's own problem.

Whichever method found x, its claim stands only if the objective bears it out. No allowance for
rounding grows without limit, and an answer is never worse than an x that the run has met.
"""

import math

from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR, Point, Side
from solvers._result import Status
from solvers._run.outcome import Met, Outcome

_GAP_SHARE = 1e-3
"""A gap of this share of the objective's value leaves that value right to six digits."""
_VANISHED = 1e-8
"""With b = 0, an x at its floor that has shrunk by this factor is the solution 0."""


def verdict(side: Side, claim: Outcome, least: Met | None) -> Outcome:
    """The outcome as it stands after the check. `least` is the best x that the run has met."""
    status, point = claim.status, claim.point
    if status is Status.ACCURATE or claim.objection:
        return claim
    if side.is_met(point.x, point.misfit):
        return claim if status is Status.CONVERGED else claim._replace(status=Status.CONVERGED)
    if status is Status.PRECISION_FLOOR and _has_vanished(side, point):
        return claim._replace(status=Status.CONVERGED, point=side.evaluate(0 * point.x))
    objection = None
    if status is Status.CONVERGED:
        objection = "its residual is above the tolerance"
    elif status is Status.PRECISION_FLOOR:
        objection = _not_at_floor(side, point) or _not_the_best(side, point, least)
    elif status is Status.LEAST_SQUARES:
        objection = _not_optimal(side, claim) or _not_the_best(side, point, least)
    return claim._replace(status=Status.MAXITER, objection=objection) if objection else claim


def allowed_gap(side: Side, value: float, allowance: float) -> float:
    """The most that the root of value(x)² − value(x*)² may be, for an x that is called optimal."""
    problem = side.problem
    asked = problem.objective.tolerated_gap(problem.tolerance.rtol)
    return allowance + max(_GAP_SHARE, asked) * value


def _has_vanished(side: Side, point: Point) -> bool:
    is_homogeneous = not side.b_size and side.problem.objective.room(point.x) is None
    return is_homogeneous and norm(point.x) <= _VANISHED * norm(side.start.x)


def _not_at_floor(side: Side, point: Point) -> str | None:
    if side.hides_violation(point.x, point.misfit):
        return "its x plainly violates an inequality"
    for exact in (False, True):  # The inexact floor needs no pass over A.
        if point.value <= side.allowance(point.x, exact=exact):
            return None
    return "its x is too large for its residual to be judged"


def _not_optimal(side: Side, claim: Outcome) -> str | None:
    point = claim.point
    if side.problem.tolerance.gtol and side.gradient_to_go(point, math.inf) >= 1:
        return None
    slope = norm(side.slopes(point)) / math.sqrt(point.x.size)
    for exact in (False, True):
        allowance = side.allowance(point.x, exact=exact)
        is_flat = slope <= 2 * claim.gap + allowance + claim.cutoff * point.value
        if is_flat and claim.gap <= allowed_gap(side, point.value, allowance):
            return None
    return "its x cannot be shown to be the optimum"


def _not_the_best(side: Side, point: Point, least: Met | None) -> str | None:
    """An objection if an earlier x has a lower value by more than its rounding error, or None."""
    for earlier in (side.start, least):
        if earlier is None or point.value <= earlier.value:
            continue
        rounding = NEAR_FLOOR * side.rounding(earlier.x, exact=True)
        if (
            not point.value
            <= math.hypot(earlier.value, allowed_gap(side, earlier.value, 0)) + rounding
        ):
            return "its x is worse than one that the run had met"
    return None
