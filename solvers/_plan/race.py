"""The iterations of "auto": the cheap ones in their order, and the rivals that race them."""

import math
from collections.abc import Iterator
from dataclasses import replace

from solvers._methods.catalogue.support import delegates
from solvers._methods.preconditioners.named import approximation
from solvers._plan import estimates, rivals
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.estimates import Case
from solvers._plan.resources import Iterative
from solvers._problem.settings import UNTUNED


class Race:
    """A race in rounds of growing budgets, where paused iterations go on and rivals enter."""

    def __init__(self, case: Case) -> None:
        self._case, self._last = case, 0.0
        self._budgets = list(rivals.budgets(case)) if rivals.can_race(case) else []
        self._rivals: list[rivals.Rival] | None = None

    def up_to(self, budget: float) -> Iterator[Attempt]:
        case, resources = self._case, self._case.resources
        for now in [*(one for one in self._budgets if self._last < one < budget), budget]:
            if self._budgets and (self._last >= self._budgets[0] or resources.has_rival_ready):
                self._rivals = self._rivals or rivals.rivals(case)
            for method, G, price in self._rivals or []:
                means = resources.untuned(
                    method, preconditioner=G or estimates.scaling(resources, method)
                )
                if price <= self._last or (G and means.is_ready):
                    yield square_attempt(case, means, now)._replace(is_rival=True)
            yield from _iterations(case, now, first_races=bool(self._rivals))
            self._last = max(self._last, now)


def _iterations(case: Case, budget: float, *, first_races: bool) -> Iterator[Attempt]:
    """Attempts with the cheap iterations. Each runs if the one before ends without an answer."""
    resources, asked, A = case.resources, case.resources.asked, case.resources.A
    if not resources.objective.is_linear:
        yield Attempt(resources.projected_cg, budget)
        return
    methods = [method.name for method in delegates(replace(asked, **UNTUNED))]
    if lacks_adjoint(case):
        methods = ["bicgstab"]
    elif rivals.can_race(case):
        first = ["cg"] if "cg" in methods else [rivals.first_method(A)]
        methods = list(dict.fromkeys([*first, *["minres"] * A.is_symmetric, "cg_ls"]))
    for place, method in enumerate(methods):
        attempt = Attempt(resources.untuned(method), budget)
        attempt = attempt._replace(is_rival=first_races and not place)
        if method == "cg":
            yield from _definite(case, attempt)
        elif method == "cg_ls":
            if resources.long_columns.size:
                means = resources.untuned(method, preconditioner="long_columns")
                attempt = attempt._replace(means=means)
            yield from _scaled_or_plain(case, method, attempt)
        else:
            means = resources.untuned(method, preconditioner=estimates.scaling(resources, method))
            yield square_attempt(case, means, budget)._replace(is_rival=attempt.is_rival)


def lacks_adjoint(case: Case) -> bool:
    """Whether A is a square operator without `rmatvec`, on which only BiCGStab can run."""
    A = case.resources.A
    return A.shape[0] == A.shape[1] and not A.has_adjoint


def square_attempt(case: Case, means: Iterative, budget: float) -> Attempt:
    """The attempt for an iteration on a square A.

    On a singular A, most of these iterations would find the wrong solution.
    """
    A, G = case.resources.A, means.settings.preconditioner
    attempt = Attempt(means, budget, _patience(case))
    if (named := approximation(G)) and named.reads_graph and A.is_symmetric and A.graph.null_space:
        return attempt
    if means.method.finds_least_squares:
        attempt = attempt._replace(patience=math.inf)
    else:
        attempt = attempt._replace(unless=(*attempt.unless, Finding.NO_SOLUTION))
    if G or means.method.name == "bicgstab":
        return attempt._replace(unless=(*attempt.unless, Finding.SINGULAR), needs_full_rank=True)
    return attempt


def _patience(case: Case) -> float:
    """The work after which a Krylov method would have ended ten times over in exact arithmetic."""
    return (10 * case.resources.A.shape[1] + 100) * case.resources.A.pass_cost


def _definite(case: Case, attempt: Attempt) -> Iterator[Attempt]:
    """Attempts with CG on a matrix that looks definite.

    Their patience is limited, because CG could wander for ever if the matrix is not definite.
    """
    resources, attempt = case.resources, attempt._replace(patience=_patience(case))
    solvable = attempt._replace(unless=(*attempt.unless, Finding.NO_SOLUTION))
    if estimates.may_be_a_kernel(resources):
        low_rank = resources.untuned("cg", preconditioner="rp_cholesky", tentative=True)
        yield solvable._replace(means=low_rank)
    yield from _scaled_or_plain(case, "cg", solvable)
    yield attempt._replace(only_if=Finding.NO_SOLUTION, deflates=True)


def _scaled_or_plain(case: Case, method: str, plain: Attempt) -> Iterator[Attempt]:
    """An attempt with a diagonal G if that helps, and then the plain attempt.

    A diagonal G saves steps, but on a singular A it changes which solution is found.
    """
    if G := estimates.scaling(case.resources, method):
        yield plain._replace(
            means=case.resources.untuned(method, preconditioner=G),
            unless=(*plain.unless, Finding.SINGULAR),
            needs_full_rank=not case.resources.objective.has_one_answer,
        )
    yield plain._replace(only_if=Finding.SINGULAR if G else None)
