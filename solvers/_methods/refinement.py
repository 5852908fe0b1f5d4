"""The engines that work with a factorisation: iterative refinement, and CG with a factored G."""

import math
from abc import abstractmethod

import numpy as np

from solvers._kernels import products
from solvers._kernels.lanes import aligned_zeros
from solvers._methods.engine import (
    PYTHON_STEP_COST,
    CostModel,
    Origin,
    Plan,
    PythonEngine,
    unchanged,
)
from solvers._methods.factors.gram import Gram
from solvers._methods.factors.inverse import Direct, Gap, Inverse
from solvers._problem.matrix import norm, reciprocal
from solvers._problem.work import krylov_step_work
from solvers._types import EPSILON, Floats

_LEAST_GAIN = 0.05
"""A round of CG goes at least this far, even where rounding may already have spoilt it."""


def plan(inverse: Inverse) -> Plan:
    A = inverse.A
    costs = CostModel(2 * A.pass_cost + PYTHON_STEP_COST, sweep=1)
    if isinstance(inverse, Direct):
        return Plan(
            lambda: _Refinement(inverse),
            costs,
            unchanged,
            inverse=inverse,
            setup_work=inverse.setup_work,
        )
    assert isinstance(inverse, Gram)
    engine = TallCG if inverse.tall else _WideCG
    return Plan(
        lambda: engine(inverse),
        costs,
        A.normal_times,
        inverse=inverse,
        setup_work=inverse.setup_work,
    )


class FactoredEngine(PythonEngine):
    _unit = 1.0

    @abstractmethod
    def _gap(self) -> Gap: ...

    def gap(self) -> Gap:
        """At the origin of the last restart."""
        return Gap(*(self._unit * part for part in self._gap()))


class _Refinement(FactoredEngine):
    def __init__(self, inverse: Direct) -> None:
        self._inverse = inverse

    def restart(self, origin: Origin) -> float:
        self._step, self._distance = self._inverse.solve(-origin.residual)
        self._z, self._unit = np.zeros(self._step.size), origin.unit
        return self._distance**2

    def _gap(self) -> Gap:
        return Gap(self._distance, norm(self._step))

    def step(self, low: float) -> bool:
        self._z = self._step
        return True

    def work(self, steps: int) -> float:
        return steps * self._inverse.solve_work

    def correction(self) -> Floats:
        return self._z


class _CG(FactoredEngine):
    """On MᵀM y = right side. Each restart begins anew, as the refinement of the last round."""

    def __init__(self, G: Gram) -> None:
        self._G, self._A = G, G.A

    def work(self, steps: int) -> float:
        return steps * (krylov_step_work(self._A, normal=True) + self._G.solve_work)

    def _begin(self, right_side: Floats) -> None:
        self._right_side = right_side
        self._direction = self._G.solve(right_side)
        self._square = max(float(right_side @ self._direction), 0.0)
        self._z = np.zeros(self._A.shape[1])
        # The recurrence loses touch with the true residual after a fall by ε·κ.
        attainable = min(EPSILON * self._G.sensitivity, _LEAST_GAIN)
        self._attainable = attainable**2 * self._square

    def _turn(self, image: Floats, curvature: float) -> float:
        """Given MᵀM times the direction, find the next one. Return the step along this one."""
        alpha = self._square / curvature if curvature > 0 else 0.0
        self._right_side = self._right_side - alpha * image
        scaled = self._G.solve(self._right_side)
        square = max(float(self._right_side @ scaled), 0.0) if alpha else 0.0
        self._direction = scaled + square / (self._square or 1) * self._direction
        self._square = square
        return alpha


class TallCG(_CG):
    """The correction solves AᵀA z = −Aᵀr."""

    def __init__(self, G: Gram) -> None:
        super().__init__(G)
        self._first_step = G.first_step
        self._image = aligned_zeros(G.lengths.size)

    def restart(self, origin: Origin) -> float:
        self._residual, self._unit = origin.residual, origin.unit
        if self._first_step:
            self._z = np.zeros(origin.x.size)
            return math.inf
        self._begin(-self._gradient())
        return self._square

    def _gradient(self) -> Floats:
        return self._A.accurate_transposed_times(self._residual)

    def _first_residual(self) -> Floats:
        return self._residual

    def _curvature(self, direction: Floats) -> tuple[Floats, float]:
        """AᵀAd and ‖Ad‖²."""
        A = self._A
        return self._image, products.normal_product(A.rows, A.shape[0], direction, self._image)

    def _gap(self) -> Gap:
        gradient = norm(self._right_side * reciprocal(self._G.lengths))
        return Gap(math.sqrt(self._square), norm(self._G.null.remove(self._direction)), gradient)

    def step(self, low: float) -> bool:
        if self._first_step:
            self._z, self._first_step = self._first_step(-self._first_residual()), None
            return True
        direction = self._direction
        self._z += self._turn(*self._curvature(direction)) * direction
        return not self._square > max(low, self._attainable)

    def correction(self) -> Floats:
        return self._G.null.remove(self._z)


class _WideCG(_CG):
    """The correction is Aᵀy with AAᵀy = −r, for the part of r in the range of A (Craig)."""

    def restart(self, origin: Origin) -> float:
        self._unit = origin.unit
        # G⁻¹ scales as 1/‖A‖², and so would its square as ‖z‖². This keeps that in range.
        self._size = float(self._G.lengths.max()) or 1.0
        self._begin(-self._G.null.remove(origin.residual) * self._size)
        return self._estimate()

    def _estimate(self) -> float:
        return (norm(self._right_side) / self._size) ** 2

    def _gap(self) -> Gap:
        return Gap(math.sqrt(self._estimate()), math.sqrt(self._square) / self._size)

    def step(self, low: float) -> bool:
        move = self._A.transposed_times(self._direction)
        self._z += self._turn(self._A.times(move), float(move @ move)) / self._size * move
        return not (self._estimate() > low and self._square > self._attainable)

    def correction(self) -> Floats:
        return self._z
