"""The bounded methods that a matrix allows, and what each would cost."""

from dataclasses import replace

from solvers._costs import FACTOR_SPEEDUP, PYTHON_STEP_COST
from solvers._methods.bounded.active_set import ActiveSet
from solvers._methods.bounded.block_pivoting import TYPICAL_STEPS, BlockPivoting
from solvers._methods.factors.options import (
    Factorisation,
    by_cost,
    every,
    product_costs,
    qr_cost,
    reading_cost,
)
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._problem.work import dense_lu_work

_LONG_SHOT = 4
"""Factors that ignore the bounds may well be useless, so their cost is multiplied by this."""
_RIDGE = 1e-10
"""With unit columns, this ridge keeps the rounding of x below a millionth of the residual."""
_PASSES = 8
"""The passes over A that refinement takes."""


def with_entries(A: Matrix, settings: Settings) -> list[Factorisation]:
    """The methods that read the entries of A, the cheapest first. A damped A is stacked."""
    if A.epsilon > Matrix.epsilon:  # The rank of an operator in single precision is not clear.
        return []
    (m, n), found = A.shape, []
    shared = reading_cost(A) + _PASSES * A.pass_cost
    if m >= n and (size := 32 * n * n + A.is_operator * A.dense_size()) <= settings.memory:
        step = dense_lu_work(n, symmetric=True) / FACTOR_SPEEDUP + 10 * n * n
        cost = shared + min(product_costs(A)) + TYPICAL_STEPS * step
        found.append(
            Factorisation(BlockPivoting.name, cost, size, lambda: BlockPivoting(A.with_entries()))
        )
    if (size := 3 * A.dense_size()) <= settings.memory:
        rank = min(m, n)
        cost = shared + qr_cost(m, rank) + rank * (4 * rank * n + PYTHON_STEP_COST)
        cost = max([cost, *(one.cost for one in found)])
        found.append(
            Factorisation(ActiveSet.name, cost, 2 * size, lambda: ActiveSet(A.with_entries()))
        )
        steady = Factorisation(
            ActiveSet.name, cost, 2 * size, lambda: ActiveSet(A.with_entries(), _RIDGE)
        )
        if 3 * 8 * (m + n) * n <= settings.memory:
            found.append(replace(steady, is_last_resort=True))
    for one in every(A, settings):
        if not one.is_last_resort:
            found.append(replace(one, cost=_LONG_SHOT * one.cost, ignores_bounds=True))
    return by_cost(found)
