"""Preconditioners G ≈ A for a large sparse square A, whose inverse a library applies.

Costs are in multiply-adds of a dense row. They were measured on grids and graphs of 10⁵ to 10⁶
nodes, and hold within a factor of about two.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solvers._checks import Breakdown, OverBudget, check_memory
from solvers._costs import (
    FLAT_ROW,
    LEAST_RIVAL_COST,
    SETUP_SHARE,
    SOLID_COST,
    SPARSE_ENTRY_COST,
)
from solvers._deadline import afford
from solvers._kernels.cache import load_library
from solvers._kernels.elimination import Dropping
from solvers._methods.preconditioners.multigrid import Hierarchy
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._problem.system import as_complex, as_real
from solvers._problem.work import sparse_lu_work
from solvers._sparse import triangles
from solvers._sparse.ordering import is_dense, line_lengths, minimum_degree, pattern_of
from solvers._types import Array2D, Floats, Indices

_DROPPING = Dropping(tolerance=1e-2, most_fill=10.0, diagonal_favour=10.0)
_ENTRY_BYTES = 12


class Applied(NamedTuple):
    divide: Callable[[Floats], Floats]
    """G⁻¹ times a vector. G may stand for −A, as its sign changes no Krylov iterate."""
    step_work: float
    setup_work: float

    @property
    def step_cost(self) -> float:
        return 2 * SPARSE_ENTRY_COST * self.step_work


@dataclass(frozen=True, kw_only=True)
class Approximation:
    build: Callable[[Matrix, Settings], Applied]
    cost: Callable[[Matrix], float]
    """The cost of a whole solve, on a matrix that suits it."""
    bytes_per_entry: int
    """The bytes that G is expected to need for each entry of A."""
    fault: Callable[[Matrix], str | None] = lambda _: None
    """What A lacks, as the end of a sentence that begins "G needs"."""
    is_symmetric: bool = True
    """Whether G is symmetric and definite if A is."""
    reads_graph: bool = True
    """Whether G is made from the entries of A, whose graph then shows any null space."""
    is_complex: bool = False
    """Whether G is built from a complex A itself, not from the real matrix that stands for it."""

    def applied(self, A: Matrix, settings: Settings) -> Applied:
        what, size = f"G={settings.preconditioner!r}", self.bytes_per_entry * A.size
        check_memory(what, size, settings.memory, 'use G="jacobi"')
        return self.build(A, settings)


def _grounded(A: Matrix) -> Array2D:
    """A copy of sign·A, made definite by grounding one node in each component of a Laplacian."""
    graph, diagonal = A.graph, np.abs(A.diagonal)
    M = sp.csr_array(A.as_sparse() * graph.sign, dtype=float)
    held = graph.null_space.members() if graph.null_space else np.empty(0, int)
    if (held := np.union1d(held, np.flatnonzero(diagonal == 0))).size:
        values = np.where(diagonal[held] > 0, diagonal[held], diagonal.max() or 1.0)
        M = M + sp.csr_array((values, (held, held)), shape=M.shape)
    M.eliminate_zeros()
    M.indices, M.indptr = sp.safely_cast_index_arrays(M, np.int32)
    return M


def _multigrid(A: Matrix, settings: Settings) -> Applied:
    hierarchy = Hierarchy(_grounded(A), A.graph, settings.memory)
    work = 3.0 * hierarchy.entries + hierarchy.transfers
    return Applied(hierarchy.cycle, work, work * hierarchy.transfers / A.shape[0])


def _approximate_cholesky(A: Matrix, settings: Settings) -> Applied:
    """The randomized factorisation of Gao, Kyng and Spielman."""
    library, M = load_library("approx_chol"), _grounded(A)
    afford(SETUP_SHARE * APPROXIMATE_CHOLESKY.cost(A))
    config = library.Config(seed=int(settings.generator().integers(2**63)))
    try:
        factor = library.factorize(M, config)
    # The library tolerates no rounding in the symmetry, and little in the diagonal dominance.
    except ValueError:
        edges = sp.triu(M, 1) + sp.triu(M, 1).T
        M = sp.csr_array(edges + sp.diags_array(np.maximum(M.diagonal(), -edges.sum(axis=1))))
        try:
            factor = library.factorize(M, config)
        except ValueError as error:
            raise Breakdown(f"G='approx_cholesky' cannot be made: {error}") from None
    # The library does not tell its fill, so that is taken to be twice the entries of A.
    return Applied(factor.solve, 4.0 * M.nnz, 20.0 * M.nnz)


def _order_for_dropping(M: Array2D) -> Indices:
    """The minimum degree order, if M needs pivoting or its whole factors would be small enough.

    Otherwise the given order loses less by dropping. Dense rows and columns still come last.
    """
    pivoting, most = not M.diagonal().all(), _DROPPING.most_fill * M.nnz / 2
    with suppress(OverBudget):
        budget = SETUP_SHARE * SOLID_COST * M.nnz
        order = minimum_degree(pattern_of(M), pivoting=pivoting, most_entries=most, budget=budget)
        if pivoting or order.size.entries <= most:
            return order.columns
    return np.argsort(is_dense(line_lengths(M), M.shape[0]), kind="stable").astype(np.int32)


def _incomplete_lu(A: Matrix, settings: Settings) -> Applied:
    is_complex = A.complex_form is not None
    M = sp.csr_array(
        A.complex_form if is_complex else _grounded(A) if A.graph.null_space else A.array
    )
    M, most = M.astype(np.result_type(M.dtype, float), copy=False), settings.memory / _ENTRY_BYTES
    fill = min(_DROPPING.most_fill, most / (2 * max(M.nnz, 1)))
    lu, _ = triangles.by_kernel(
        M, _order_for_dropping(M), most, dropping=_DROPPING._replace(most_fill=fill)
    )

    def divide(vector: Floats) -> Floats:
        if is_complex:
            return as_real(triangles.divide(lu, as_complex(vector)), True)
        return triangles.divide(lu, vector)

    entries = triangles.entries_of(lu) * (1.0 + 3 * is_complex)
    return Applied(divide, entries, sparse_lu_work(entries, A.shape[0]))


def _given(A: Matrix, settings: Settings) -> Applied:
    assert settings.M
    return Applied(settings.M.times, settings.M.pass_cost / (2 * SPARSE_ENTRY_COST), 0.0)


def _is_flat(A: Matrix) -> bool:
    return A.size <= FLAT_ROW * A.shape[0]


def _multigrid_fault(A: Matrix) -> str | None:
    return None if A.graph.has_definite_diagonal else "a diagonal of one sign, without zeros"


def _laplacian_fault(A: Matrix) -> str | None:
    if not A.is_symmetric:
        return "a symmetric matrix"
    if not A.graph.has_one_signed_edges:
        return "all entries off the diagonal to have the opposite sign to those on it"
    return None if A.graph.is_dominant else "a diagonally dominant matrix, to the last few digits"


MULTIGRID = Approximation(
    build=_multigrid,
    cost=lambda A: A.size * (LEAST_RIVAL_COST if _is_flat(A) else SOLID_COST),
    bytes_per_entry=100,
    fault=_multigrid_fault,
)
APPROXIMATE_CHOLESKY = Approximation(
    build=_approximate_cholesky,
    cost=lambda A: A.size * LEAST_RIVAL_COST,
    bytes_per_entry=100,
    fault=_laplacian_fault,
)
INCOMPLETE_LU = Approximation(
    build=_incomplete_lu,
    cost=lambda A: A.size * SOLID_COST,
    bytes_per_entry=4 * _ENTRY_BYTES,
    is_symmetric=False,
    is_complex=True,
)
GIVEN_INVERSE = Approximation(
    build=_given, cost=lambda A: 0.0, bytes_per_entry=0, reads_graph=False, is_complex=True
)
