"""Checks on the arguments that do not depend on A, both of the set-up and of a single solve."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from solvers._checks import (
    check_integer,
    check_non_negative,
    check_number,
    checked_bytes,
    checked_seed,
)
from solvers._deadline import Deadline
from solvers._methods.catalogue.support import find_method
from solvers._methods.catalogue.table import Method
from solvers._methods.preconditioners.named import GIVEN, find_preconditioner
from solvers._momentum import Conjugate, checked_gamma
from solvers._problem.matrix import SQUARE_RANGE
from solvers._problem.objective import Objective, objective_of
from solvers._problem.problem import Tolerance
from solvers._problem.settings import Entropy, Settings
from solvers._problem.system import checked_bounds, checked_floors
from solvers._rules import RULES, Rule
from solvers._run.limits import RunOptions
from solvers._run.watching.study import Study


@dataclass(frozen=True)
class Choices:
    """The arguments that say how to solve, and hold for all right-hand sides."""

    method: Method
    settings: Settings
    damp: float
    l1: float
    G: Any
    """G as a matrix, or None if the caller gave its name."""
    M: Any
    bounds: Any
    inequalities: Any
    """The caller's flag or mask of the rows that are inequalities, or None if it is False."""

    def objective(self, m: int, n: int) -> Objective:
        """The checked objective, for a matrix of this shape."""
        bounds = None if self.bounds is None else checked_bounds(self.bounds, n)
        floors = None if self.inequalities is None else checked_floors(self.inequalities, m)
        return objective_of(self.damp, bounds, floors, self.l1)


def checked_choices(
    method: Any,
    rule: Any,
    gamma: Any,
    omega: Any,
    G: Any,
    damp: Any,
    seed: Any,
    block_size: Any,
    blocks: Any,
    bounds: Any,
    memory: Any,
    inequalities: Any = False,
    l1: Any = 0.0,
    M: Any = None,
) -> Choices:
    chosen, is_named = find_method(method), isinstance(G, str)
    if is_named:
        find_preconditioner(G)
    if M is not None and (G is not None or isinstance(M, str)):
        raise ValueError(
            "Pass either M, which applies an inverse, or G, which is a matrix or a name"
        )
    gamma = checked_gamma(gamma)
    settings = Settings(
        entropy=Entropy(checked_seed(seed)),
        rule=_checked_rule(rule),
        gamma=0.0 if isinstance(gamma, Conjugate) else gamma,
        conjugate=gamma if isinstance(gamma, Conjugate) else None,
        omega=check_number("omega", omega, "between 0 and 2, both excluded", lambda w: 0 < w < 2),
        preconditioner=G if is_named else None if M is None else GIVEN,
        block_size=None if block_size is None else check_integer("block_size", block_size, least=1),
        blocks=blocks,
        memory=checked_bytes(memory),
    )
    damp = checked_damp(damp)
    inequalities = None if inequalities is False else inequalities
    l1 = check_non_negative("l1", l1)
    return Choices(chosen, settings, damp, l1, None if is_named else G, M, bounds, inequalities)


def checked_damp(damp: Any) -> float:
    damp, (least, most) = check_non_negative("damp", damp), map(math.sqrt, SQUARE_RANGE)
    if damp and not least <= damp <= most:
        raise ValueError(f"damp is {damp}: pass 0, or a number from {least:g} to {most:g}")
    return damp


def checked_deadline(time_limit: Any) -> Deadline:
    unlimited = time_limit is None or time_limit == math.inf
    return Deadline(math.inf if unlimited else check_non_negative("time_limit", time_limit))


def _checked_rule(rule: Any) -> Rule | None:
    if rule is not None and type(rule) not in RULES.values():
        raise TypeError(
            f"rule is {rule!r}: pass a rule such as Greedy(tau=5), or your own as Custom(choose)"
        )
    return rule


class Request(NamedTuple):
    """The arguments that belong to one solve."""

    tolerance: Tolerance
    options: RunOptions


def checked_request(
    rtol: Any,
    atol: Any,
    maxiter: Any,
    sweeps: Any,
    time_limit: Any,
    callback: Any,
    trace: Any,
    error_tol: Any,
    cesaro: Any,
    progress: Any,
    gtol: Any,
) -> Request:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r}: pass a function of one argument, or None")
    study = trace if isinstance(trace, Study) else None
    if not study and trace not in (False, True, "full"):
        raise ValueError(f"trace is {trace!r}: pass False, True or 'full'")
    if sweeps is not None and maxiter is not None:
        raise ValueError("sweeps and maxiter both say how far to go: pass only one")
    options = RunOptions(
        maxiter=None if maxiter is None else check_integer("maxiter", maxiter, least=0),
        sweeps=None
        if sweeps is None
        else check_number("sweeps", sweeps, "above 0 and below 1e9", lambda s: 0 < s < 1e9),
        deadline=checked_deadline(time_limit),
        callback=callback,
        trace=bool(trace),
        loss=study.loss if study else trace == "full",
        study=study,
        cesaro=bool(cesaro),
        progress=bool(progress),
        error_tol=None if error_tol is None else check_non_negative("error_tol", error_tol),
    )
    rtol, atol = check_non_negative("rtol", rtol), check_non_negative("atol", atol)
    gtol = check_number("gtol", gtol, "of at least 0 and below 1", lambda value: 0 <= value < 1)
    has_no_tolerance = (
        rtol == atol == gtol == 0 and error_tol is None and not (study and study.is_reached)
    )
    counts_steps = sweeps is not None or (has_no_tolerance and maxiter is not None)
    return Request(Tolerance(rtol, atol, counts_steps, gtol), options)
