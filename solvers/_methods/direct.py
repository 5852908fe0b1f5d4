"""A factorisation by LAPACK or SuperLU, with iterative refinement."""

import math

from solvers._checks import Breakdown
from solvers._methods import refinement
from solvers._methods.engine import COST_PER_SECOND, Plan
from solvers._methods.factors import options
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings

_QUICK = COST_PER_SECOND / 1000
"""A factorisation of a millisecond is not worth a search for a cheaper one."""


def candidates(A: Matrix, settings: Settings) -> list[options.Option]:
    """The cheapest first. A sparse rectangular A may go through its normal equations."""
    found = [*options.lu_options(A, settings), options.qr_option(A, settings)]
    if A.sparse and A.shape[0] != A.shape[1]:
        found += options.normal_options(A, settings)
    worth = min(option.cost(0) for option in found)
    if worth > _QUICK:
        found.sort(key=lambda option: option.cost(worth))
    return found


def prepare(A: Matrix, settings: Settings) -> Plan:
    A.check_entries()
    found = candidates(A, settings)
    if inverse := options.first_that_works(found):
        return refinement.plan(inverse)
    cause = "The factors of A need"
    if any(option.cost(math.inf) < math.inf for option in found):
        cause = f"A is numerically singular, and its dense QR needs {A.dense_size():.3g} bytes:"
    raise Breakdown(
        f'{cause} more than memory={settings.memory}. Raise memory, or use method="cg" or "cg_ls"'
    )
