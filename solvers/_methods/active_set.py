"""A small damped problem with bounds, by SciPy's active-set method (Stark and Parker, 1995)."""

import math

import numpy as np

from solvers._kernels.cache import load_library
from solvers._methods.engine import CostModel, Origin, Plan, PythonEngine, unchanged
from solvers._methods.factors.triangle import Householder
from solvers._problem.damping import Bounds
from solvers._problem.matrix import Matrix, norm
from solvers._problem.settings import Settings
from solvers._problem.work import qr_work
from solvers._types import EPSILON, Floats

_CHANGES_PER_UNKNOWN = 10


def prepare(A: Matrix, settings: Settings) -> Plan:
    """A is the stacked form. Its triangle stands for it, with unit columns."""
    A.check_entries()
    bounds = settings.bounds
    assert bounds
    free = np.flatnonzero(bounds[0] < bounds[1])
    lengths = np.sqrt(A.column_squares[free])
    factors = Householder(np.asfortranarray(A.dense()[:, free] / lengths))
    return Plan(
        lambda: _Engine(factors, free, lengths, bounds),
        CostModel(float(A.shape[1]) ** 4 + A.pass_cost, sweep=1, overhead=1e10),
        unchanged,
        setup_work=qr_work(*A.shape),
    )


class _Engine(PythonEngine):
    """A step solves the whole problem for its correction, so a second one refines the first."""

    def __init__(
        self, factors: Householder, free: np.ndarray, lengths: Floats, bounds: Bounds
    ) -> None:
        self._factors, self._free, self._lengths, self._bounds = factors, free, lengths, bounds
        self._work = 0.0

    def restart(self, origin: Origin) -> float:
        self._origin, self._z = origin, np.zeros(origin.x.size)
        return math.inf

    def step(self, low: float) -> bool:
        origin, free = self._origin, self._free
        right_side = self._factors.project(-origin.residual)
        if free.size and (size := norm(right_side)):
            scale = self._lengths / size
            room = [(side - origin.x)[free] / origin.unit * scale for side in self._bounds]
            options = {"tol": EPSILON, "max_iter": _CHANGES_PER_UNKNOWN * free.size}
            lsq_linear = load_library("scipy.optimize").lsq_linear
            found = lsq_linear(self._factors.R, right_side / size, room, "bvls", **options)
            self._z[free] = found.x / scale
            self._work += (found.nit + 1) * qr_work(free.size, free.size)
        return True

    def correction(self) -> Floats:
        return self._z

    def work(self, steps: int) -> float:
        return self._work
