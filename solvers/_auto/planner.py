"""What method="auto" does: it tries what could be cheapest, and factors once that is.

The cost of a factorisation can be predicted, and that of an iteration cannot. So an iteration gets
a short head start, and goes on for as long as its own rate promises to finish for less.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from solvers._auto.confirmation import may_have_null_space, neglects_short_rows
from solvers._auto.factorisations import Factorisations
from solvers._checks import Breakdown
from solvers._methods import greedy_block
from solvers._methods.engine import COST_PER_SECOND, unchanged
from solvers._methods.factors.options import Option
from solvers._methods.factors.pivoted import rp_cholesky
from solvers._methods.preconditioners import is_factored, with_matrix
from solvers._methods.table import METHODS
from solvers._problem.matrix import Matrix, spread
from solvers._problem.settings import Settings
from solvers._result import Status
from solvers._rules import Quantile
from solvers._run.driver import Run
from solvers._run.stage import Stage

_VERY_TALL = 10
"""From this m/n on, a consistent system is often solved before all its rows have been read."""
_BLOCK_STEPS, _SPARSE_BLOCK_STEPS = 2, 8
"""`greedy_block` is tried if so many steps cost less than factoring. Rare columns take several."""
_ROW_PASSES, _ROW_PATIENCE = 50, 8
"""Kaczmarz is tried if factoring costs more passes than the first, and waited for the second."""
_FEWEST_STEPS = 8
"""Hardly any iteration ends sooner, so a factorisation that costs less needs no head start."""
_FEWEST_DENSE_STEPS = 40
"""Likewise for a dense A, which a sketch solves in fewer passes than this, however hard it is."""
_HEAD_START_OVERHEAD = COST_PER_SECOND / 400
"""The checks of a head start take about 2.5 ms, even on a small system."""
_REVIEWS = 4, 24
"""The first review comes within these steps, after about a sixteenth of the cost of factoring."""
_SCALING_SPREAD = 4
"""A diagonal that varies less saves at most half of the steps, which checking for it would cost."""
_LARGE_DEFINITE, _KERNEL_SPREAD = 1000, 100
"""A low-rank G is tried from this n on, unless the diagonal varies so much more."""
_SMALL_BUDGET = 50
"""So few steps are not spent on a head start, if factoring costs under a second."""


class Planner:
    """One serves all right-hand sides, which thus share whatever it sets up."""

    def __init__(self, A: Matrix, settings: Settings, sides: int) -> None:
        if settings.preconditioner and not is_factored(settings):
            settings = with_matrix(A, settings, definite=not A.positive_definite_fault)
        self._A, self._given, self._sides = A, settings, sides
        self._plain = replace(
            settings, rule=None, gamma=0.0, omega=1.0, block_size=None, blocks=None
        )
        self._factorisations = Factorisations(A, self._plain)
        self._stages: dict[str, Stage] = {}
        self._is_singular: bool | None = None
        self._proven: Option | None = None
        """A factorisation that has solved a system, and costs the next one nothing."""
        G = settings.G
        self.error_metric = G.times if G else unchanged
        """A trace keeps to one norm, whichever methods run."""

    def solve(self, run: Run) -> Status:
        given, self._factorisations.seconds = self._given, run.options.deadline.seconds
        if given.bounds:
            return run.attempt(self._stage("kaczmarz", given))
        if isinstance(given.rule, Quantile):
            return self._robustly(run)
        return self._as_tuned(run) if given.is_tuned else self._untuned(run)

    def _untuned(self, run: Run) -> Status:
        if run.starts_solved or run.k == run.options.maxiter or is_factored(self._plain):
            return run.attempt(self._stage("cg_ls", self._plain))
        if self._proven and _ends(
            run, first := run.attempt(self._factorisations.stage(self._proven))
        ):
            return first
        status = self._by_rows(run)
        has_iterated = not _ends(run, status) and self._deserves_head_start(run)
        if has_iterated:
            status = self._by_iteration(run, with_rival=True)
            status = None if self._is_doubtful(run, status) else status
        tried: list[Option] = []
        while not _ends(run, status) and (option := self._factorisations.cheapest(math.inf, tried)):
            tried.append(option)
            status = run.attempt(self._factorisations.stage(option))
            self._proven = option if status.solved else self._proven
        if not _ends(run, status) and (tried or not has_iterated):
            status = self._by_iteration(run, with_rival=False)
        return status or Status.MAXITER

    def _is_doubtful(self, run: Run, status: Status) -> bool:
        """Long rows can hide an x that is far off, which a factorisation would see past."""
        if status is not Status.CONVERGED or run.k == run.options.maxiter:
            return False
        is_hidden = neglects_short_rows(self._A, run.residual, run.goal)
        return is_hidden and self._factorisations.cheapest(math.inf, []) is not None

    def _by_rows(self, run: Run) -> Status | None:
        """For a very tall system that may be consistent."""
        A, plain, (m, n) = self._A, self._plain, self._A.shape
        if m < _VERY_TALL * n or run.goal.counts_steps or plain.G or A.damp or A.is_operator:
            return None
        # A caller's maxiter is meant for steps that read all of A, and not for single rows.
        steps_are_free = run.options.maxiter is None
        if not A.on_disk:  # There, Kaczmarz may spare most of the reading.
            factoring = self._factorisations.least_cost() / self._sides
            steps = _SPARSE_BLOCK_STEPS if A.sparse else _BLOCK_STEPS
            blocks = steps * greedy_block.step_cost(A)
            is_cheap = blocks < min(factoring, steps * _ROW_PASSES * A.pass_cost)
            if is_cheap and greedy_block.block_bytes(A) <= plain.memory:
                return None if self._has_small_budget(run) else self._by_blocks(run, blocks)
            if factoring <= _ROW_PASSES * A.pass_cost:
                return None
        kaczmarz = self._stage("kaczmarz", plain, patience=_ROW_PATIENCE)
        return run.attempt(kaczmarz) if steps_are_free else None

    def _by_blocks(self, run: Run, cost: float) -> Status | None:
        settings, patience = replace(self._plain, tentative=True), cost / self._A.pass_cost
        with suppress(Breakdown):
            return run.attempt(self._stage("greedy_block", settings, patience=patience))
        return None

    def _has_small_budget(self, run: Run) -> bool:
        return run.options.maxiter is not None and run.options.maxiter < _SMALL_BUDGET

    def _deserves_head_start(self, run: Run) -> bool:
        A, factorisations = self._A, self._factorisations
        worth = (_FEWEST_STEPS if A.sparse else _FEWEST_DENSE_STEPS) * self._step_cost
        worth += _HEAD_START_OVERHEAD
        if run.goal.counts_steps or self._has_small_budget(run):
            worth = max(worth, COST_PER_SECOND, (run.options.maxiter or 0) * self._step_cost)
        return not factorisations.cheapest(worth * self._sides, [])

    @cached_property
    def _looks_definite(self) -> bool:
        return not self._A.positive_definite_fault

    @cached_property
    def _step_cost(self) -> float:
        return max(self._A.pass_cost, 1) * (1 if self._looks_definite else 2)

    def _by_iteration(self, run: Run, *, with_rival: bool) -> Status:
        """CG, on the normal equations if it must be, and scaled if that leads to the same x."""
        status = Status.MAXITER
        for method in ["cg", "cg_ls"] if self._looks_definite else ["cg_ls"]:
            for settings in self._scalings(method):
                stage = self._krylov_stage(method, settings, with_rival)
                status = run.attempt(stage)
                is_scaled = (
                    settings.preconditioner in ("jacobi", "columns") and settings is not self._plain
                )
                if status is Status.INCONSISTENT and not _ends(run, status):
                    plain = self._krylov_stage(method, self._plain, False)
                    status, is_scaled = run.attempt_least_squares(plain), False
                if not (
                    is_scaled
                    and status.solved
                    and self._may_be_singular(run, definite=method == "cg")
                ):
                    break
                if run.k == run.options.maxiter:
                    break
                run.discard()
            if _ends(run, status) or (with_rival and self._factorisations.cheapest(math.inf, [])):
                break
        return status

    def _scalings(self, method: str) -> list[Settings]:
        A, plain, (m, n) = self._A, self._plain, self._A.shape
        if plain.G or m < n or self._is_singular or A.is_operator:
            return [plain]
        if method == "cg" and self._low_rank:
            return [self._low_rank]
        A.check_entries()
        diagonal = A.diagonal if method == "cg" else A.column_squares
        if spread(diagonal) <= (_SCALING_SPREAD if method == "cg" else _SCALING_SPREAD**3):
            return [plain]
        return [replace(plain, preconditioner="jacobi" if method == "cg" else "columns"), plain]

    @cached_property
    def _low_rank(self) -> Settings | None:
        """For a large dense matrix whose leading eigenvalues stand out, as a kernel's do."""
        A = self._A
        if A.sparse or A.shape[0] < _LARGE_DEFINITE or spread(A.diagonal) > _KERNEL_SPREAD:
            return None
        G = rp_cholesky(A, self._plain)
        return replace(self._plain, G=G, preconditioner="rp_cholesky") if G.rank else None

    def _krylov_stage(self, method: str, settings: Settings, with_rival: bool) -> Stage:
        # CG on an indefinite A may wander for ever, where a definite one would have ended.
        patience = 10 * self._A.shape[1] + 100 if method == "cg" else math.inf
        factoring = self._factorisations.least_cost() / self._sides
        if not with_rival or factoring == math.inf:
            return self._stage(method, settings, patience=patience)

        def rival(work: float) -> bool:
            return self._factorisations.cheapest(work * self._sides, []) is not None

        review = int(min(max(factoring / self._step_cost / 16, _REVIEWS[0]), _REVIEWS[1]))
        return self._stage(method, settings, patience=patience, rival=rival, first_review=review)

    def _may_be_singular(self, run: Run, *, definite: bool) -> bool:
        if self._A.damp:
            return False
        if self._is_singular is None:
            self._is_singular = may_have_null_space(
                self._A, run.k, definite=definite, out_of_time=run.options.out_of_time
            )
        return self._is_singular

    def _as_tuned(self, run: Run) -> Status:
        """The caller has tuned a sampled method, so only a system that it fails overrules that."""
        given = self._given
        prefix = "block_" if given.is_blocked else ""
        status = Status.DIVERGED
        if self._looks_definite and not is_factored(given):
            with suppress(Breakdown):
                status = run.attempt(self._stage(f"{prefix}cd", given))
            # Without a G, coordinate steps move x along the null space too.
            moved = status.solved and run.k and run.k != run.options.maxiter
            if moved and not given.G and self._may_be_singular(run, definite=True):
                run.discard()
                return self._untuned(run)
        if status is Status.DIVERGED and (run.k == 0 or not _ends(run, status)):
            status = run.attempt(self._stage(f"{prefix}kaczmarz", given))
        has_no_solution = status is Status.INCONSISTENT and not _ends(run, status)
        return self._untuned(run) if has_no_solution else status

    def _robustly(self, run: Run) -> Status:
        status = run.attempt(self._stage("kaczmarz", self._given))
        if _ends(run, status):
            return status
        # The rule cannot reach equations that alone carry a direction. They may all be sound.
        saved = run.save()
        if (whole := self._untuned(run)) in (Status.CONVERGED, Status.PRECISION_FLOOR):
            return whole
        run.restore(saved)
        return status

    def _stage(self, method: str, settings: Settings, **limits: Any) -> Stage:
        key = f"{method} {settings.preconditioner} {settings is self._given} {sorted(limits)}"
        if key not in self._stages:
            self._stages[key] = Stage(self._A, METHODS[method], settings, **limits)
        return self._stages[key]


def _ends(run: Run, status: Status | None) -> bool:
    """Whether there is an answer, or nothing left to find one with."""
    if status is None:
        return False
    interrupted = status in (Status.STOPPED, Status.TIME_LIMIT)
    return status.solved or interrupted or run.k == run.options.maxiter
