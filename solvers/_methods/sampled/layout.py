"""How a family of sketches is best run: what is precomputed, what is kept, what is lazy."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers._costs import SPARSE_ENTRY_COST
from solvers._kernels import screen
from solvers._kernels.gram import Gram
from solvers._kernels.lanes import aligned_zeros
from solvers._kernels.rows import Rows
from solvers._kernels.vectors import Eager, Lazy
from solvers._methods.engine import CostModel
from solvers._methods.sampled.conjugate import Rounds
from solvers._methods.sampled.gram_rows import gram_rows, row_work
from solvers._methods.sampled.sampling import (
    candidates,
    cumulative_shares,
    is_plain_scan,
    looks_at_all,
    picking_cost,
)
from solvers._methods.sampled.sketched import Sketched, row_products
from solvers._momentum import Conjugate
from solvers._problem.matrix import Matrix, two_dimensional
from solvers._problem.norms import reciprocal
from solvers._problem.settings import Settings
from solvers._rules import AdaptiveGreedy, Greedy, MaxDistance, Rule, check_fits
from solvers._types import Floats

_STEP_OVERHEAD = 300
_CANDIDATE_OVERHEAD = 35
_SCAN_COST = 2
_LAZY_ENTRY_COST = 24
_KEEPING_COST = 4
"""The cost of moving an entry of a kept residual, with a margin for the Gram rows' cache use."""
_FEWEST_SCREENED = 1024
"""The fewest rows to screen. A shorter residual fits the first-level cache in double precision."""
_STEPS_PER_UNKNOWN = 50
"""Few solves take fewer steps per unknown. Gram rows must cost less than those steps' products."""


class Layout:
    """Everything about a run that does not depend on b."""

    def __init__(
        self, sketched: Sketched, rule: Rule, settings: Settings, *, may_keep: bool = True
    ) -> None:
        check_fits(rule, sketched.count)
        self.sketched, self.rule, self.settings = sketched, rule, settings
        probes = sketched.probes
        self.directions = sketched.directions
        self.lengths = sketched.weights
        self.searches = False
        """Whether each step solves with G, because its direction is not precomputed."""
        if settings.G is not None:
            self._change_metric()
        self.blocked = self.searches or sketched.partition is not None
        keeps = may_keep and not (
            self.searches or settings.objective.bounds or settings.objective.l1
        )
        # With a short kept residual, looking at all losses costs less than drawing a few.
        cheap = _SCAN_COST * sketched.count <= 2 * _STEP_OVERHEAD
        if isinstance(rule, AdaptiveGreedy) and self.directions is None and keeps and cheap:
            rule = rule if self.blocked else MaxDistance()
        self.sampled_as = rule
        self.tau = candidates(rule, sketched.count)
        self.cumulative = cumulative_shares(rule, sketched)
        self.whitening = sketched.whitening if self.blocked else None

        self.gram: Matrix | Gram | None = None
        """The rows that the residual moves along, if it is kept."""
        self.screens = False
        """Whether the kept residual is a rough copy, which only screens the rows."""
        keeps = keeps and (self.directions is None or (not self.blocked and self._gram_rows_pay()))
        self.rounds = None
        if settings.conjugate:
            kept = probes.shape[0] * keeps
            self.rounds = Rounds(settings.conjugate, sketched, kept, settings.memory)
            settings = replace(settings, memory=settings.memory - self.rounds.bytes)
        if keeps and self.directions is None:
            self.gram = probes
        elif keeps and self.directions:
            may_screen = self._may_screen()
            self.gram = gram_rows(probes, self.directions, settings, for_screen=may_screen)
            self.screens = may_screen and isinstance(self.gram, Gram)
        plain = settings.objective.is_linear and not (self.blocked or settings.gamma or self.gram)
        self.pipelines = plain and self.tau == 1 and self.directions is probes
        self._count_costs()
        self.conjugate: Conjugate | None = None
        """The conjugate momentum, with the length of its rounds."""
        self._count_work()

    def paced(self, costs: CostModel) -> CostModel:
        """Fit the rounds of any conjugate momentum to the steps' costs, and add its own cost."""
        if self.rounds:
            self.conjugate, costs = self.rounds.paced(costs)
        return costs

    def _gram_rows_pay(self) -> bool:
        """Whether to keep the residual, rather than take a product for each candidate."""
        rule, probes, count = self.sampled_as, self.sketched.probes, self.sketched.count
        if looks_at_all(rule, count):
            return True
        cheaper_step = _KEEPING_COST * count < self.tau * probes.row_cost
        rows_repay = count * count <= _STEPS_PER_UNKNOWN * probes.shape[1] * self.tau
        fits = 8 * count * count <= self.settings.memory
        return isinstance(rule, Greedy) and cheaper_step and rows_repay and fits

    def _may_screen(self) -> bool:
        """Whether `screen.Screen` can carry out the rule, on enough rows for it to pay."""
        probes, (least, most) = self.sketched.probes, screen.SQUARE_RANGE
        return (
            self.sketched.count >= _FEWEST_SCREENED
            and is_plain_scan(self.sampled_as, self.sketched.count)
            and self.directions is probes
            and not probes.damp
            and self.settings.objective.is_of_equations
            and self.settings.gamma != "adaptive"
            and not self.settings.conjugate
            and not self._is_lazy(probes.shape[1], _entries_per_row(probes))
            and least <= self.sketched.squares.min() <= self.sketched.squares.max() <= most
        )

    def _change_metric(self) -> None:
        G, probes = self.settings.G, self.sketched.probes
        assert G is not None
        size = 12 * probes.array.nnz if probes.sparse and G.is_diagonal else probes.dense_size()
        if self.sketched.partition is not None or size > self.settings.memory:
            self.searches = True
            return
        # A direction's length is free. This one keeps its product with the probe in range.
        scale = G.size / (abs(probes.array).max() or 1.0)
        self.directions = Matrix(two_dimensional("G⁻¹AᵀS", G.divide_rows(probes.array * scale)))
        self.lengths = reciprocal(row_products(probes, self.directions))

    def _count_costs(self) -> None:
        sketched, probes = self.sketched, self.sketched.probes
        vectors, n = probes.shape
        size = 1.0 if sketched.partition is None else float(sketched.partition.sizes.mean())
        probe_cost = 1 if self.gram is not None else probes.row_cost
        candidate_cost = size * (_CANDIDATE_OVERHEAD + probe_cost + (size if self.blocked else 0))
        scans = self.gram is not None and not self.blocked and self.tau == sketched.count
        choice_cost = self.tau * (_SCAN_COST if scans else candidate_cost)

        # The entries of x, and of a kept residual, that a step reads or writes.
        self.x_touched = size * _entries_per_row(self.directions)
        self.residual_touched = 0.0
        if self.searches:
            self.x_touched = n
        elif self.gram is None:
            self.x_touched += size * self.tau * _entries_per_row(probes)
        elif isinstance(self.gram, Gram):
            self.residual_touched = vectors
        else:
            self.residual_touched = size * (self.tau + _entries_per_row(self.gram))

        move_cost = _STEP_OVERHEAD + size * (self.directions.row_cost if self.directions else 1)
        if self.gram is not None:
            move_cost += vectors if isinstance(self.gram, Gram) else size * self.gram.row_cost
        if self.settings.gamma or self.searches:
            move_cost += n if self.x_is_eager else _LAZY_ENTRY_COST * self.x_touched
        if self.searches and self.settings.G:
            move_cost += 2 * SPARSE_ENTRY_COST * self.settings.G.factor.entries
        self.overhead = move_cost / candidate_cost
        self.costs = CostModel(
            step_cost=move_cost + choice_cost,
            sweep=math.ceil(sketched.count / self.tau + min(sketched.count, n / size)),
            window=math.ceil(16 / (self.tau * size)),
            drifts=self.gram is not None,
            fewest_steps=math.ceil(min(vectors, n) / size),
            overhead=picking_cost(self.sampled_as, sketched.count),
        )

    def _count_work(self) -> None:
        """Count plain multiply-adds. `_count_costs` weighs them by the time that they take."""
        sketched, G = self.sketched, self.settings.G
        vectors, n = sketched.probes.shape
        size = vectors / sketched.count
        probe = _entries_per_row(sketched.probes if self.gram is None else None)
        self.candidate_work = size * (probe + (size if self.blocked else 0))
        along_x, along_residual = size * _entries_per_row(self.directions), 0.0
        if self.gram is not None:
            gram = self.gram
            along_residual = vectors if isinstance(gram, Gram) else size * _entries_per_row(gram)
        if self.searches and G:
            along_x = 2 * size * probe + G.solve_work + n
        self.move_work = along_x + along_residual + (size * size if self.blocked else 0)
        if self.settings.gamma:
            self.move_work += n if self.x_is_eager else self.x_touched
        if self.settings.gamma and self.gram is not None:
            is_lazy = self._is_lazy(vectors, self.residual_touched)
            self.move_work += self.residual_touched if is_lazy else vectors
        if self.settings.gamma == "adaptive":
            self.move_work += n + size * probe
        # The set-up finds the probes' lengths or, for blocks, their products with each other.
        self.setup_work = sketched.work + size * sketched.probes.size
        if G and not self.searches:
            self.setup_work += sketched.probes.size if G.is_diagonal else vectors * G.solve_work
        if isinstance(self.gram, Matrix) and self.directions:
            self.setup_work += vectors * self.gram_row_work

    @cached_property
    def gram_row_work(self) -> float:
        assert self.directions and self.gram is not None
        return row_work(self.gram, self.sketched.probes, self.directions)

    @property
    def direction_rows(self) -> Rows:
        return self.sketched.direction_rows if self.directions is None else self.directions.rows

    @property
    def x_is_eager(self) -> bool:
        return not self._is_lazy(self.sketched.probes.shape[1], self.x_touched)

    def _is_lazy(self, size: int, touched: float) -> bool:
        gamma = (
            0.0 if self.settings.objective.l1 else self.settings.gamma
        )  # Shrinking needs every entry.
        # Near γ = 1 the table of decays grows long, and an entry lies far from its limit.
        return gamma != "adaptive" and 0 < gamma <= 0.99 and size > _LAZY_ENTRY_COST * touched

    def state_vector(self, values: Floats, touched: float) -> Eager | Lazy:
        """A vector at rest, which uses the zeros in `values` as its storage if it is eager."""
        gamma = self.settings.gamma
        if gamma == "adaptive" or not self._is_lazy(values.size, touched):
            return Eager(values, aligned_zeros(values.size if gamma else 0))
        ages = np.arange(math.ceil(math.log(1e-30, gamma)) + 1)
        decay = np.append(gamma**ages, 0.0)
        return Lazy(np.zeros((values.size, 3)), np.zeros(1, np.int64), decay, gamma / (1 - gamma))


def _entries_per_row(matrix: Matrix | None) -> float:
    return 1.0 if matrix is None else matrix.size / matrix.shape[0]
