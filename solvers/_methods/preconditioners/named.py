"""Every G that has a name. A new one is listed here, and sweeps find it by that name."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from solvers._checks import Breakdown, check_memory, unknown_name
from solvers._methods.factors import options
from solvers._methods.factors.gram import GramFactors
from solvers._methods.factors.options import Factorisation
from solvers._methods.factors.pivoted import rp_cholesky
from solvers._methods.preconditioners import approximations
from solvers._methods.preconditioners.approximations import Approximation
from solvers._methods.preconditioners.long_columns import of_long_columns
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._types import Floats


@dataclass(frozen=True, kw_only=True)
class Preconditioner:
    """How to build a named G: a diagonal, a G ≈ A, or a factored G ≈ AᵀA.

    The last two keep the solution that is nearest in the Euclidean norm.
    """

    diagonal: Callable[[Matrix, bool], Floats] | None = None
    """Builds the diagonal from A and a flag: whether G stands for a square A, and not for AᵀA."""
    of_definite: Callable[[Matrix, Settings], DefiniteMatrix] | None = None
    of_normal: Callable[[Matrix, Settings], DefiniteMatrix] | None = None
    """The same as `of_definite`, for a G that stands for AᵀA."""
    factorisations: Callable[[Matrix, Settings], list[Factorisation]] | None = None
    """Lists factorisations to try in order. Later ones give G more exactly, at a greater cost."""
    approximation: Approximation | None = None
    """A G that is known only by its inverse, so that only a Krylov method can use it."""


def _columns(A: Matrix, _: bool) -> Floats:
    A.check_entries()
    return _positive(A.column_squares)


def jacobi(A: Matrix, definite: bool) -> Floats:
    return _positive(np.abs(A.diagonal)) if definite else _columns(A, False)


def _positive(diagonal: Floats) -> Floats:
    return np.where(diagonal > 0, diagonal, max(diagonal.max(), 0) or 1.0)


def _normal(A: Matrix, settings: Settings) -> list[Factorisation]:
    return [*options.normal_equations(A, settings), *options.orthogonal(A, settings)]


def _sketch(A: Matrix, settings: Settings) -> list[Factorisation]:
    return [*options.sketches(A, settings), *_normal(A, settings)]


PRECONDITIONERS: Mapping[str, Preconditioner] = {
    "identity": Preconditioner(diagonal=lambda A, _: np.ones(A.shape[1])),
    "jacobi": Preconditioner(diagonal=jacobi),
    "columns": Preconditioner(diagonal=_columns),
    "sketch": Preconditioner(factorisations=_sketch),
    "normal": Preconditioner(factorisations=_normal),
    "rp_cholesky": Preconditioner(of_definite=rp_cholesky),
    "long_columns": Preconditioner(of_normal=of_long_columns),
    "amg": Preconditioner(approximation=approximations.MULTIGRID),
    "approx_cholesky": Preconditioner(approximation=approximations.APPROXIMATE_CHOLESKY),
    "ilu": Preconditioner(approximation=approximations.INCOMPLETE_LU),
}


GIVEN = "M"
"""Stands for the G whose inverse the caller has passed as M."""


def find_preconditioner(name: str) -> Preconditioner:
    if name not in PRECONDITIONERS:
        raise ValueError(f"{unknown_name('G', name, PRECONDITIONERS)}, or pass a matrix")
    return PRECONDITIONERS[name]


def is_factored(name: str | None) -> bool:
    """Whether this G stands for AᵀA, and is applied by its factors."""
    found = PRECONDITIONERS.get(name or "")
    return found is not None and found.factorisations is not None


def approximation(name: str | None) -> Approximation | None:
    if name == GIVEN:
        return approximations.GIVEN_INVERSE
    found = PRECONDITIONERS.get(name or "")
    return found.approximation if found else None


def factorisations(A: Matrix, settings: Settings) -> list[Factorisation]:
    """The factorisations that can build the named G. Empty unless that G `is_factored`."""
    ways = PRECONDITIONERS[settings.preconditioner or ""].factorisations
    return ways(A, settings) if ways else []


def out_of_memory(settings: Settings) -> Breakdown:
    return Breakdown(
        f"the factors of G={settings.preconditioner!r} need more than memory={settings.memory} "
        'bytes for this A: raise memory, or use G="columns"'
    )


def with_matrix(A: Matrix, settings: Settings, *, definite: bool) -> Settings:
    """The settings with their named G as a matrix. `definite` is what the method needs of A."""
    name, n = settings.preconditioner, A.shape[1]
    if name is None or approximation(name):
        return settings
    if build := PRECONDITIONERS[name].of_definite or PRECONDITIONERS[name].of_normal:
        return replace(settings, G=build(A, settings))
    if diagonal := PRECONDITIONERS[name].diagonal:
        return replace(settings, G=DefiniteMatrix("G", diagonal(A, definite), n))
    check_memory(f"G={name!r} as a matrix", 24 * n * n, settings.memory, 'use method="cg_ls"')
    for way in factorisations(A, settings):
        with suppress(ValueError):
            if not isinstance(G := way.build(), GramFactors):
                break
            # On the null space G is the identity, so the nearest solution stays the Euclidean one.
            size = float(np.mean(G.lengths**2)) or 1.0
            matrix = np.array([G.times(e) + size * (e - G.null.remove(e)) for e in np.eye(n)])
            return replace(settings, G=DefiniteMatrix("G", matrix, n))
    A.check_entries()
    raise Breakdown(f'G={name!r} is too ill-conditioned to form as a matrix: use method="cg_ls"')
