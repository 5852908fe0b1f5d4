"""A plan as `Solver.explain` shows it: each attempt once, with its predicted time and memory."""

import math
from collections.abc import Iterable
from typing import Any

from solvers._costs import COST_PER_SECOND
from solvers._methods.factors.options import Factorisation
from solvers._methods.factors.pivoted import highest_rank
from solvers._methods.factors.reference import Reference
from solvers._methods.large_blocks.greedy_block import block_bytes
from solvers._methods.preconditioners.long_columns import long_columns
from solvers._methods.preconditioners.named import approximation
from solvers._methods.sampled.conjugate import bytes_of_moves
from solvers._plan.attempt import Attempt, Finding, names_of
from solvers._plan.resources import Iterative, Joint, Resources
from solvers._result import Plan, PlannedAttempt


def explained(attempts: Iterable[Attempt], resources: Resources) -> Plan:
    """Each attempt once, in order, but with those last that need a special cause to run.

    Attempts that cannot fit are left out. Raises `Breakdown` if that leaves none.
    """
    found: dict[object, PlannedAttempt] = {}
    is_iterating = False
    for attempt in attempts:
        means, names = attempt.means, attempt.names
        # An iteration that has only paused goes on later, and lets no other start but a rival.
        waits = is_iterating and isinstance(means, Iterative) and not attempt.is_rival
        is_iterating |= isinstance(means, Iterative) and attempt.budget < math.inf
        key = names, attempt.deflates
        if key not in found and (needs := _needs(attempt, resources)):
            if isinstance(means, Factorisation):
                names = names_of((means.built if means.is_ready else means.sparse or means).name)
            only_if = Finding.RANK if attempt.settles_rank else attempt.only_if
            why = only_if.value if only_if else "the plain iterations above fail" if waits else None
            seconds = None if resources.A.is_chunked else needs[0] / COST_PER_SECOND
            found[key] = PlannedAttempt(*names, seconds, needs[1] and math.ceil(needs[1]), why)
    if not found:
        raise resources.dead_end(None)
    return Plan(sorted(found.values(), key=lambda one: one.only_if is not None))


def _needs(attempt: Attempt, resources: Resources) -> tuple[float, Any] | None:
    """The cost and the bytes of an attempt, or None if it cannot run."""
    means = attempt.means
    if isinstance(means, Reference):
        return means.cost, means.bytes
    if isinstance(means, Factorisation):
        if means.built:
            return (0.0, means.held) if means.is_ready else None
        price = means.price()
        return price if price.cost <= 2 * means.cost else None
    if isinstance(means, Joint):
        return attempt.budget, _bytes(means.single)
    if not isinstance(means, Iterative):
        return attempt.budget, 0
    if G := approximation(means.settings.preconditioner):
        size = G.bytes_per_entry * means.A.size
        is_due = size <= means.settings.memory or not resources.is_free
        return (G.cost(means.A), size) if is_due else None
    return min(attempt.budget, attempt.patience), _bytes(means) if resources.is_free else None


def _bytes(means: Iterative) -> float:
    """The memory beyond some vectors of an iteration that "auto" has chosen."""
    A, settings, n = means.A, means.settings, means.A.shape[1]
    if settings.preconditioner == "rp_cholesky":
        return 8 * n * highest_rank(n, settings.memory)
    if settings.preconditioner == "long_columns":
        return 16 * n * long_columns(A, settings.memory).size
    if settings.conjugate:
        return bytes_of_moves(settings.conjugate.directions, n)
    return block_bytes(A) if means.method.name == "greedy_block" else 0
