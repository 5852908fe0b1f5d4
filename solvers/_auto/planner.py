"""The course of a solve: one named method, or what "auto" tries and what it falls back on."""

from dataclasses import replace

from solvers._methods import greedy_block
from solvers._methods.table import METHODS, Method
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._result import Status
from solvers._rules import Quantile
from solvers._run.stage import Stage

_KRYLOV_PASSES = 50
"""About the fewest passes over A in which CG for least squares solves even an easy system."""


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
