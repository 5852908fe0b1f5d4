"""The iterations that "auto" races against its first one, on a large square system.

A rival enters the race once the others are expected to cost more than its price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers._costs import (
    LEAST_RIVAL_COST,
    RIVAL_OVERHEAD,
    ROUND_RATIO,
    SMOOTH_SPREAD,
    SPARSE_ENTRY_COST,
    STENCIL_ROW,
    STEPS_PER_UNKNOWN,
)
from solvers._methods.preconditioners.named import approximation
from solvers._plan.estimates import Case
from solvers._problem.matrix import Matrix
from solvers._problem.norms import spread


class Rival(NamedTuple):
    method: str
    G: str | None
    price: float
    """The predicted cost of the rival's whole solve, or the least cost that is worth a race."""


def can_race(case: Case) -> bool:
    """Whether the problem is plain Ax = b with a square A, of which products are cheap."""
    A, asked = case.resources.A, case.resources.asked
    is_plain = case.resources.objective.is_plain and not (asked.G or case.has_few_steps)
    return is_plain and A.shape[0] == A.shape[1] and (A.sparse or A.is_operator) and A.size > 0


def budgets(case: Case) -> Iterator[float]:
    """The budget of each round. The first is the lowest price that any rival can have."""
    A = case.resources.A
    budget = _lowest_price(A)
    yield budget
    while budget < STEPS_PER_UNKNOWN * A.shape[0] * A.pass_cost:
        yield (budget := budget * ROUND_RATIO)


def _lowest_price(A: Matrix) -> float:
    return LEAST_RIVAL_COST * A.pass_cost / SPARSE_ENTRY_COST + RIVAL_OVERHEAD


def first_method(A: Matrix) -> str:
    """The cheap iteration to begin with, on a square A that does not look definite."""
    if A.is_symmetric:  # A Laplacian may be negative, or have the empty rows of lone nodes.
        return "cg" if not A.is_operator and A.graph.has_definite_diagonal else "minres"
    is_dominant = not A.is_operator and A.graph.is_dominant
    return "bicgstab" if is_dominant or not A.has_adjoint else "cg_ls"


def rivals(case: Case) -> list[Rival]:
    """The rivals for A, the most promising first. Finding them takes a few passes over A."""
    A = case.resources.A
    method = "cg" if A.is_symmetric else "bicgstab"
    found: list[Rival] = []
    for G in _preconditioners(A):
        named = approximation(G)
        assert named
        if not named.fault(A):
            # A later rival must wait until the one before it has had a round to itself.
            price = max(
                [named.cost(A) + RIVAL_OVERHEAD, *(ROUND_RATIO * one.price for one in found)]
            )
            found.append(Rival(method, G, price))
    if not A.is_symmetric and A.has_adjoint:
        other = "cg_ls" if first_method(A) == "bicgstab" else "bicgstab"
        found.append(
            Rival(other, None, _lowest_price(A) * (ROUND_RATIO**2 if other == "cg_ls" else 1))
        )
    return found


def _preconditioners(A: Matrix) -> list[str]:
    if A.is_operator:
        return []
    graph = A.graph
    if not A.is_symmetric:
        return ["amg"] * graph.is_like_laplacian + ["ilu"]
    if not graph.is_diffusive:
        return []
    if not graph.is_like_laplacian:
        return ["amg"] * (A.complex_form is None)
    # On an irregular graph, the coarse matrices of multigrid can be far fuller than A.
    if np.diff(A.array.indptr).max() > STENCIL_ROW:
        return ["approx_cholesky"]
    is_smooth = spread(np.abs(A.diagonal)) <= SMOOTH_SPREAD
    return ["amg", "approx_cholesky"] if is_smooth else ["approx_cholesky", "amg"]
