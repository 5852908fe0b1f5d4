"""Every G that has a name. A new one is listed here, and sweeps find it by that name."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from solvers._checks import Breakdown, check_memory, unknown_name
from solvers._methods.factors import options
from solvers._methods.factors.gram import Gram, is_tall
from solvers._methods.factors.inverse import Inverse
from solvers._methods.factors.pivoted import rp_cholesky
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._types import Floats


@dataclass(frozen=True, kw_only=True)
class Preconditioner:
    """A diagonal; or a G ≈ A or a factored G ≈ AᵀA, which keep the Euclidean nearest solution."""

    diagonal: Callable[[Matrix, bool], Floats] | None = None
    """From A, and whether the method needs A to be positive definite."""
    of_definite: Callable[[Matrix, Settings], DefiniteMatrix] | None = None
    factorisations: Callable[[Matrix, Settings], list[options.Option]] | None = None
    """To be tried in order. The later ones give the same G more exactly, at a greater cost."""


def _columns(A: Matrix, _: bool) -> Floats:
    A.check_entries()
    return _positive(A.column_squares)


def jacobi(A: Matrix, definite: bool) -> Floats:
    return _positive(A.diagonal) if definite else _columns(A, False)


def _positive(diagonal: Floats) -> Floats:
    return np.where(diagonal > 0, diagonal, max(diagonal.max(), 0) or 1.0)


def _normal(A: Matrix, settings: Settings) -> list[options.Option]:
    found = options.normal_options(A, settings)
    worth = found[-1].cost(0)
    found.sort(key=lambda option: option.cost(worth))
    return [*found, options.qr_option(A, settings)]


def _sketch(A: Matrix, settings: Settings) -> list[options.Option]:
    return [*options.sketch_options(A, settings), *_normal(A, settings)]


PRECONDITIONERS: Mapping[str, Preconditioner] = {
    "identity": Preconditioner(diagonal=lambda A, _: np.ones(A.shape[1])),
    "jacobi": Preconditioner(diagonal=jacobi),
    "columns": Preconditioner(diagonal=_columns),
    "sketch": Preconditioner(factorisations=_sketch),
    "normal": Preconditioner(factorisations=_normal),
    "rp_cholesky": Preconditioner(of_definite=rp_cholesky),
}


def find_preconditioner(name: str) -> Preconditioner:
    if name not in PRECONDITIONERS:
        raise ValueError(f"{unknown_name('G', name, PRECONDITIONERS)}, or pass a matrix")
    return PRECONDITIONERS[name]


def is_factored(settings: Settings) -> bool:
    name = settings.preconditioner
    return name is not None and PRECONDITIONERS[name].factorisations is not None


def factored(A: Matrix, settings: Settings) -> Inverse:
    check_has_entries(A, settings)
    name = settings.preconditioner or ""
    factorisations = PRECONDITIONERS[name].factorisations
    assert factorisations
    if inverse := options.first_that_works(factorisations(A, settings)):
        return inverse
    raise Breakdown(
        f"the factors of G={name!r} need more than memory={settings.memory} bytes for this A: "
        'raise memory, or use G="columns"'
    )


def check_has_entries(A: Matrix, settings: Settings) -> None:
    if A.is_operator and settings.preconditioner not in (None, "identity"):
        raise ValueError(
            f"G={settings.preconditioner!r} is made from the entries of A, which a LinearOperator "
            "does not give: pass G as a matrix, or as its diagonal"
        )


def with_matrix(A: Matrix, settings: Settings, *, definite: bool) -> Settings:
    """The settings with their named G as a matrix."""
    name, n = settings.preconditioner, A.shape[1]
    if name is None:
        return settings
    check_has_entries(A, settings)
    if build := PRECONDITIONERS[name].of_definite:
        if not definite and not settings.G:
            raise ValueError(
                f'G={name!r} stands for a positive definite A, with a method such as "cg": '
                'for any other, use G="sketch" or "columns"'
            )
        return replace(settings, G=settings.G or build(A, settings))
    if diagonal := PRECONDITIONERS[name].diagonal:
        return replace(settings, G=DefiniteMatrix("G", diagonal(A, definite), n))
    if definite or not is_tall(A):
        remedy = 'G="jacobi"' if definite else 'method="cg_ls"'
        what = "a definite" if definite else "a wide"
        raise ValueError(
            f"G={name!r} stands for AᵀA, which does not suit {what} A here: use {remedy}"
        )
    check_memory(f"G={name!r} as a matrix", 24 * n * n, settings.memory, 'use method="cg_ls"')
    if isinstance(G := factored(A, settings), Gram):
        # On the null space G is the identity, so the nearest solution stays the Euclidean one.
        size = float(np.mean(G.lengths**2)) or 1.0
        matrix = np.array([G.times(e) + size * (e - G.null.remove(e)) for e in np.eye(n)])
        with suppress(ValueError):
            return replace(settings, G=DefiniteMatrix("G", matrix, n))
    raise Breakdown(f'G={name!r} is too ill-conditioned to form as a matrix: use method="cg_ls"')
