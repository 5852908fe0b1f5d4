"""Algebraic multigrid from PyAMG's parts, built level by level within the time and the memory.

A matrix like a Laplacian is coarsened as by Ruge and Stüben, and any other by smoothed aggregation.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solvers._checks import Breakdown, TooLarge
from solvers._costs import COARSENING
from solvers._deadline import afford
from solvers._kernels.cache import load_library
from solvers._methods.factors import elimination
from solvers._problem.graph import Graph
from solvers._sparse.ordering import is_dense, line_lengths
from solvers._sparse.products import capped_product
from solvers._types import Array2D, Floats

_COARSEST, _MOST_FACTORED = 200, 1000
"""Coarsening stops at `_COARSEST` unknowns. If it ends above `_MOST_FACTORED`, the last level is
smoothed instead of factored."""
_MOST_LEVELS = 30
_MOST_FILL = 4
"""Coarsening also stops before a matrix that has over this many times the entries of A."""
_ENTRY_BYTES = 12


class _Level(NamedTuple):
    A: Array2D
    P: Array2D
    R: Array2D


class Hierarchy:
    def __init__(self, M: Array2D, graph: Graph, memory: int) -> None:
        self._relax = load_library("pyamg.relaxation.relaxation").gauss_seidel
        M = _without_hubs(M)
        self._levels: list[_Level] = []
        self.entries, self.transfers, most = M.nnz, 0, _MOST_FILL * M.nnz
        """The entries of the matrices of all levels, and of the transfers between them."""
        transfers = _classical if graph.is_like_laplacian else _Aggregation(graph.is_symmetric)
        while M.shape[0] > _COARSEST and len(self._levels) + 1 < _MOST_LEVELS:
            afford(COARSENING * M.nnz)
            try:
                if not (pair := transfers(M)):
                    break
                P, R = pair
                # A product is held twice while its slabs are joined.
                room = (memory / _ENTRY_BYTES - self.entries - self.transfers - P.nnz - R.nnz) / 2
                coarse = capped_product(
                    capped_product(R, M, min(2 * room, most)), P, min(room, most)
                )
            except TooLarge:
                break
            except (ValueError, ArithmeticError) as error:
                raise Breakdown(f"G='amg' found no coarse grids for A ({error})") from None
            self._levels.append(_Level(M, P, R))
            self.entries, self.transfers = self.entries + coarse.nnz, self.transfers + P.nnz + R.nnz
            M = coarse
            M.indices, M.indptr = sp.safely_cast_index_arrays(M, np.int32)
        self._coarsest = _coarsest_solver(M, self._relax)

    def cycle(self, right_side: Floats, depth: int = 0) -> Floats:
        """One V-cycle, with a forward sweep of Gauss–Seidel before and a backward one after."""
        if depth == len(self._levels):
            return self._coarsest(right_side)
        (A, P, R), x = self._levels[depth], np.zeros(right_side.size)
        self._relax(A, x, right_side, sweep="forward")
        x += P @ self.cycle(R @ (right_side - A @ x), depth + 1)
        self._relax(A, x, right_side, sweep="backward")
        return x


def _without_hubs(M: Array2D) -> Array2D:
    """M with only the diagonal entry of each dense row and column.

    These would fill the coarse matrices. Without them, a Krylov method takes a few more steps.
    """
    n = M.shape[0]
    if not (is_hub := is_dense(line_lengths(M), n)).any():
        return M
    others, hubs = sp.diags_array(1.0 * ~is_hub), sp.diags_array(is_hub * M.diagonal())
    return sp.csr_array(others @ M @ others + hubs)


def _classical(M: Array2D) -> tuple[Array2D, Array2D] | None:
    """Ruge and Stüben's prolongation and restriction, or None if there is no coarse grid."""
    strong = load_library("pyamg.strength").classical_strength_of_connection(M, theta=0.25)
    is_coarse = load_library("pyamg.classical.split").RS(strong)
    if is_coarse.all() or not is_coarse.any():
        return None
    P = load_library("pyamg.classical.interpolate").direct_interpolation(M, strong, is_coarse)
    return P, P.T.tocsr()


class _Aggregation:
    """Smoothed aggregation's transfers for each level in turn, which keep the weakest vectors."""

    def __init__(self, is_symmetric: bool) -> None:
        self._is_symmetric, self._weakest = is_symmetric, dict[bool, Floats]()

    def __call__(self, M: Array2D) -> tuple[Array2D, Array2D] | None:
        strong = load_library("pyamg.strength").symmetric_strength_of_connection(M)
        aggregates = load_library("pyamg.aggregation").standard_aggregation(strong)[0]
        if not aggregates.nnz:
            return None
        P = self._prolongation(M, aggregates, strong, is_left=False)
        left = (
            P
            if self._is_symmetric
            else self._prolongation(M.T.tocsr(), aggregates, strong, is_left=True)
        )
        return P, left.T.tocsr()

    def _prolongation(
        self, M: Array2D, aggregates: Array2D, strong: Array2D, *, is_left: bool
    ) -> Array2D:
        parts, n = load_library("pyamg.aggregation"), M.shape[0]
        if (weakest := self._weakest.get(is_left)) is None:
            relax = load_library("pyamg.relaxation.relaxation").gauss_seidel
            relax(M, weakest := np.ones((n, 1)), np.zeros((n, 1)), iterations=4, sweep="symmetric")
        tentative, self._weakest[is_left] = parts.fit_candidates(aggregates, weakest)
        # PyAMG's default weight would draw from NumPy's global generator.
        options = {"omega": 4 / 3, "weighting": "local"}
        smoothed = parts.jacobi_prolongation_smoother(
            M, tentative, strong, self._weakest[is_left], **options
        )
        return sp.csr_array(smoothed)


def _coarsest_solver(M: Array2D, relax: Callable[..., None]) -> Callable[[Floats], Floats]:
    if not np.isfinite(M.data).all():
        raise Breakdown("the coarse grids of G='amg' overflow")
    if M.shape[0] <= _COARSEST:  # Unlike sparse factors, these need no kernel to be compiled.
        with suppress(Breakdown):
            factors = elimination.dense(M.toarray(order="C"), False)
            return lambda right_side: factors.solve(right_side, False)
    if M.shape[0] <= _MOST_FACTORED:
        factors = elimination.sparse(elimination.Entries(M.data, M.indices, M.indptr), False)
        return lambda right_side: factors.solve(right_side, False)

    def smoothed(right_side: Floats) -> Floats:
        relax(M, x := np.zeros(right_side.size), right_side, sweep="symmetric")
        return x

    return smoothed
