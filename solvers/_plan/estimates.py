"""The few estimates that "auto" needs beside the costs of factorisations.

Costs are in multiply-adds of a dense row, for one right-hand side. None depends on a clock.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers._costs import (
    BLOCK_STEPS,
    CG_STEPS,
    CONJUGATE_SWEEPS,
    COST_PER_SECOND,
    DAMPED_SWEEPS,
    FEW_STEPS,
    FEWEST_BOUNDED_STEPS,
    FEWEST_DENSE_STEPS,
    FEWEST_STEPS,
    HEAD_START_OVERHEAD,
    KEPT_MOVES,
    KERNEL_SPREAD,
    LARGE_DEFINITE,
    MOST_SWEEPS,
    ROW_PASSES,
    SCALING_SPREAD,
    SPARSE_BLOCK_STEPS,
    VERY_TALL,
)
from solvers._methods.bounded import projected_cg
from solvers._methods.factors.options import Factorisation
from solvers._methods.large_blocks import greedy_block
from solvers._methods.sampled.conjugate import bytes_of_moves
from solvers._momentum import Conjugate
from solvers._plan.resources import Resources
from solvers._problem.norms import norm, spread


class Case(NamedTuple):
    """The facts about a call that its plan depends on."""

    resources: Resources
    sides: int
    """The number of right-hand sides that are expected to share a factorisation."""
    maxiter: int | None
    counts_steps: bool
    is_idle: bool
    """Whether no step is needed, or none allowed."""
    columns: int = 1
    """The number of right-hand sides in this call."""

    @property
    def has_few_steps(self) -> bool:
        return self.counts_steps or (self.maxiter is not None and self.maxiter < FEW_STEPS)

    def cost(self, factorisation: Factorisation) -> float:
        """The cost of a factorisation for each right-hand side, or 0 if it is already built."""
        cost, sparse = factorisation.cost, factorisation.sparse
        cost = sparse.expected_cost(cost) if sparse else cost
        return 0.0 if factorisation.is_ready else cost / self.sides

    @property
    def least_factoring_cost(self) -> float:
        return min(map(self.cost, self.resources.factorisations), default=math.inf)


def least_iteration_cost(case: Case) -> float:
    """What an iteration costs even if it goes well."""
    A, objective = case.resources.A, case.resources.objective
    if A.is_operator and not A.is_kernel:  # To read its entries may take far longer than predicted.
        return 0.0
    if not objective.is_linear:
        steps, step = FEWEST_BOUNDED_STEPS, projected_cg.step_cost(A)
    else:
        steps = FEWEST_STEPS if A.sparse or A.is_kernel else FEWEST_DENSE_STEPS
        step = A.pass_cost * (1 if objective.is_plain and not A.positive_definite_fault else 2)
    cost = steps * step + HEAD_START_OVERHEAD
    return max(cost, COST_PER_SECOND, (case.maxiter or 0) * step) if case.has_few_steps else cost


def is_very_tall(case: Case) -> bool:
    """Whether a plain system has so many rows that a few of them may solve it."""
    A, asked = case.resources.A, case.resources.asked
    is_plain = case.resources.objective.is_plain and not (asked.G or A.is_operator)
    return A.shape[0] >= VERY_TALL * A.shape[1] and is_plain and not case.has_few_steps


def greedy_block_cost(case: Case) -> float | None:
    """The cost of `greedy_block`, or None if it is too dear, exceeds `memory` or A is on disk."""
    A, memory = case.resources.A, case.resources.settings.memory
    steps = SPARSE_BLOCK_STEPS if A.sparse else BLOCK_STEPS
    cost = steps * greedy_block.step_cost(A)
    is_cheap = cost < min(case.least_factoring_cost, steps * ROW_PASSES * A.pass_cost)
    return cost if is_cheap and not A.on_disk and greedy_block.block_bytes(A) <= memory else None


def single_rows_pay(case: Case) -> bool:
    """Whether to try Kaczmarz on a very tall A. Its small steps would use up a `maxiter`."""
    A = case.resources.A
    least = 0 if A.on_disk else ROW_PASSES * A.pass_cost
    return case.maxiter is None and case.least_factoring_cost > least


def damped_kaczmarz(case: Case) -> tuple[float, Conjugate | None] | None:
    """The cost and the momentum of Kaczmarz if it beats CG, as where damp is near a row's norm."""
    resources = case.resources
    A, least, (m, n) = resources.A, resources.objective.least_singular_value, resources.A.shape
    if not least or resources.asked.G or A.is_operator:
        return None
    if case.least_factoring_cost < 2 * DAMPED_SWEEPS * A.pass_cost:
        return None
    # If all entries have one sign, as in imaging, (1, …, 1) is nearly the leading singular vector.
    largest = math.hypot(least, norm(A.times(np.ones(n))) / math.sqrt(n))
    condition = 1 + A.row_squares.max() / least**2
    sweeps, conjugate = DAMPED_SWEEPS * condition, None
    pays = sweeps < CG_STEPS * largest / least
    if (
        resources.objective.is_linear
        and bytes_of_moves(KEPT_MOVES, m + n) <= resources.settings.memory
    ):
        sweeps = CONJUGATE_SWEEPS * math.sqrt(condition)
        conjugate = Conjugate(KEPT_MOVES, m // (1 + resources.settings.paired))
        if not pays and sweeps < MOST_SWEEPS:
            # CG gains if a tall A is well conditioned by itself. A random one would be this good.
            own = A.column_lengths.min() * max(1 - math.sqrt(n / m), 0)
            pays = sweeps < CG_STEPS * largest / math.hypot(least, own)
    return (sweeps * A.pass_cost, conjugate) if pays else None


def may_be_a_kernel(resources: Resources) -> bool:
    """Whether a definite A is large and dense, so that its leading eigenvalues may stand out."""
    A = resources.A
    if A.sparse or A.is_operator or resources.asked.G or A.shape[0] < LARGE_DEFINITE:
        return False
    return spread(A.diagonal) <= KERNEL_SPREAD


def scaling(resources: Resources, method: str) -> str | None:
    """The diagonal G that would speed up the method, if there is one."""
    A = resources.objective.form(resources.A, stacked=True)
    if resources.asked.G or A.shape[0] < A.shape[1] or A.is_operator:
        return None
    A.check_entries()
    if method != "cg_ls":
        sizes = np.abs(A.diagonal)
        is_full = method == "cg" or sizes.all()
        return "jacobi" if is_full and spread(sizes) > SCALING_SPREAD else None
    squares = np.delete(A.column_squares, resources.long_columns)
    return "columns" if spread(squares) > SCALING_SPREAD**3 else None
