"""The course of a solve: one named method, or what "auto" tries and what it falls back on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from solvers._engine import Plan
from solvers._matrix import Matrix
from solvers._methods import greedy_block
from solvers._result import Status
from solvers._rules import Quantile
from solvers._settings import Settings
from solvers._support import check_support
from solvers.registry import METHODS, Method

_FAILURES = frozenset({Status.DIVERGED, Status.INCONSISTENT, Status.MAXITER})
_KRYLOV_PASSES = 50
"""About the fewest passes over A in which CG for least squares solves even an easy system."""


@dataclass(frozen=True)
class Stage:
    A: Matrix
    method: Method
    settings: Settings
    follows: frozenset[Status] = _FAILURES
    """Unless it is the first, the stage runs only if the one before ended so."""
    patience: float = math.inf
    """It gives up after this many passes' worth of work that does not halve the residual."""

    @cached_property
    def plan(self) -> Plan:
        check_support(self.method, self.A, self.settings)
        return self.method._plan(self.A, self.settings)


def stages_for(method: Method, A: Matrix, settings: Settings) -> list[Stage]:
    if method.name != "auto":
        return [Stage(A, method, settings)]
    if settings.bounds or isinstance(settings.rule, Quantile):
        return [Stage(A, METHODS["kaczmarz"], settings)]
    plain = replace(settings, rule=None, gamma=0.0, omega=1.0, block_size=None, blocks=None)
    last_resort = Stage(A, METHODS["cg_ls"], plain)
    blocked = settings.block_size or settings.blocks is not None
    if not (blocked or settings.rule or settings.gamma or settings.omega != 1):
        return [*_first_tries(A, settings), last_resort]
    # The caller has tuned a sampled method, so only a system that it cannot solve overrules that.
    names = ["kaczmarz"] if A.positive_definite_fault else ["cd", "kaczmarz"]
    diverged = frozenset({Status.DIVERGED})
    tuned = [Stage(A, METHODS["block_" * bool(blocked) + n], settings, diverged) for n in names]
    return [*tuned, replace(last_resort, follows=frozenset({Status.INCONSISTENT}))]


def _first_tries(A: Matrix, settings: Settings) -> list[Stage]:
    m, n = A.shape
    tries = []
    if m == n and not A.positive_definite_fault:
        tries.append(Stage(A, METHODS["cg"], settings, patience=10 * n + 100))
    passes = greedy_block.step_cost(A) / max(A.pass_cost, 1)
    affordable = passes < _KRYLOV_PASSES + 1e6 / max(A.pass_cost, 1)
    if m >= n and affordable and greedy_block.block_bytes(A) <= settings.memory and not settings.G:
        tries.append(Stage(A, METHODS["greedy_block"], settings, patience=5.5 * passes))
    elif m >= 10 * n:
        tries.append(Stage(A, METHODS["kaczmarz"], settings, patience=8))
    return tries
