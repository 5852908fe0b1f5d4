"""The criterion for the quantile rule, which leaves far-off equations out of the tolerance."""

import numpy as np

from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR
from solvers._result import Status
from solvers._run.certificate import determines_the_rest
from solvers._run.criteria.criterion import Assessment, Course, Criterion, Iterate
from solvers._run.criteria.residual import RoundingFloor

_OUTLYING = 1e4
"""An equation this many times farther than the quantile is corrupted, not just slow."""


class Inliers(Criterion):
    """The equations that are not far off meet the tolerance, or are at their floor."""

    def __init__(self, course: Course, floor: RoundingFloor, quantile: float) -> None:
        self._goal, self._floor, self._quantile = course.goal, floor, quantile

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        A, residual, distances = self._goal.A, now.residual, self._goal.distances(now.residual)
        typical = np.quantile(distances, self._quantile, method="lower")
        inliers = np.where(A.row_squares == 0, residual == 0, distances <= _OUTLYING * typical)
        if norm(residual[inliers]) > self._goal.target(inliers):
            progress = self._floor.assess(now, so_far, inliers)
            if not progress.status or now.size <= NEAR_FLOOR * progress.floor:
                return progress
        # Equations that alone carry a direction stay far off too, and the rule never takes them.
        contradicted = determines_the_rest(A, inliers)
        return Assessment(Status.OUTLIERS_REJECTED if contradicted else Status.MAXITER)
