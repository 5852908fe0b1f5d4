"""A method's Z_i, G and B as dense matrices, for the theory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers._checks import check_integer
from solvers._methods.catalogue.combination import Combination
from solvers._methods.catalogue.support import check_support, find_method
from solvers._methods.preconditioners.named import find_preconditioner, with_matrix
from solvers._methods.sampled.recipes import Sketches
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix, to_dense, two_dimensional
from solvers._problem.settings import Entropy, Settings
from solvers._types import Floats


@dataclass(frozen=True)
class Framework:
    factors: list[Floats]
    """For each sketch, a matrix V_i with independent rows and Z_i = V_iᵀV_i."""
    G: Floats
    B: Floats


def framework(
    A: Any,
    *,
    method: str | Sketches,
    G: Any = None,
    block_size: int | None = None,
    blocks: Sequence[ArrayLike] | None = None,
    seed: int | None = None,
) -> Framework:
    """The method's matrices, with the same sketches as `solve` uses for these arguments."""
    chosen, array = find_method(method), two_dimensional("A", A)
    if array.dtype.kind == "c":
        raise TypeError("A is complex: the theory covers real systems only")
    matrix = Matrix(array)
    matrix.check_entries()
    identity = np.eye(matrix.shape[1])
    name = G if isinstance(G, str) else None
    if name:
        find_preconditioner(name)
    metric = None if G is None or name else DefiniteMatrix("G", G, len(identity))
    settings = Settings(
        entropy=Entropy(None if seed is None else check_integer("seed", seed, least=0)),
        G=metric,
        preconditioner=name,
        block_size=None if block_size is None else check_integer("block_size", block_size, least=1),
        blocks=blocks,
    )
    check_support(Combination.of(chosen, matrix, settings))
    settings = with_matrix(matrix, settings, definite=chosen.needs_positive_definite)
    given = None if settings.G is None else to_dense(settings.G.matrix.array)
    if chosen.name == "steepest":
        B = DefiniteMatrix("A", array, len(identity)).matrix.array
        factors: list[Any] = [np.linalg.cholesky(to_dense(B)).T]
        return Framework(factors, identity if given is None else given, to_dense(B))
    if chosen._recipe is None:
        raise ValueError(f"method is {chosen.name!r}, which the paper's theory does not cover")
    sketched = chosen._recipe(matrix, settings)
    whitening = sketched.whitening
    stacked = to_dense(whitening.matrix @ sketched.probes.array)
    factors = [V[V.any(axis=1)] for V in np.split(stacked, whitening.partition.starts[1:-1])]
    B = np.array([sketched.times_B(column) for column in identity])
    return Framework(factors, B if given is None else given, B)
