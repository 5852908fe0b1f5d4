"""The factored G that the right-hand sides of a chunked A share, and their runs."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from solvers._checks import Breakdown
from solvers._chunked import blocks
from solvers._chunked.matrix import Chunked
from solvers._chunked.run import Run
from solvers._methods.factors.gram import Gram
from solvers._methods.factors.normal import factored_product
from solvers._methods.factors.options import ZETAS
from solvers._methods.factors.sketch import factored_sketch
from solvers._problem.settings import Settings
from solvers._problem.system import checked_columns
from solvers._result import Result, Status
from solvers._run.limits import RunOptions

_SKETCH_SIZES = 4, 24
"""The least and most d/n. A larger sketch saves passes, which cost far more than its QR."""
_SKETCH_SHARE = 32
"""Of `memory`, for a sketch. A worker holds several while it adds them up."""


class ChunkedSetup:
    def __init__(self, A: Any, damp: float, settings: Settings) -> None:
        self._A, self._settings = Chunked(A, damp), settings
        self._draws: list[blocks.Draw | None] = []  # None stands for AᵀA itself.
        if settings.preconditioner != "sketch":
            self._draws.append(None)
        if settings.preconditioner != "normal":
            n = A.shape[1]
            size = np.clip(settings.memory // (_SKETCH_SHARE * 8 * n * n), *_SKETCH_SIZES)
            self._draws += [
                blocks.Draw(math.ceil(size * (n + 8) / zeta) * zeta, zeta, int(settings.entropy[3]))
                for zeta in ZETAS
            ]
        self._factors: dict[blocks.Draw | None, Gram | None] = {}

    def solve_each(
        self, b: Any, x0: Any, tolerances: tuple[float, float], options: RunOptions, counts: bool
    ) -> Iterator[Result]:
        m, n = self._A.shape
        is_lazy = isinstance(b, da.Array) and b.ndim in (1, 2) and len(b) == m and b.size
        sides = b.reshape(m, -1) if is_lazy else checked_columns("b", b, m, "rows", None)
        count = sides.shape[1]
        starts = checked_columns("x0", np.zeros(n) if x0 is None else x0, n, "columns", count)
        interruption = None
        for j in range(count):
            side, start = self._A.aligned(sides[:, j]), starts[:, j].astype(float)
            result = self._solve(Run(self._A, side, start, *tolerances, options, counts))
            if interruption and not result.solved:
                result = replace(result, status=interruption)
            elif result.status in (Status.STOPPED, Status.TIME_LIMIT):
                interruption, options = result.status, replace(options, maxiter=0)
            yield result

    def _solve(self, run: Run) -> Result:
        status = None
        for draw in self._draws:
            if draw not in self._factors:
                self._factors[draw] = None
                with suppress(Breakdown):
                    self._factors[draw] = self._sketch(draw) if draw else self._normal(run)
            if G := self._factors[draw]:
                status = run.attempt(G, draw)
                if status is not Status.MAXITER or run.is_spent:
                    break
        if status is None:
            advice = "leave G to its default" if self._settings.preconditioner else "pass damp"
            raise ValueError(f"A is too ill-conditioned to be factored on its chunks: {advice}")
        return run.result(status)

    def _normal(self, run: Run) -> Gram:
        A, n = self._A, self._A.shape[1]
        sums, norms = A.total(partial(blocks.product_and_gradient, run.x0), n * n + n, run.b)
        run.start_from(sums[n * n :], norms)
        return factored_product(A, sums[: n * n].reshape(n, n).copy().T, A.size * n / 2)

    def _sketch(self, draw: blocks.Draw) -> Gram:
        A, n = self._A, self._A.shape[1]
        sketched = A.total(draw.times_matrix, draw.rows * n)[0].reshape(-1, n)
        if A.damp:
            sketched = np.vstack([sketched, A.damp * np.eye(n)])
        return factored_sketch(A, sketched, draw.zeta, np.asarray)
