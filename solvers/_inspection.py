"""What the pipeline asks about a matrix before it runs anything on it."""

import math
from typing import Any

import numpy as np

from solvers._methods import direct
from solvers._methods.engine import COST_PER_SECOND
from solvers._methods.factors import options
from solvers._methods.preconditioners import PRECONDITIONERS
from solvers._problem.matrix import Matrix, two_dimensional
from solvers._problem.settings import Settings, entropy_of
from solvers._problem.system import System
from solvers._types import Floats


def is_factored(G: str) -> bool:
    return G in PRECONDITIONERS and PRECONDITIONERS[G].factorisations is not None


def can_sketch(shape: tuple[int, int]) -> bool:
    return bool(options.sketch_sizes(shape))


def named_diagonal(G: str, A: Any, *, definite: bool) -> Floats | None:
    """None for a factored G, under which the nearest solution is the Euclidean one."""
    diagonal = PRECONDITIONERS[G].diagonal
    real = abs(A) if np.iscomplexobj(A) else A
    return diagonal(Matrix(two_dimensional("A", real)), definite) if diagonal else None


def seconds_to_factor(A: Any, how: str) -> float:
    """A forecast for "direct", "sparse", "dense" or a factored G. ∞ beyond the default memory."""
    system = System(A, np.zeros(A.shape[0]), None, None)
    matrix, settings = system.A, Settings(entropy_of(0), paired=system.paired)
    if how in PRECONDITIONERS:
        factorisations = PRECONDITIONERS[how].factorisations
        found = factorisations(matrix, settings) if factorisations else []
    elif how == "direct":
        found = direct.candidates(matrix, settings)
    elif how == "sparse" and matrix.sparse:
        found = options.lu_options(matrix, settings)[:1]
    else:
        found = options.lu_options(matrix, settings)[-1:] or [options.qr_option(matrix, settings)]
    # A cost above a second is worth the sharper estimates.
    cheap = min((option.cost(COST_PER_SECOND) for option in found), default=math.inf)
    if cheap > COST_PER_SECOND:
        cheap = min(cheap, *(option.cost(min(cheap, 1e18)) for option in found))
    return cheap / COST_PER_SECOND
