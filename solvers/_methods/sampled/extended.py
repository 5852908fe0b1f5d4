"""Extended Kaczmarz (Zouzias and Freris, 2013), as two Kaczmarz methods that take turns.

With r = Ax − b at the origin, the first projects h on the solutions of Aᵀh = Aᵀr, which takes it
to the part of r in the range of A. The second solves Az = −h, which is consistent in the limit.
"""

import math
from dataclasses import replace

import numpy as np

from solvers._kernels import loop
from solvers._methods.engine import Origin, Preparation, unchanged
from solvers._methods.sampled import recipes
from solvers._methods.sampled.assembly import SampledEngine
from solvers._methods.sampled.layout import Layout
from solvers._problem.matrix import Matrix, is_mapped
from solvers._problem.settings import Settings
from solvers._rules import Cyclic, Greedy, RowNorm, Shuffled, Uniform
from solvers._types import Floats


def prepare(A: Matrix, settings: Settings) -> Preparation:
    if is_mapped(A.base.array):
        raise ValueError(
            "A is a memory map, and extended_kaczmarz would copy it to read its columns: "
            'use method="cg_ls"'
        )
    rule = settings.rule or Uniform()
    rows = Layout(recipes.kaczmarz(A, settings), rule, settings, may_keep=False)
    single = isinstance(rule, RowNorm | Cyclic | Shuffled)
    columns = Layout(
        recipes.kaczmarz(A.transposed(), settings),
        rule if single else Greedy(min(rows.tau, A.shape[1])),
        replace(settings, gamma=0.0, G=None),
        may_keep=False,
    )
    costs = replace(rows.costs, step_cost=rows.costs.step_cost + columns.costs.step_cost)
    return Preparation(
        lambda: _ExtendedEngine(A, rows, columns),
        costs,
        unchanged,
        rule,
        rows.sketched.losses,
        setup_work=rows.setup_work + columns.setup_work,
        sketches=rows.sketched.count,
    )


class _ExtendedEngine:
    def __init__(self, A: Matrix, rows: Layout, columns: Layout) -> None:
        self._A = A
        self._rows = SampledEngine(rows, rows.settings.stream(0))
        self._columns = SampledEngine(columns, rows.settings.stream(1))
        # The column method's iterate h is stored where the row method reads its offsets.
        step = self._columns.process.step
        probed = step.common.probed
        probed = probed._replace(vector=probed.vector._replace(values=self._rows.offsets))
        step = step._replace(common=step.common._replace(probed=probed))
        first = self._columns.process._replace(step=step)
        self._process = loop.Interleaved(first, self._rows.process)
        self._residual: Floats | None = None

    def restart(self, origin: Origin) -> float:
        h = self._rows.offsets
        # r − h, the estimate of the least-squares residual, carries over to the new origin.
        moved = np.zeros(h.size) if self._residual is None else origin.residual - self._residual
        self._rows.restart(origin._replace(residual=h + moved))
        self._columns.offsets[:] = -self._A.transposed_times(origin.residual)
        self._residual = origin.residual
        return math.inf

    def advance(
        self, thresholds: loop.Thresholds, snapshots: loop.Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        return self._rows.run(self._process, thresholds, snapshots, k, until)

    def work(self, steps: int) -> float:
        return self._rows.work(steps) + self._columns.work(steps)

    def correction(self) -> Floats:
        return self._rows.correction()
