"""Kaczmarz with averaged blocks: RABK (Necoara, 2019) and FDBK (Chen and Huang, 2022)."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers._kernels.averaged import Averaged, DrawnBlock, FarRows
from solvers._kernels.lanes import aligned_zeros
from solvers._methods.engine import CostModel, Preparation, unchanged
from solvers._methods.sampled import recipes
from solvers._methods.sampled.assembly import SampledEngine
from solvers._methods.sampled.blocks import partition_rows
from solvers._methods.sampled.layout import Layout
from solvers._methods.sampled.sampling import SamplerBuilder, cumulative_shares
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._rules import RowNorm, Uniform

_FDBK_THETA = 0.5
_FDBK_SWEEP = 10
"""Steps added to an FDBK sweep, as each step looks at all rows but moves along only a few."""
_STEP_OVERHEAD, _ROW_OVERHEAD = 300, 35


def prepare_rabk(A: Matrix, settings: Settings) -> Preparation:
    (m, n), partition = A.shape, partition_rows(A.shape[0], settings)
    size = float(partition.sizes.mean())
    layout = _layout(A, settings, size)
    blocks = replace(layout.sketched, partition=partition)
    cumulative = cumulative_shares(RowNorm(), blocks)

    def selection() -> DrawnBlock:
        builder = SamplerBuilder(blocks, np.ones(blocks.count), None, 0.0, settings.stream(0))
        return DrawnBlock(builder.weighted_draws(cumulative), partition.members, partition.starts)

    costs = CostModel(
        _STEP_OVERHEAD + size * (_ROW_OVERHEAD + 2 * blocks.probes.row_cost),
        sweep=math.ceil(partition.count + min(partition.count, n / size)),
        window=math.ceil(16 / size),
        fewest_steps=math.ceil(min(m, n) / size),
    )
    return replace(_preparation(layout, selection, costs), sketches=partition.count)


def prepare_fdbk(A: Matrix, settings: Settings) -> Preparation:
    m, layout = A.shape[0], _layout(A, settings, A.shape[0])
    costs = CostModel(
        _STEP_OVERHEAD + m * (_ROW_OVERHEAD + layout.sketched.probes.row_cost),
        sweep=_FDBK_SWEEP + min(A.shape),
    )
    total = A.frobenius**2
    return _preparation(layout, lambda: FarRows(_FDBK_THETA, total, np.zeros(m, np.int64)), costs)


def _layout(A: Matrix, settings: Settings, rows_read: float) -> Layout:
    layout = Layout(recipes.kaczmarz(A, settings), Uniform(), settings, may_keep=False)
    layout.x_touched *= rows_read
    return layout


def _preparation(
    layout: Layout, selection: Callable[[], DrawnBlock | FarRows], costs: CostModel
) -> Preparation:
    costs = layout.paced(costs)
    return Preparation(
        lambda: _AveragedEngine(layout, selection()),
        costs,
        unchanged,
        setup_work=layout.setup_work,
        conjugate=layout.conjugate,
    )


class _AveragedEngine(SampledEngine):
    """An engine with the iterate and the momentum of plain Kaczmarz, and the averaged step."""

    def __init__(self, layout: Layout, selection: DrawnBlock | FarRows) -> None:
        super().__init__(layout, layout.settings.stream(0))
        m, n = layout.sketched.probes.shape
        self._reads_all = isinstance(selection, FarRows)
        longest = m if isinstance(selection, FarRows) else np.diff(selection.starts).max()
        self._rows_used = np.zeros(1, np.int64)
        self._fastest = Averaged(
            self.process.step.common,
            selection,
            np.zeros(longest),
            aligned_zeros(n),
            self._rows_used,
        )

    def work(self, steps: int) -> float:
        A, gamma = self._layout.sketched.probes, self._layout.settings.gamma
        (m, n), used = A.shape, int(self._rows_used[0])
        moved = used * A.size / m
        residuals = steps * A.size if self._reads_all else moved
        work = residuals + moved + 2 * (moved if A.sparse or A.damp else steps * n)
        if gamma:
            work += steps * n if self._layout.x_is_eager else residuals + moved
        work += self._search_work()
        return work + (steps * n + moved if gamma == "adaptive" else 0)
