"""G = FFᵀ + S for a `Kernel`, where S stands for what the low-rank part FFᵀ leaves of it.

A smooth kernel leaves little but its shift, and S is diagonal. A narrow or rough one leaves much,
but mostly between neighbouring points. Then S⁻¹ = WᵀW for a sparse W, whose rows each regress a
point on its nearest earlier ones (Vecchia's approximation; with F, that of Zhao, Xu, Huang, Chow
and Xi).
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve_triangular

from solvers._deadline import check_time
from solvers._points.tiles import spans
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.kernel_matrix import KernelMatrix
from solvers._types import Array2D, Floats, Indices

_NEIGHBOURS = 40
"""The earlier points in each row of W. The set-up grows with the square of this number."""
_ENTRIES, _PANEL = 2**19, 128
"""The work goes in parts of this many entries, and by so many columns of F at a time."""


class LowRankPlusRest(DefiniteMatrix):
    """G⁻¹ = Wᵀ(I − E(RᵀR)⁻¹Eᵀ)W with E = WF and RᵀR = EᵀE + I (Woodbury), for steps in Python."""

    def __init__(self, rows: Floats, W: Array2D, order: Indices, work: float) -> None:
        """`rows` is Fᵀ, and is overwritten. W is lower triangular when it is taken in `order`."""
        self.name, self.is_diagonal, self._W, self._order = "G", False, W, order
        self.setup_work, self._rows = work + rows.size * len(rows) / 2 + W.nnz * len(rows), rows
        for part in spans(len(rows), 16):
            check_time()
            rows[part] = (W @ rows[part].T).T
        gram = rows @ rows.T
        gram[np.diag_indices(len(rows))] += 1
        self._root = lapack.dpotrf(gram.T, overwrite_a=True)[0] if len(rows) else gram

    @property
    def solve_work(self) -> float:
        return 2.0 * (self._rows.size + self._W.nnz) + self._root.size

    def times(self, vectors: Floats) -> Floats:
        order, back = self._order, np.argsort(self._order)
        lower = self._W[order][:, order]
        inner = spsolve_triangular(lower.T, vectors[order], lower=False)[back]
        return spsolve_triangular(lower, (inner + self._rows.T @ (self._rows @ inner))[order])[back]

    def divide_rows(self, rows: Array2D) -> Array2D:
        white = self._W @ rows.T
        if len(self._rows):
            white -= self._rows.T @ lapack.dpotrs(self._root, self._rows @ white)[0]
        return (self._W.T @ white).T


def with_diagonal(rows: Floats, diagonal: Floats, work: float) -> LowRankPlusRest:
    W = sp.diags_array(diagonal**-0.5, format="csr")
    return LowRankPlusRest(rows, W, np.arange(diagonal.size), work)


def with_neighbours(
    A: KernelMatrix, rows: Floats, least: float, order: Indices, work: float
) -> LowRankPlusRest:
    """G with neighbours. `least` on the rest's diagonal keeps it definite in spite of rounding."""
    n, members = order.size, _members(A, order)
    size, weights = members.shape[1], np.empty(members.shape)
    # In its own memory, each panel of F is turned so that the entries of a point lie together.
    parts, panels = spans(len(rows), _PANEL), []
    for part in parts:
        panels.append(rows[part].reshape(n, -1))
        panels[-1][:] = rows[part].T.copy()
    for some in spans(n, _ENTRIES // (size * _PANEL)):
        check_time()
        blocks = np.array([A.principal(own) for own in members[some]])
        for panel in panels:
            factors = panel[members[some]]
            blocks -= factors @ factors.mT
        weights[some] = _regressions(blocks, members[some], least)
    for part, panel in zip(parts, panels, strict=True):
        rows[part] = panel.T.copy()
    W = sp.csr_array((weights.ravel(), members.ravel(), size * np.arange(n + 1)), (n, n))
    W.sum_duplicates()
    return LowRankPlusRest(rows, W, order, work + n * size**2 * (len(rows) + size / 3))


def _members(A: KernelMatrix, order: Indices) -> Indices:
    """For each point, the earlier ones with the largest entries, and last itself.

    One of the first few points stands in itself for the neighbours that it lacks.
    """
    n, count = order.size, min(_NEIGHBOURS, order.size)
    members, between = np.empty((n, count + 1), np.int64), A.in_order(order)
    members[:, -1] = np.arange(n)
    for part in spans(n, max(_ENTRIES // n // 4 * 4, 16)):
        check_time()
        own, stop = np.arange(part.start, part.stop)[:, None], max(part.stop, count)
        distances = between(part, stop)
        np.negative(np.abs(distances, out=distances), out=distances)
        distances[:, part.start :][np.arange(part.start, stop) >= own] = 1
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        members[order[part], :-1] = order[np.minimum(nearest, own)]
    return members


def _regressions(blocks: Floats, members: Indices, least: float) -> Floats:
    """For each block of the rest, the last row of the inverse of its Cholesky factor.

    A block that is not definite, as a user's kernel may give, counts only with its last entry.
    """
    size = members.shape[1]
    is_used, last = members != members[:, -1:], np.eye(size)[-1]
    is_used[:, -1] = True
    blocks = np.where(
        is_used[:, None] & is_used[:, :, None], blocks, np.eye(size)
    ) + least * np.eye(size)
    weights = last / np.maximum(np.abs(blocks[:, -1:, -1]), least)
    with suppress(np.linalg.LinAlgError):
        solved = np.linalg.solve(blocks, last)
        weights = np.where(solved[:, -1:] > 0, solved, weights)
    return weights / np.sqrt(weights[:, -1:])
