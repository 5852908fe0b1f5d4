"""The attempts of a call, in order. A right-hand side leaves the plan with its first answer.

The cost of a factorisation can be predicted, and that of an iteration cannot. So "auto" gives an
iteration as much as the next factorisation would cost, and a wrong guess costs a small factor.
On a large square system, several iterations race each other in rounds of growing budgets.
`Solver.explain` shows a plan.
"""

import math
from collections.abc import Iterator

from solvers._costs import BOUNDED_PATIENCE, FURTHER_VECTOR, KERNEL_PATIENCE, ROW_PATIENCE
from solvers._methods.catalogue.support import delegates
from solvers._methods.factors.options import Factorisation
from solvers._methods.preconditioners.named import is_factored
from solvers._plan import estimates
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.estimates import Case
from solvers._plan.race import Race, lacks_adjoint, square_attempt
from solvers._problem.matrix import Matrix
from solvers._rules import Shuffled


def plan(case: Case) -> Iterator[Attempt]:
    resources, asked = case.resources, case.resources.asked
    has_factored_G = is_factored(asked.G) and asked.method.name in ("auto", "cg_ls")
    is_factoring = has_factored_G or asked.method.name == "direct" or asked.is_chunked
    if asked.method.name != "auto" and not is_factoring:
        means = resources.as_asked(asked.method)
        yield Attempt(means)
        if means.settings.conjugate:
            plain = resources.as_asked(asked.method, conjugate=None)
            yield Attempt(plain, only_if=Finding.STRAYED)
        return
    if resources.objective.needs_rows:
        omega = None if asked.is_tuned else resources.objective.relaxation
        relaxed = resources.untuned("kaczmarz", omega=omega) if omega else None
        yield Attempt(relaxed or resources.as_asked(delegates(asked)[0]))
        return
    if preferred := resources.preferred:
        for method in delegates(preferred)[:1]:
            name = _method_for(M, resources.A) if (M := resources.settings.M) else method.name
            yield square_attempt(
                case, resources.untuned(name, preconditioner=preferred.G), math.inf
            )
    if asked.is_tuned or asked.sweeps:
        yield from _as_tuned(case)
    if is_factoring:
        yield from (_factoring(case, one) for one in _by_cost(case))
    elif asked.is_kernel and resources.objective.is_plain and not (asked.sweeps or case.is_idle):
        yield from _on_kernel(case)
    elif not asked.sweeps:
        yield from _automatic(case)
    if (reference := resources.reference) and not _keeps_to_products(case):
        yield Attempt(reference, settles_rank=True)


def _method_for(M: Matrix, A: Matrix) -> str:
    """The Krylov method that suits the caller's preconditioner."""
    if M.positive_definite_fault or not A.is_symmetric:
        return "bicgstab"
    return "minres" if A.positive_definite_fault else "cg"


def _on_kernel(case: Case) -> Iterator[Attempt]:
    """CG with a low-rank G, for as long as that costs less than forming A and factoring it.

    Each product is dear, so no other iteration follows, unless a user's kernel may be indefinite.
    """
    resources, A = case.resources, case.resources.A
    patience, factorisations = KERNEL_PATIENCE * A.pass_cost, _by_cost(case)
    budget = case.columns * case.cost(factorisations[0]) if factorisations else math.inf
    if budget > estimates.least_iteration_cost(case) and not A.positive_definite_fault:
        if case.columns > 1 and not resources.asked.G:
            yield Attempt(resources.joint_cg, budget / (1 + FURTHER_VECTOR * case.columns))
        else:
            G = None if resources.asked.G else "rp_cholesky"
            yield Attempt(
                resources.untuned("cg", preconditioner=G), budget / case.columns, patience
            )
    yield from (_factoring(case, one) for one in factorisations)
    if not (factorisations or A.is_semidefinite):  # type: ignore[attr-defined]
        yield Attempt(resources.untuned("minres"), patience=patience)


def _keeps_to_products(case: Case) -> bool:
    """Whether there are few steps on an operator, by which the caller means CG to stop early."""
    A = case.resources.A
    return A.is_operator and not A.is_kernel and case.has_few_steps


def _as_tuned(case: Case) -> Iterator[Attempt]:
    """Attempts with the caller's rule, momentum, blocks or sweeps, in a method that takes them."""
    resources, asked = case.resources, case.resources.asked
    is_linear = resources.objective.is_linear
    if asked.is_operator and not is_linear:
        yield Attempt(resources.projected_cg)
        return
    patience = math.inf if is_linear else BOUNDED_PATIENCE * resources.A.pass_cost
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
        method = "bicgstab" if lacks_adjoint(case) else "cg_ls"
        is_linear = resources.objective.is_linear
        yield Attempt(resources.untuned(method) if is_linear else resources.projected_cg)
        return
    factorisations = [] if _keeps_to_products(case) else _by_cost(case)

    if estimates.is_very_tall(case):
        if cost := estimates.greedy_block_cost(case):
            yield Attempt(resources.untuned("greedy_block", tentative=True), patience=cost)
        elif estimates.single_rows_pay(case):
            yield Attempt(resources.untuned("kaczmarz"), patience=ROW_PATIENCE * pass_cost)
    if by_rows := estimates.damped_kaczmarz(case):
        cost, conjugate = by_rows
        yield from (_factoring(case, one) for one in factorisations if case.cost(one) <= cost)
        shuffled = resources.untuned("kaczmarz", rule=Shuffled(), conjugate=conjugate)
        yield Attempt(shuffled, patience=cost / 2)

    least, race = estimates.least_iteration_cost(case), Race(case)
    for one in factorisations:
        if case.cost(one) > least:
            yield from race.up_to(case.cost(one))
        yield _factoring(case, one)
    has_qr = any(one.name == "qr" for one in factorisations)
    if resources.reference and not (has_qr or resources.asked.G or _keeps_to_products(case)):
        yield from race.up_to(resources.reference.cost)  # It needs less memory than QR.
        yield Attempt(resources.reference)
    yield from race.up_to(math.inf)
    if resources.objective.is_plain and not (resources.A.is_operator or resources.asked.G):
        # Kaczmarz's steps do not depend on the lengths of the rows.
        yield Attempt(resources.untuned("kaczmarz"), only_if=Finding.DOUBT)


def _by_cost(case: Case) -> list[Factorisation]:
    """The factorisations in their order, but with any that an earlier solve has built first."""
    found = case.resources.factorisations
    return sorted(found, key=lambda one: one.is_last_resort or not one.is_ready)


def _factoring(case: Case, one: Factorisation) -> Attempt:
    asked = case.resources.asked
    if asked.G and not (case.resources.objective.has_one_answer or is_factored(asked.G)):
        return Attempt(one, unless=(Finding.SINGULAR,), needs_full_rank=True)
    settles_rank = one.is_last_resort and not case.resources.objective.is_linear
    unless = (Finding.BOUNDS_BIND,) * one.ignores_bounds
    return Attempt(one, unless=unless, settles_rank=settles_rank)
