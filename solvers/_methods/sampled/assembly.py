"""The engine of every method that samples sketches."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from solvers._kernels import loop, steps
from solvers._kernels.draws import DRAWN, END, NEXT
from solvers._kernels.gram import COMPUTED, Gram
from solvers._kernels.half_spaces import OneSided
from solvers._kernels.lanes import aligned_zeros, lane_zeros
from solvers._kernels.rows import Identity
from solvers._kernels.samplers import Best, Sampler, Scan
from solvers._kernels.screen import ERROR, PRODUCTS, Screen
from solvers._kernels.shrinkage import Shrunk
from solvers._kernels.vectors import Boxed, Eager, Recurrence, assign, read
from solvers._methods.engine import Origin, Preparation
from solvers._methods.sampled.conjugate import Searcher
from solvers._methods.sampled.layout import Layout
from solvers._methods.sampled.sampling import SamplerBuilder
from solvers._methods.sampled.sketched import Sketched
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._rules import AdaptiveGreedy, Quantile, Uniform
from solvers._types import Floats, Indices

Recipe = Callable[[Matrix, Settings], Sketched]


def prepare(recipe: Recipe, A: Matrix, settings: Settings) -> Preparation:
    A.check_entries()
    sketched = recipe(A, settings)
    rule = settings.rule or (AdaptiveGreedy() if sketched.partition is None else Uniform())
    layout = Layout(sketched, rule, settings)
    costs = layout.paced(layout.costs)
    return Preparation(
        start=lambda: SampledEngine(layout, settings.stream(0)),
        costs=costs,
        times_B=sketched.times_B,
        rule=rule,
        losses=sketched.losses,
        setup_work=layout.setup_work,
        sketches=sketched.count,
        conjugate=layout.conjugate,
    )


class SampledEngine:
    def __init__(self, layout: Layout, stream: Indices) -> None:
        self._layout = layout
        sketched, objective = layout.sketched, layout.settings.objective
        vectors, self._n = sketched.probes.shape
        self.offsets = np.zeros(vectors)
        self.x: Any = layout.state_vector(aligned_zeros(self._n), layout.x_touched)
        if objective.bounds:
            values, lower, upper, unclipped = np.zeros((4, self._n))
            self.x = Boxed(values, lower, upper, unclipped[: self._n * bool(sketched.probes.damp)])
        if objective.l1:
            sizes = self._n, self._n, self._n * bool(layout.settings.gamma), self._n, 1
            self.x = Shrunk(*map(aligned_zeros, sizes))

        floors = objective.floors
        probes, probed = sketched.probes.rows, Recurrence(self.x, layout.direction_rows)
        follower, kept = Recurrence(None, None), None
        self._keeps_exactly = layout.gram is not None and not layout.screens
        if self._keeps_exactly:
            storage = lane_zeros(vectors)
            residual = layout.state_vector(storage[:vectors], layout.residual_touched)
            rows = layout.gram.rows if isinstance(layout.gram, Matrix) else layout.gram
            probed, follower = Recurrence(residual, rows), probed
            is_as_measured = floors is None and not layout.blocked
            kept = storage if isinstance(residual, Eager) and is_as_measured else None
        self.searcher = None
        if layout.rounds and layout.conjugate and (length := layout.conjugate.steps):
            moved = probed.vector.values if self._keeps_exactly else np.zeros(0)
            omega = layout.settings.omega
            self.searcher = Searcher(layout.rounds, length, omega, self.x.values, moved)
        weights = np.ones(sketched.count) if layout.blocked else sketched.weights
        common = steps.Sketching(
            probes=Identity(vectors) if self._keeps_exactly else probes,
            offsets=self.offsets,
            weights=weights,
            probed=probed,
            follower=follower,
            momentum=self._momentum(probed),
        )
        step: Any = (
            self._block(common) if layout.blocked else steps.VectorStep(common, layout.lengths)
        )
        step = step if floors is None else OneSided(common, layout.lengths, floors)
        self._sampling = SamplerBuilder(sketched, weights, kept, layout.overhead, stream)
        self.process = loop.Sampled(step, self._sampler())
        self._fastest: loop.Process = self.process
        if layout.pipelines and isinstance(sampler := self.process.sampler, Best):
            assert isinstance(step, steps.VectorStep)
            self._fastest = loop.Pipelined(step, sampler.draws)
        fixed = not isinstance(common.momentum, steps.MinimalError)
        along_gram_rows = kept is not None and isinstance(layout.gram, Gram)
        if along_gram_rows and fixed and isinstance(scan := self.process.sampler, Scan):
            assert isinstance(step, steps.VectorStep)
            self._fastest = loop.Fused(step, scan)
        self._gram_rows_counted = self._gram_rows()

    def _sampler(self) -> Sampler | Screen:
        layout = self._layout
        if not (layout.screens and isinstance(layout.gram, Gram)):
            return self._sampling.build(layout.sampled_as, layout.cumulative)
        has_momentum = bool(layout.settings.gamma)
        return self._sampling.screen(layout.sampled_as, layout.gram, has_momentum=has_momentum)

    def _momentum(self, probed: Recurrence) -> steps.Momentum:
        settings = self._layout.settings
        if self.searcher:
            return steps.Tallied(settings.omega, self.searcher.search.sums)
        if settings.gamma != "adaptive":
            return steps.Fixed(settings.omega, settings.gamma)
        assert isinstance(self.x, Eager)
        # With coordinate directions B is the matrix of probes, so Bd is the residual's velocity.
        euclidean = self._layout.directions is not None
        return steps.MinimalError(
            self.x.velocity, (self.x if euclidean else probed.vector).velocity
        )

    def _block(self, common: steps.Sketching) -> steps.BlockStep:
        whitening, G = self._layout.whitening, self._layout.settings.G
        assert whitening
        partition = whitening.partition
        raw, white, image = np.zeros((3, partition.sizes.max()))
        search = None
        if G is not None:
            search = steps.LineSearch(G.factor, np.zeros(self._n), np.zeros(self._n), image)
        return steps.BlockStep(
            common=common,
            members=partition.members,
            starts=partition.starts,
            whiteners=whitening.entries,
            whitener_starts=whitening.starts,
            raw=raw,
            white=white,
            measured=np.full(1, -1),
            search=search,
        )

    def restart(self, origin: Origin) -> float:
        layout, objective = self._layout, self._layout.settings.objective
        sketched = layout.sketched.sketch(origin.residual)
        if self.searcher:
            self.searcher.restart(origin, sketched)
        if isinstance(self.x, Boxed) and self.x.unclipped.size:
            is_first = origin.excess is not None
            self.x.unclipped[:] = origin.excess if is_first else self.x.unclipped - self.x.values
        assign(self.x, np.zeros(self._n))
        if isinstance(x := self.x, Shrunk):
            x.origin[:], x.threshold[0] = origin.x / origin.unit, objective.l1 / origin.unit
            if origin.excess is not None:
                x.dual[:] = x.origin + origin.excess
            x.values[:] = x.dual - np.clip(x.dual, -x.threshold, x.threshold) - x.origin
        if self._keeps_exactly:
            assign(self.process.step.common.probed.vector, sketched)
        else:
            self.offsets[:] = sketched
        if isinstance(screen := self.process.sampler, Screen):
            screen.state[ERROR] = math.inf  # Makes the next step copy the residual afresh.
        if isinstance(self.x, Boxed) and objective.bounds:
            lower, upper = objective.bounds
            self.x.lower[:] = (lower - origin.x) / origin.unit
            self.x.upper[:] = (upper - origin.x) / origin.unit
        self._sampling.loss_unit[0] = origin.unit * origin.unit / 2
        if (floors := objective.floors) is not None:
            sketched = np.maximum(sketched, floors)
        # Corrupted equations would swamp the estimate.
        return math.inf if isinstance(layout.rule, Quantile) else float(sketched @ sketched)

    def advance(
        self, thresholds: loop.Thresholds, snapshots: loop.Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        process = (
            loop.Conjugated(self._fastest, self.searcher.search) if self.searcher else self._fastest
        )
        return self.run(process, thresholds, snapshots, k, until)

    def run(
        self,
        process: loop.Process,
        thresholds: loop.Thresholds,
        snapshots: loop.Snapshots,
        k: int,
        until: int,
    ) -> tuple[int, bool]:
        """Advance `process`, which is this engine's own process or contains it."""
        k, outcome = loop.advance(process, self.x, thresholds, snapshots, k, until)
        self._layout.sketched.probes.raise_failure()
        if outcome == loop.FAILED and self._sampling.user:
            raise self._sampling.user.failure(k)
        return k, outcome == loop.ALARM

    def work(self, steps: int) -> float:
        layout, sampler = self._layout, self.process.sampler
        candidates = steps * layout.tau
        if isinstance(sampler, Best):  # This sampler's τ may vary from step to step.
            cursor = sampler.draws.cursor
            candidates = int(cursor[DRAWN] - (cursor[END] - cursor[NEXT]))
        work = steps * layout.move_work + candidates * layout.candidate_work + self._search_work()
        if isinstance(sampler, Screen):
            probes = layout.sketched.probes
            work += sampler.state[PRODUCTS] * probes.size / probes.shape[0]
        if computed := self._gram_rows() - self._gram_rows_counted:
            work += computed * layout.gram_row_work
        return work

    def _search_work(self) -> float:
        return self.searcher.work() if self.searcher else 0.0

    def _gram_rows(self) -> int:
        gram = self._layout.gram
        return int(gram.used[COMPUTED]) if isinstance(gram, Gram) else 0

    def correction(self) -> Floats:
        z = np.empty(self._n)
        read(self.x, z)
        return z
