"""The methods with the single sketch S = A: steepest descent, CG, and CG for least squares."""

import math
from typing import Any

import numpy as np

from solvers._costs import SPARSE_ENTRY_COST
from solvers._kernels import loop
from solvers._kernels.factor import Factor
from solvers._kernels.lanes import aligned_zeros
from solvers._kernels.steps import Fixed
from solvers._kernels.symmetric import Symmetric
from solvers._kernels.vectors import Eager
from solvers._methods.engine import CostModel, Origin, Preparation
from solvers._methods.factors.inverse import FINE_CUTOFF
from solvers._problem.definite import diagonal_factor
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._problem.norms import norm, reciprocal
from solvers._problem.settings import Settings
from solvers._problem.work import krylov_step_work
from solvers._types import Floats

ORTHOGONAL = 1e-13
"""A cosine this small counts as 0. A consistent system reaches it only if κ is beyond 1e13."""
_LOOP_COST = 300
"""The fixed cost of a step, whatever the size of the system."""


def prepare(A: Matrix, settings: Settings, *, conjugate: bool, normal: bool = False) -> Preparation:
    A.check_entries()
    assert settings.gamma != "adaptive"
    momentum = Fixed(settings.omega, settings.gamma)
    factor = settings.G.factor if settings.G else diagonal_factor(np.ones(A.shape[1]))
    if normal:  # The scale of G is free. This one keeps ‖Ap‖² in range.
        size, (entries, width) = A.frobenius or 1, factor.low_rank
        low_rank: Any = kernel_rows(entries.reshape(-1, width) / size)
        factor = factor._replace(inverse_pivots=factor.inverse_pivots / size**2, low_rank=low_rank)
    rows = A.fastest(settings.memory)
    cost = (1 + normal) * rows.pass_cost + 20 * sum(A.shape)
    cost += 2 * SPARSE_ENTRY_COST * factor.lower.entries.size + factor.low_rank.entries.size
    if normal:
        _ = rows.column_squares  # The engine needs them, and must find them ready.
    return Preparation(
        start=lambda: DescentEngine(rows, factor, momentum, conjugate=conjugate, normal=normal),
        costs=CostModel(step_cost=cost, sweep=4, drifts=True, overhead=_LOOP_COST),
        times_B=A.normal_times if normal else A.times,
    )


def cosine_noise(A: Matrix) -> float:
    """The rounding error in the norm of the cosines between a vector and the columns of A."""
    return A.epsilon * math.sqrt(4 + A.size / A.shape[0])


def iteration_cutoff(A: Matrix) -> float:
    """With unit columns, an iteration on A may overlook a direction that is weaker than this."""
    return max(FINE_CUTOFF, 2 * least_cosine(A))


def least_cosine(A: Matrix) -> float:
    """A vector is orthogonal to the columns of A if the norm of its cosines is at most this."""
    return max(ORTHOGONAL, 2 * cosine_noise(A))


class DescentEngine:
    def __init__(
        self, A: Matrix, factor: Factor, momentum: Fixed, *, conjugate: bool, normal: bool
    ) -> None:
        self._A, (m, n) = A, A.shape
        residual, x = (
            Eager(aligned_zeros(s), aligned_zeros(s if momentum.gamma else 0)) for s in (m, n)
        )
        self._step_work = krylov_step_work(A, normal=normal) + 2 * factor.entries
        self._step_work += residual.velocity.size + x.velocity.size
        rows: Any = Symmetric(A.rows) if A.is_large_and_dense and not normal else A.rows
        noise_weights = np.empty(0)
        if normal:
            noise_weights = np.sqrt(reciprocal(A.column_squares)) / cosine_noise(A)
        self.process = loop.Descent(
            rows=rows,
            factor=factor,
            normal=normal,
            conjugate=conjugate,
            momentum=momentum,
            x=x,
            residual=residual,
            gradient=np.zeros(n) if normal else residual.values,
            scaled=np.zeros(n),
            direction=aligned_zeros(n),
            image=np.zeros(m),
            square=np.zeros(1),
            noise_weights=noise_weights,
        )

    def restart(self, origin: Origin) -> float:
        process = self.process
        process.x.values[:] = 0
        kept = process.residual.values
        # Replacing the residual spoils conjugacy, so CG keeps its own until that has drifted far.
        has_ended = process.square[0] == 0
        lost_touch = norm(kept - origin.residual) > norm(origin.residual) / 2
        if not process.conjugate or has_ended or lost_touch:
            kept[:] = origin.residual
            loop.aim(process, False)
            self._A.raise_failure()
        return float(process.square[0] if process.normal else kept @ kept)

    def advance(
        self, thresholds: loop.Thresholds, snapshots: loop.Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        k, outcome = loop.advance(self.process, self.process.x, thresholds, snapshots, k, until)
        self._A.raise_failure()
        return k, outcome != loop.PAUSED

    def work(self, steps: int) -> float:
        return steps * self._step_work

    def correction(self) -> Floats:
        return self.process.x.values.copy()
