"""Each sampled method as its choice of S_i and B."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from solvers._checks import check_finite, check_memory, real_array
from solvers._costs import FACTOR_SPEEDUP, TERM_COST
from solvers._deadline import afford
from solvers._methods.factors.normal import dense_product
from solvers._methods.sampled.blocks import Partition, factored_partition
from solvers._methods.sampled.sketched import Sketched, row_products
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix, to_dense, two_dimensional
from solvers._problem.settings import Settings
from solvers._problem.work import eigh_work, normal_product_work
from solvers._types import EPSILON, Array2D

_DRAW_COST = 60
"""The cost of a normal random number, in multiply-adds of a dense row."""


def _pairs(A: Matrix, settings: Settings) -> Partition | None:
    """The blocks of two real rows that make up each complex equation, or None for a real system."""
    return Partition.regular(np.arange(A.shape[0]), 2) if settings.paired else None


def kaczmarz(A: Matrix, settings: Settings) -> Sketched:
    """S_i = e_i and B = I."""
    rows = A.fastest(settings.memory)
    return Sketched(rows, rows, A.row_squares, partition=_pairs(A, settings))


def cd(A: Matrix, settings: Settings) -> Sketched:
    """S_i = e_i and B = A."""
    rows = A.fastest(settings.memory)
    return Sketched(rows, None, A.diagonal, times_B=A.times, partition=_pairs(A, settings))


def block_kaczmarz(A: Matrix, settings: Settings) -> Sketched:
    return replace(kaczmarz(A, settings), partition=factored_partition(A.shape[0], settings))


def block_cd(A: Matrix, settings: Settings) -> Sketched:
    return replace(cd(A, settings), partition=factored_partition(A.shape[0], settings))


def cd_ls(A: Matrix, settings: Settings) -> Sketched:
    """S_i = Ae_i and B = AᵀA: coordinate descent on the normal equations."""
    size, array = 8.0 * A.shape[1] ** 2, A.base.array
    if A.sparse:
        size = min(size, 12 * float((np.diff(array.indptr).astype(float) ** 2).sum()))
    check_memory("AᵀA for cd_ls", size, settings.memory, 'use method="cg_ls"')
    work = normal_product_work(array)
    afford(2 * TERM_COST * work if A.sparse else work / FACTOR_SPEEDUP)
    # Entries of another type are converted slab by slab, as all of them may not fit.
    product = array.T @ array if array.dtype == float else dense_product(array)
    if A.damp:
        product = product + A.damp**2 * sp.eye_array(A.shape[1], format="csr")
    normal = Matrix(two_dimensional("AᵀA", product)).fastest(settings.memory)
    diagonal = normal.array.diagonal().copy()
    return Sketched(normal, None, diagonal, A.transposed_times, normal.times, work=work)


def spectral(A: Matrix, settings: Settings) -> Sketched:
    """S_i = the i-th eigenvector of A, and B = A."""
    check_memory("Decomposing A", 3 * A.dense_size(), settings.memory, 'use method="cd" or "cg"')
    afford(eigh_work(A.shape[0]) / FACTOR_SPEEDUP)
    values, vectors = np.linalg.eigh(to_dense(A.array))
    if values[0] <= EPSILON * values[-1]:
        raise ValueError(
            f"A is not positive definite: its eigenvalues run from {values[0]:.3g} to "
            f'{values[-1]:.3g}. Use method="kaczmarz" or "auto"'
        )
    basis = Matrix(vectors.T)
    probes = Matrix(values[:, None] * basis.array)
    return Sketched(probes, basis, values, basis.times, A.times, work=eigh_work(values.size))


def gaussian_count(shape: tuple[int, int]) -> int:
    """The number of Gaussian sketches: enough to span A's rows at about 3 times its condition."""
    return 4 * min(shape)


def gaussian(A: Matrix, settings: Settings) -> Sketched:
    """S_i ~ N(0, I), drawn once, and B = I."""
    count = gaussian_count(A.shape)
    size = 8 * count * sum(A.shape)
    check_memory("Storing Gaussian sketches", size, settings.memory, 'use method="kaczmarz"')
    afford(count * (_DRAW_COST * A.shape[0] + A.pass_cost / (1 if A.sparse else FACTOR_SPEEDUP)))
    return _explicit(A, settings.generator().standard_normal((count, A.shape[0])), None, None)


@dataclass(frozen=True, eq=False)
class Sketches:
    """A method made of your own sketches and your own positive definite B (default: I).

    `S` is a list whose items are vectors of length m or matrices of m rows, dense or sparse, or it
    is one array or sparse matrix whose columns are the sketch vectors. `B` is a matrix or its
    diagonal. Together the sketches must see the whole system, or the run cannot converge.
    """

    S: Any = field(repr=False)
    B: Any = field(default=None, repr=False)


def from_user(sketches: Sketches, A: Matrix, settings: Settings) -> Sketched:
    m, n = A.shape
    listed = isinstance(sketches.S, Sequence)
    if listed and not sketches.S:
        raise ValueError("S is empty: pass at least one sketch")
    named = [(f"S[{i}]", S) for i, S in enumerate(sketches.S)] if listed else [("S", sketches.S)]
    parts = [_transposed_sketch(name, S, m) for name, S in named]
    if any(map(sp.issparse, parts)):
        stacked = sp.vstack([sp.csr_array(part) for part in parts], format="csr")
    else:
        stacked = np.vstack(parts)
    sizes = [part.shape[0] for part in parts]
    blocked = listed and max(sizes) > 1
    partition = Partition.of_sizes(np.arange(sum(sizes)), sizes) if blocked else None
    B = None if sketches.B is None else DefiniteMatrix("B", sketches.B, n)
    if B and not B.is_diagonal:
        check_memory("B⁻¹AᵀS", 8 * sum(sizes) * n, settings.memory, "use a diagonal B")
    return _explicit(A, stacked, B, partition)


def _transposed_sketch(name: str, S: Any, m: int) -> Array2D:
    if sp.issparse(S):
        S = sp.coo_array(S)
        real_array(name, S.data, finite=False)
        check_finite(f"{name}.data", S.data)
    else:
        S = real_array(name, S)
    if S.ndim not in (1, 2) or S.shape[0] != m or 0 in S.shape:
        raise ValueError(
            f"{name} has shape {S.shape}, but A has {m} rows: "
            f"pass a vector of length {m}, or a matrix with {m} rows"
        )
    return S.reshape(m, -1).T.astype(np.float64)


def _explicit(
    A: Matrix, St: Array2D, B: DefiniteMatrix | None, partition: Partition | None
) -> Sketched:
    probes = Matrix(two_dimensional("SᵀA", St @ A.array), "SᵀA")
    work = St.size * (A.size / A.shape[0])
    sketched = Sketched(
        probes, probes, probes.row_squares, St.__matmul__, partition=partition, work=work
    )
    if B is None:
        return sketched
    directions = Matrix(two_dimensional("B⁻¹AᵀS", B.divide_rows(probes.array)))
    squares = row_products(probes, directions)
    return replace(sketched, directions=directions, squares=squares, times_B=B.times)
