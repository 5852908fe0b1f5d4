"""The set-up of conjugate momentum: the length of its rounds, its cost, and its buffers."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers._checks import check_memory
from solvers._kernels import conjugate
from solvers._kernels.conjugate import HALVED_AT, LATEST, LEAST, PRODUCTS, SEARCHES
from solvers._kernels.lanes import aligned_zeros
from solvers._kernels.rows import Dense
from solvers._methods.engine import CostModel, Origin
from solvers._methods.sampled.sketched import Sketched
from solvers._momentum import Conjugate
from solvers._types import EPSILON, Floats

_STEPS_PER_SEARCH = 4
"""By default, the steps of a round cost this many times as much as its search."""
_WINDOW = 64
"""The fewest steps whose losses stand for the residual."""
_FAR = 10
"""A residual is far above another, and a drift far above rounding, from this factor on."""
_BUFFERS = 3
"""The vectors that a search needs beside the moves."""
_PASSES, _MOVE_OVERHEAD = 6, 60
"""A search makes this many passes over a vector, beside two for each move and their fixed cost."""


def bytes_of_moves(directions: int, width: int) -> int:
    """The memory of the search, if x and any kept residual have `width` entries together."""
    return 8 * (directions + _BUFFERS) * width


class Rounds:
    """Conjugate momentum for one family of sketches, and a kept residual of `kept` entries."""

    def __init__(self, asked: Conjugate, sketched: Sketched, kept: int, memory: int) -> None:
        self._asked, self.sketched = asked, sketched
        self._n, self._width = sketched.probes.shape[1], sketched.probes.shape[1] + kept
        self.directions = min(asked.directions, *sketched.probes.shape)
        self.bytes = bytes_of_moves(self.directions, self._width)
        fitting = max(memory // (8 * self._width) - _BUFFERS, 0)
        remedy = f"use gamma=Conjugate(directions={fitting})" if fitting else "leave out gamma"
        check_memory("Keeping the moves of conjugate momentum", self.bytes, memory, remedy)

    def work(self, searches: float, products: float) -> float:
        """The multiply-adds of some searches, which have taken so many products with moves."""
        return searches * _PASSES * self._width + products * (self._n + self._width)

    def paced(self, costs: CostModel) -> tuple[Conjugate, CostModel]:
        """The momentum with the length of its rounds, and the steps' costs with their searches."""
        cost = self.work(1, self.directions) + _MOVE_OVERHEAD * (self.directions + _PASSES)
        steps = self._asked.steps or math.ceil(_STEPS_PER_SEARCH * cost / costs.step_cost)
        costs = replace(costs, step_cost=costs.step_cost + cost / steps)
        return replace(self._asked, steps=steps), costs

    @cached_property
    def noise_weights(self) -> Floats:
        """Rounding errors add Σ weights[j] · x[j]² to the 2fᵢ of a step, on average."""
        sketched = self.sketched
        weights = EPSILON**2 * sketched.probes.column_squares / (sketched.squares.sum() or 1)
        if sketched.partition is None:
            return weights
        magnified = sketched.whitening.matrix.power(2) @ sketched.squares
        return weights * magnified.sum() / sketched.count


class Searcher:
    """The state of one run's searches, which move the engine's own `x` and kept `residual`."""

    def __init__(
        self, rounds: Rounds, steps: int, omega: float, x: Floats, residual: Floats
    ) -> None:
        def track(values: Floats) -> conjugate.Track:
            n = values.size
            moves = Dense(aligned_zeros(rounds.directions * n), n)
            return conjugate.Track(values, aligned_zeros(n), aligned_zeros(n), moves)

        self._rounds = rounds
        self.search = conjugate.Search(
            steps=steps,
            relaxation=omega * (2 - omega),
            x=track(x),
            residual=track(residual),
            is_euclidean=rounds.sketched.directions is not None,
            defects=np.zeros(rounds.directions),
            noise_weights=steps * rounds.noise_weights,
            record=conjugate.Record(
                math.ceil(_WINDOW / steps),
                np.zeros(x.size),
                np.array([0.0, 0.0, math.inf, math.inf, math.inf]),
            ),
            counts=np.zeros(PRODUCTS + 1, np.int64),
            sums=np.zeros(conjugate.SHORTEST + 1),
        )
        self._origin: Origin | None = None
        self._best: tuple[float, Floats | None] = math.inf, None

    def restart(self, origin: Origin, sketched: Floats) -> None:
        """Carry the round over to a new origin. The engine has yet to reset its own vectors."""
        self.best()
        search, self._origin = self.search, origin
        x, residual = search.x, search.residual
        expected = search.sums[conjugate.NOISE] + search.noise_weights @ x.values**2
        search.sums[conjugate.NOISE] = search.noise_weights @ (origin.x / origin.unit) ** 2
        x.start[:] -= x.values
        if not residual.values.size:
            return
        drift = sketched - residual.values
        residual.start[:] = (residual.start - residual.values) + sketched
        # The defects allow for rounding, but not for a kept residual that has drifted further.
        if search.steps * np.mean(self._rounds.sketched.weights * drift**2) > _FAR**2 * expected:
            search.counts[conjugate.KEPT] = search.counts[conjugate.NEWEST] = 0

    def best(self) -> Floats | None:
        """The unknowns with the least losses so far, or None if too few steps have been taken."""
        record = self.search.record
        if self._origin and record.sums[LEAST] < self._best[0]:
            self._best = record.sums[LEAST], self._origin.x + self._origin.unit * record.x
        return self._best[1]

    def is_astray(self) -> bool:
        """Whether the residual is far above its least, or has not halved for half of the run.

        Noise in b looks like a weak direction of A, which the search follows for ever.
        """
        sums, searches = self.search.record.sums, self.search.counts[SEARCHES]
        return bool(2 * sums[HALVED_AT] < searches or not sums[LATEST] <= _FAR**2 * sums[LEAST])

    def work(self) -> float:
        return self._rounds.work(*self.search.counts[[SEARCHES, PRODUCTS]].tolist())
