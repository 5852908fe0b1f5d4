"""The warnings about a result: why its x may be wrong or inexact, and what to try."""

from collections.abc import Sequence

from scipy.linalg import LinAlgWarning

from solvers._checks import warn_caller
from solvers._methods.factors.reference import NO_GAP
from solvers._problem.matrix import Matrix
from solvers._problem.problem import MEANINGFUL_FLOOR, NEAR_FLOOR, Side
from solvers._result import Status
from solvers._run.outcome import Outcome
from solvers._types import EPSILON

_LIMITED_BY_ROUNDING = Status.PRECISION_FLOOR, Status.LEAST_SQUARES, Status.MAXITER
_FITS = Status.CONVERGED, Status.PRECISION_FLOOR, Status.LEAST_SQUARES
_ILL = 1e7
"""From about this condition number on, the rounding of a noisy fit can exceed ‖x‖."""
_STEEP = 1e10
"""From this condition number on, a steep spectrum can have gone on below the cutoff."""


def doubt_about(outcome: Outcome, side: Side) -> str | None:
    if outcome.doubt:
        return outcome.doubt
    A, misfit = side.problem.A, outcome.point.misfit
    is_high = (
        0 < MEANINGFUL_FLOOR * side.b_size < misfit and outcome.status is Status.PRECISION_FLOOR
    )
    if is_high and side.x0.any() and misfit <= NEAR_FLOOR * side.rounding(side.start.x):
        return (
            f"x0 is so large that rounding leaves a residual of {misfit:.1e}, where "
            f"the norm of b is {side.b_size:.1e}. Pass a smaller x0, or none"
        )
    if outcome.status in _LIMITED_BY_ROUNDING and A.epsilon > A.stated_epsilon:
        return (
            f"The products with A are exact only to about {A.epsilon:.0e}, as in single precision, "
            "and that limits the accuracy of x. Compute every part of A in float64, or give A the "
            "dtype float32 to accept this"
        )
    if outcome.status in _FITS and _has_no_digit(outcome, A):
        if A.is_kernel:
            return (
                "The kernel matrix is so near to singular that x may have no correct digit. Raise "
                "its shift, which KernelRidge calls alpha"
            )
        return (
            "A is so ill-conditioned that x may have no correct digit. If some rows are far longer "
            "than the rest, shorten them. Otherwise pass damp, such as 1e-8 times the norm of A, "
            "or use a better conditioned basis"
        )
    return None


def _has_no_digit(outcome: Outcome, A: Matrix) -> bool:
    """Whether factors put the error above ‖x‖, and not just because x is about 0."""
    source = outcome.source
    if source.preconditioner in ("svd", "lstsq"):  # Finer factors have failed, or are in doubt.
        return True
    if not (inverse := source.inverse):
        return False
    # The estimate leaves out directions that were dropped, which matter unless there is a gap.
    has_dropped = inverse.rank < min(A.shape)
    least = 1 if not has_dropped else NO_GAP if inverse.condition < _STEEP else EPSILON * _STEEP
    return (
        inverse.condition > _ILL
        and (outcome.error_estimate or 0) >= least
        and bool(outcome.point.x.any())
    )


def warn_of(doubts: Sequence[str | None]) -> None:
    """Warn once of each doubt among the right-hand sides, at the line that called the solver."""
    for doubt in dict.fromkeys(filter(None, doubts)):
        share = f" (for {doubts.count(doubt)} of {len(doubts)} right-hand sides)" * (
            len(doubts) > 1
        )
        warn_caller(doubt + share, LinAlgWarning)
