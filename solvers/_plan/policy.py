"""The attempts of a call, in order. A right-hand side leaves the plan with its first answer.

The cost of a factorisation can be predicted, and that of an iteration cannot. So "auto" gives an
iteration as much as the next factorisation would cost, and a wrong guess costs a small factor.
On a large square system, several iterations race each other in rounds of growing budgets.
To see a plan, `print(*plan(case), sep="\\n")`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from solvers._methods.engine import COST_PER_SECOND
from solvers._methods.factors.options import Factorisation
from solvers._methods.preconditioners import approximation, is_factored
from solvers._methods.support import delegates
from solvers._plan import estimates, rivals
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.estimates import Case
from solvers._plan.resources import Iterative
from solvers._problem.settings import UNTUNED
from solvers._rules import Shuffled

_ROW_PATIENCE = 8
"""The passes over a very tall A for which Kaczmarz may go without halving its residual."""
_BOUNDED_PATIENCE = 1000
"""The passes for which Kaczmarz may do so with bounds, which may leave it no solution to find."""
_SHARE_OF_TIME = 1 / 2
"""A factorisation cannot be stopped, so "auto" must expect it to fit in this share of the limit."""


def plan(case: Case) -> Iterator[Attempt]:
    resources, asked = case.resources, case.resources.asked
    has_factored_G = is_factored(asked.G) and asked.method.name in ("auto", "cg_ls")
    is_factoring = has_factored_G or asked.method.name == "direct" or asked.is_chunked
    if asked.method.name != "auto" and not is_factoring:
        means = resources.as_asked(asked.method)
        yield Attempt(means, is_too_slow=means.setup_cost > case.seconds * COST_PER_SECOND)
        return
    if preferred := resources.preferred:
        for method in delegates(preferred)[:1]:
            yield _square(
                case, resources.untuned(method.name, preconditioner=preferred.G), math.inf
            )
    if asked.is_tuned or asked.sweeps:
        yield from _as_tuned(case)
    if is_factoring:
        yield from (_factoring(case, one, share=1) for one in _by_cost(case))
    elif not asked.sweeps:
        yield from _automatic(case)


def _as_tuned(case: Case) -> Iterator[Attempt]:
    """The caller's rule, momentum, blocks or sweeps, in the first method that takes them."""
    resources, asked = case.resources, case.resources.asked
    if asked.bounds and asked.is_operator:
        yield Attempt(resources.projected_cg)
        return
    patience = _BOUNDED_PATIENCE * resources.A.pass_cost if asked.bounds else math.inf
    for place, method in enumerate(delegates(asked)):
        yield Attempt(
            resources.as_asked(method),
            patience=math.inf if asked.sweeps else patience,
            only_if=Finding.DIVERGED if place else None,
            # Without a G, coordinate steps move x along the null space too.
            needs_full_rank=method.needs_positive_definite and not asked.G,
        )


def _automatic(case: Case) -> Iterator[Attempt]:
    resources, pass_cost = case.resources, case.resources.A.pass_cost
    if case.is_idle:
        method = "bicgstab" if _lacks_adjoint(case) else "cg_ls"
        yield Attempt(
            resources.projected_cg if resources.asked.bounds else resources.untuned(method)
        )
        return
    # With few steps on an operator, the caller means CG to stop early.
    keeps_to_products = resources.A.is_operator and case.has_few_steps
    factorisations = [] if keeps_to_products else _by_cost(case)

    if estimates.is_very_tall(case):
        if cost := estimates.greedy_block_cost(case):
            yield Attempt(resources.untuned("greedy_block", tentative=True), patience=cost)
        elif estimates.single_rows_pay(case):
            yield Attempt(resources.untuned("kaczmarz"), patience=_ROW_PATIENCE * pass_cost)
    if cost := estimates.damped_kaczmarz_cost(case):
        yield from (_factoring(case, one) for one in factorisations if case.cost(one) <= cost)
        yield Attempt(resources.untuned("kaczmarz", rule=Shuffled()), patience=cost / 2)

    least, race = estimates.least_iteration_cost(case), _Race(case)
    for one in factorisations:
        attempt = _factoring(case, one)
        if case.cost(one) > least and not attempt.is_too_slow:
            yield from race.up_to(case.cost(one))
        yield attempt
    yield from race.up_to(math.inf)


class _Race:
    """Rounds of growing budgets. In each, the paused iterations go on, and a rival may enter."""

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
                    yield _square(case, means, now)._replace(is_rival=True)
            yield from _iterations(case, now, first_races=bool(self._rivals))
            self._last = max(self._last, now)


def _iterations(case: Case, budget: float, *, first_races: bool) -> Iterator[Attempt]:
    """The cheap iterations. One that has ended without an answer gives way to the next."""
    resources, asked, A = case.resources, case.resources.asked, case.resources.A
    if asked.bounds:
        yield Attempt(resources.projected_cg, budget)
        return
    methods = [method.name for method in delegates(replace(asked, **UNTUNED))]
    if _lacks_adjoint(case):
        methods = ["bicgstab"]
    elif rivals.can_race(case):
        first = ["cg"] if "cg" in methods else [rivals.first_method(A)]
        methods = list(dict.fromkeys([*first, *["minres"] * A.is_symmetric, "cg_ls"]))
    for place, method in enumerate(methods):
        attempt = Attempt(resources.untuned(method), budget, unless=(Finding.DOUBT,))
        attempt = attempt._replace(is_rival=first_races and not place)
        if method == "cg":
            yield from _definite(case, attempt)
        elif method == "cg_ls":
            yield from _scaled_or_plain(case, method, attempt)
        else:
            means = resources.untuned(method, preconditioner=estimates.scaling(resources, method))
            yield _square(case, means, budget)._replace(is_rival=attempt.is_rival)


def _lacks_adjoint(case: Case) -> bool:
    A = case.resources.A
    return A.shape[0] == A.shape[1] and not (case.resources.damp or A.has_adjoint)


def _square(case: Case, means: Iterative, budget: float) -> Attempt:
    """On a singular A, most of these find the wrong one of many solutions, or none at all."""
    A, G = case.resources.A, means.settings.preconditioner
    is_too_slow = means.setup_cost > _SHARE_OF_TIME * case.seconds * COST_PER_SECOND
    attempt = Attempt(
        means, budget, _patience(case), unless=(Finding.DOUBT,), is_too_slow=is_too_slow
    )
    if approximation(G) and A.is_symmetric and A.graph.null_space:
        return attempt
    if means.method.finds_least_squares:
        attempt = attempt._replace(patience=math.inf)
    else:
        attempt = attempt._replace(unless=(*attempt.unless, Finding.NO_SOLUTION))
    if G or means.method.name == "bicgstab":
        return attempt._replace(unless=(*attempt.unless, Finding.SINGULAR), needs_full_rank=True)
    return attempt


def _patience(case: Case) -> float:
    """In exact arithmetic, a Krylov method would have ended ten times over."""
    return (10 * case.resources.A.shape[1] + 100) * case.resources.A.pass_cost


def _definite(case: Case, attempt: Attempt) -> Iterator[Attempt]:
    """CG on a matrix that looks definite. On one that is not, it could wander for ever."""
    resources, attempt = case.resources, attempt._replace(patience=_patience(case))
    solvable = attempt._replace(unless=(*attempt.unless, Finding.NO_SOLUTION))
    if estimates.may_be_a_kernel(resources):
        low_rank = resources.untuned("cg", preconditioner="rp_cholesky", tentative=True)
        yield solvable._replace(means=low_rank)
    yield from _scaled_or_plain(case, "cg", solvable)
    yield attempt._replace(only_if=Finding.NO_SOLUTION, deflates=True)


def _scaled_or_plain(case: Case, method: str, plain: Attempt) -> Iterator[Attempt]:
    """A diagonal G saves steps, but on a singular A it changes which solution is found."""
    if G := estimates.scaling(case.resources, method):
        yield plain._replace(
            means=case.resources.untuned(method, preconditioner=G),
            unless=(*plain.unless, Finding.SINGULAR),
            needs_full_rank=not case.resources.damp,
        )
    yield plain._replace(only_if=Finding.SINGULAR if G else None)


def _by_cost(case: Case) -> list[Factorisation]:
    """The factorisations in their order, but with any that an earlier solve has built first."""
    found = case.resources.factorisations
    return sorted(found, key=lambda one: one.is_last_resort or not one.is_ready)


def _factoring(case: Case, one: Factorisation, share: float = _SHARE_OF_TIME) -> Attempt:
    asked = case.resources.asked
    is_too_slow = not one.is_ready and one.cost > share * case.seconds * COST_PER_SECOND
    if asked.G and not (asked.damp or is_factored(asked.G)):
        return Attempt(
            one, unless=(Finding.SINGULAR,), needs_full_rank=True, is_too_slow=is_too_slow
        )
    return Attempt(one, unless=(Finding.BOUNDS_BIND,) * one.ignores_bounds, is_too_slow=is_too_slow)
