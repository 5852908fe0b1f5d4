"""Whether x has grown without lowering its residual, as it does along a null space."""

from solvers._problem.norms import norm
from solvers._run.criteria.criterion import Course, Iterate
from solvers._types import Floats

_NULL_CURVATURE = 1e-11
"""A direction with less curvature, relative to the diagonal, counts as in the null space."""
_IDLE_GROWTH = 100
"""If x has grown by this factor since the residual last halved, it has moved in a null space."""


class Growth:
    def __init__(self, course: Course, *, is_semidefinite: bool) -> None:
        self._A, self._first, self._is_semidefinite = course.goal.A, course.first, is_semidefinite
        self._x_at_halving = course.first.x
        self._examined: tuple[Floats | None, bool] = None, False

    def note_progress(self, now: Iterate) -> None:
        self._x_at_halving = now.x

    def sound_iterate(self, now: Iterate) -> Floats:
        """x, or an earlier one if x has grown until any residual looks like its rounding error."""
        x, x0 = now.x, self._first.x
        if self.has_run_off(now):
            return x0
        if x is self._x_at_halving:
            return x
        moved = norm(self._x_at_halving - x0)
        grew_idly = moved > 0 and norm(x - x0) > _IDLE_GROWTH * moved
        return self._x_at_halving if grew_idly else x

    def has_run_off(self, now: Iterate) -> bool:
        """Whether x has moved along the null space of a semidefinite A, finding no solution."""
        if not self._is_semidefinite:
            return False
        if now.x is not self._examined[0]:
            direction = now.x - self._first.x
            length = norm(direction) or 1.0
            direction /= length
            curvature = (direction @ now.residual - direction @ self._first.residual) / length
            scale = (self._A.diagonal * direction) @ direction
            self._examined = now.x, bool(abs(curvature) < _NULL_CURVATURE * scale)
        return self._examined[1]
