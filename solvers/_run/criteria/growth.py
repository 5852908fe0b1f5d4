"""Which x a rounding floor may rest on. One that has grown without need is no evidence."""

from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR
from solvers._run.criteria.criterion import Course, Iterate
from solvers._types import Floats

SIMILAR = 10
"""Two residuals, or the lengths of two x, count as alike within this factor."""
RUN_OFF = "its x has grown along a null space of A"
_NULL_CURVATURE = 1e-11
"""A direction with less curvature, relative to the diagonal, counts as in the null space."""


class Growth:
    """A record of the shortest x that are known to reach about the present residual.

    A long x has a large rounding error, behind which any residual can hide. If a far shorter x
    does about as well, the rest of the length lies in a null space.
    """

    def __init__(self, course: Course, *, is_semidefinite: bool) -> None:
        self._course, self.is_semidefinite = course, is_semidefinite
        self._known = [(course.first.size, norm(course.first.x), course.first.x)]
        self._examined: tuple[Floats | None, bool] = None, False
        self._witness: Floats | None = None

    def note(self, now: Iterate) -> None:
        if now.size < self._known[-1][0] / 2:
            self._known = [one for one in self._known if one[0] <= SIMILAR * now.size]
            self._known.append((now.size, norm(now.x), now.x))

    def sound_iterate(self, now: Iterate) -> Floats:
        """x, or a far shorter one with a residual like that of x."""
        if self._is_flat(now):
            return self._course.first.x
        rivals = [(length, x) for size, length, x in self._known if size <= SIMILAR * now.size]
        rivals += [] if self._witness is None else [(norm(self._witness), self._witness)]
        length, shortest = min(rivals, key=lambda rival: rival[0], default=(0.0, now.x))
        return shortest if SIMILAR * length < norm(now.x) else now.x

    def has_run_off(self, now: Iterate) -> bool:
        """Whether x has moved far along a null space."""
        return self._is_flat(now) or self.is_refuted(now)

    def is_refuted(self, now: Iterate) -> bool:
        """Whether another method has shown that x need not be nearly so long."""
        return self._witness is not None and SIMILAR * norm(self._witness) < norm(now.x)

    def question(self, now: Iterate, unaided_floor: float) -> None:
        """Seek a shorter x, before a status rests on more rounding than x0 and b account for."""
        witness = self._course.witness
        if witness and self._witness is None and now.size > NEAR_FLOOR * unaided_floor:
            self._witness = witness(now)

    def _is_flat(self, now: Iterate) -> bool:
        """Whether a semidefinite A has no curvature along the way from x0 to x."""
        if not self.is_semidefinite:
            return False
        if now.x is not self._examined[0]:
            first = self._course.first
            direction = now.x - first.x
            length = norm(direction) or 1.0
            direction /= length
            curvature = (direction @ now.residual - direction @ first.residual) / length
            scale = (self._course.goal.A.diagonal * direction) @ direction
            self._examined = now.x, bool(abs(curvature) < _NULL_CURVATURE * scale)
        return self._examined[1]
