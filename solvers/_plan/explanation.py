"""A plan as `Solver.explain` shows it: each attempt once, with its predicted time and memory."""

import math
from collections.abc import Iterable

from solvers._costs import COST_PER_SECOND
from solvers._methods.factors.fill import Price
from solvers._methods.factors.options import Factorisation
from solvers._methods.factors.reference import Reference
from solvers._methods.preconditioners.named import approximation
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.resources import Iterative
from solvers._result import Plan, PlannedAttempt


def explained(attempts: Iterable[Attempt], memory: int) -> Plan:
    """Each attempt at the place where it would first run. Those that cannot fit are left out."""
    found: dict[object, PlannedAttempt] = {}
    is_iterating = False
    for attempt in attempts:
        # An iteration that has only paused goes on later, and lets no other start but a rival.
        waits = is_iterating and isinstance(attempt.means, Iterative) and not attempt.is_rival
        is_iterating |= isinstance(attempt.means, Iterative) and attempt.budget < math.inf
        key = attempt.names, attempt.deflates
        if key not in found and (price := _price(attempt, memory)):
            only_if = Finding.RANK if attempt.settles_rank else attempt.only_if
            why = only_if.value if only_if else "the iterations above fail" if waits else None
            seconds = price.cost / COST_PER_SECOND
            found[key] = PlannedAttempt(*attempt.names, seconds, math.ceil(price.bytes), why)
    return Plan(found.values())


def _price(attempt: Attempt, memory: int) -> Price | None:
    means = attempt.means
    if isinstance(means, Reference):
        return Price(means.cost, means.bytes)
    if isinstance(means, Factorisation):
        if means.built:
            return Price(0.0, means.held) if means.is_ready else None
        price = means.forecast() if means.forecast else Price(means.cost, means.bytes)
        return price if price.cost <= 2 * means.cost else None
    if not isinstance(means, Iterative):
        return Price(attempt.budget, 0)
    if G := approximation(means.settings.preconditioner):
        return Price(G.cost(means.A), means.bytes) if means.bytes <= memory else None
    return Price(min(attempt.budget, attempt.patience), means.bytes)
