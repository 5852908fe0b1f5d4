"""When factors leave the rank of A in doubt, and which of two answers is then the better."""

import math

from solvers._costs import COST_PER_SECOND
from solvers._methods.factors.reference import NO_GAP, Reference, Truncated
from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR, Point, Side
from solvers._result import Status
from solvers._run.criteria.growth import SIMILAR
from solvers._run.outcome import Outcome, Producer
from solvers._run.run import Run
from solvers._types import EPSILON

_SLACK = 0.02
"""Two residuals count as equal within this share."""
_ESTIMATE_ERROR = 10
"""A condition number from factors, or a rounding error, may be off by this factor."""
_DENSE = "qr", "svd"


def leaves_rank_in_doubt(side: Side, outcome: Outcome, reference: Reference | None) -> bool:
    """Whether a solution of another rank might have a clearly smaller residual."""
    inverse, point, A = outcome.source.inverse, outcome.point, side.problem.A
    if outcome.source.method == "active_set" and outcome.status is Status.LEAST_SQUARES:
        # The way back from a long x may lead along the directions that count as null.
        return outcome.cutoff * norm(side.problem.lengths * point.x) > _SLACK * point.value
    is_fit = outcome.status in (Status.PRECISION_FLOOR, Status.LEAST_SQUARES)
    if not (inverse and reference and is_fit):
        return False
    if A.sparse and inverse.name not in _DENSE and reference.work > COST_PER_SECOND:
        return False  # A large sparse system that has an answer stays sparse.
    if point.value <= NEAR_FLOOR * side.rounding(side.start.x):
        return False
    if inverse.name == "svd":  # Its cutoff is far above the reference's.
        return True
    nearness = inverse.condition * reference.cutoff
    if inverse.rank < min(A.shape) and not nearness < NO_GAP:
        return True
    is_too_weak = not _ESTIMATE_ERROR * nearness < 1
    return is_too_weak and _ESTIMATE_ERROR * side.rounding(point.x) > _SLACK * point.value


def best_claim(run: Run, point: Point, found: Truncated) -> Outcome | None:
    """The claim for the reference's x or a better one, or None if the run's own answer stands.

    An x is judged by its residual plus its rounding error, so that none gains by its size.
    """
    side, reserve, source = run.side, run.reserve, Producer("direct", Reference.name)
    rounding = side.rounding(point.x, exact=True)
    if reserve and reserve.status.solved:
        own, own_rounding = reserve.point, side.rounding(reserve.point.x, exact=True)
        is_longer = own_rounding > SIMILAR * rounding
        # A far longer x must be better, and any other need only be about as good.
        to_beat = (1 if is_longer else 1 + _SLACK) * point.value
        if (at_most := own.value + own_rounding) <= to_beat + _ESTIMATE_ERROR * rounding:
            owes_floor_to_length = is_longer and point.value <= SIMILAR * at_most
            is_demoted = owes_floor_to_length and reserve.status is Status.PRECISION_FLOOR
            return reserve._replace(status=Status.LEAST_SQUARES, gap=0.0) if is_demoted else None
    condition = found.largest / found.least if found.least else 1.0
    lever = point.value / (found.least * norm(point.x) or math.inf)
    error = EPSILON * condition * (1 + lever)
    met = None if reserve else run.least
    if met and met.value + side.rounding(met.x, exact=True) < point.value:
        point, error = side.evaluate(met.x), math.inf
    at_floor = point.value <= side.allowance(point.x, exact=True)
    status = Status.PRECISION_FLOOR if at_floor else Status.LEAST_SQUARES
    # Without scaling, even the whole of a short column may have been dropped.
    return Outcome(status, point, source, cutoff=1.0, error_estimate=error)
