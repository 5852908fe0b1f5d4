"""What the pipeline asks about a matrix, and about the iterates of solvers that are not ours."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numba.core.registry import cpu_target

from solvers._checks import numeric_array
from solvers._costs import COST_PER_SECOND
from solvers._kernels.clock import wall_time
from solvers._methods.catalogue.combination import OWN_G, Combination
from solvers._methods.catalogue.support import obstacle
from solvers._methods.catalogue.table import METHODS
from solvers._methods.factors import options
from solvers._methods.preconditioners import named
from solvers._methods.preconditioners.named import PRECONDITIONERS, is_factored
from solvers._methods.sampled.blocks import DEFAULT_BLOCK_SIZE
from solvers._outside import OutsideCriteria
from solvers._points.kernel import Kernel
from solvers._points.products import Points
from solvers._problem.damping import damped_form
from solvers._problem.kernel_matrix import KernelMatrix
from solvers._problem.matrix import Matrix, two_dimensional
from solvers._problem.problem import Tolerance
from solvers._problem.settings import Entropy, Settings
from solvers._problem.system import System
from solvers._problem.work import dense_lu_work, krylov_step_work, qr_work, sparse_lu_work
from solvers._run.watching.spacing import Even, Logarithmic, Spacing
from solvers._run.watching.study import TESTED_STEPS, Study
from solvers._types import Floats

__all__ = [
    "DEFAULT_BLOCK_SIZE",
    "OWN_G",
    "TESTED_STEPS",
    "Combination",
    "Even",
    "Logarithmic",
    "OutsideCriteria",
    "Spacing",
    "Study",
    "Tolerance",
    "can_sketch",
    "checked_system",
    "dense_lu_work",
    "is_approximation",
    "is_definite_kernel",
    "is_factored",
    "jittered_kernel",
    "krylov_step_work",
    "named_diagonal",
    "numbers_of",
    "obstacle",
    "prepare_numba",
    "qr_work",
    "seconds_to_factor",
    "sparse_lu_work",
    "unsuited",
    "wall_time",
]


def checked_system(A: Any, b: Any) -> tuple[Any, Any]:
    """A as an array, CSR array or `Kernel`, and b as a vector or None, in double precision."""
    A = A if isinstance(A, Kernel) else two_dimensional("A", A)
    System(A, np.zeros(A.shape[0]) if b is None else b, None, None).A.check_entries()
    if b is not None and np.size(b) != A.shape[0]:
        raise ValueError(f"b has shape {np.shape(b)}: give a single right-hand side")

    def doubles(array: Any) -> Any:
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)

    A = A if isinstance(A, Kernel) else doubles(A)
    return A, None if b is None else doubles(numeric_array("b", b).ravel())


def numbers_of(K: Any) -> Any:
    """The numbers that identify a matrix: for a `Kernel`, its points, shifts and some entries."""
    if not isinstance(K, Kernel):
        return K
    some = np.unique(np.linspace(0, K.shape[0] - 1, 16).astype(int))
    return np.column_stack([K._points.values, K._shift, K._entries(some).T])


def jittered_kernel(K: Kernel, factors: Callable[[Any], Floats]) -> Kernel:
    """A copy whose points are multiplied by `factors` of their shape."""
    copy = object.__new__(Kernel)
    vars(copy).update(vars(K), _points=Points(K._points.values * factors(K._points.values.shape)))
    return copy


def is_definite_kernel(K: Kernel) -> bool:
    return KernelMatrix(K).is_semidefinite and bool(K._shift.all())


def prepare_numba() -> None:
    """Load the parts of Numba that the first call of any kernel would wait half a second for."""
    cpu_target.target_context.refresh()


def can_sketch(shape: tuple[int, int]) -> bool:
    return bool(options.sketch_sizes(shape))


def is_approximation(G: str | None) -> bool:
    return named.approximation(G) is not None


def unsuited(A: Any, method: str, G: str | None) -> str | None:
    """Why a method for square systems, or a G that approximates A, cannot run on this matrix."""
    if not (METHODS[method].needs_square or is_approximation(G)):
        return None
    system = System(A, np.zeros(A.shape[0]), None, None)
    settings = Settings(Entropy(0), preconditioner=G, paired=system.paired)
    found = obstacle(Combination.of(METHODS[method], system.A, settings, is_complex=system.paired))
    return found.reason if found else None


def named_diagonal(G: str, A: Any, *, definite: bool) -> Floats | None:
    """The diagonal of the named G.

    A factored G gives None, because the nearest solution under it is the Euclidean one.
    """
    diagonal = PRECONDITIONERS[G].diagonal
    if isinstance(A, Kernel):
        return diagonal(KernelMatrix(A), definite) if diagonal else None
    real = abs(A) if np.iscomplexobj(A) else A
    return diagonal(Matrix(two_dimensional("A", real)), definite) if diagonal else None


def seconds_to_factor(A: Any, how: str, damp: float | None = None) -> float:
    """The predicted seconds to factor A, or ∞ if the factors exceed the default memory.

    `how` is "direct", "sparse", "dense" or the name of a factored G.
    """
    system = System(A, np.zeros(A.shape[0]), None, None)
    matrix, settings = system.A, Settings(Entropy(0), paired=system.paired)
    (m, n), square = matrix.shape, matrix.shape[0] == matrix.shape[1] and not damp
    matrix = damped_form(matrix, damp or 0.0, stacked=m >= n)
    if how in PRECONDITIONERS:
        found = named.factorisations(matrix, replace(settings, preconditioner=how))
    elif how == "direct":
        found = options.direct(matrix, settings)
    elif how == "sparse" and matrix.sparse:
        found = (
            [one for one in options.triangular(matrix, settings) if one.sparse] if square else []
        )
    else:
        found = (
            options.dense_triangular(matrix, settings)[-1:]
            if square
            else options.orthogonal(matrix, settings)
        )
    return min((one.price().cost for one in found), default=math.inf) / COST_PER_SECOND
