"""The whole regularisation path from one singular value decomposition, generalised if need be."""

import math

import numpy as np
import scipy.linalg

from solvers._costs import FACTOR_SPEEDUP
from solvers._deadline import afford
from solvers._fit.path import BEYOND_LARGEST, Figures
from solvers._fit.problem import FitProblem
from solvers._fit.reduction import Reduced
from solvers._methods.factors.svd import thin_svd
from solvers._problem.norms import norm, norms, reciprocal, scaled
from solvers._problem.work import qr_work, svd_work
from solvers._types import EPSILON, Floats

_FREE = 1e-7
"""A direction with a smaller sine is in the null space of L. Rounding hides sines below √ε."""
_BELOW_LEAST, _RESOLVED = 1e-6, 1e-13
"""The least damping is the first share of the least singular value, where it has no effect left,
or the second share of the largest, where rounding would take over."""


def spectrum_cost(problem: FitProblem) -> float:
    k, n = min(problem.A.shape), problem.A.shape[1]
    stacking = 4 * qr_work(max(k + problem.L.shape[0], n), n) if problem.L else 0
    return (svd_work(k, n) + stacking) / FACTOR_SPEEDUP


def spectrum_bytes(problem: FitProblem) -> float:
    k, n = min(problem.A.shape), problem.A.shape[1]
    return 8 * (3 * k * n + 5 * k * k + (4 * (k + problem.L.shape[0]) * n if problem.L else 0))


def balanced_stack(M: Floats, L: Floats) -> tuple[Floats, float]:
    """[M; cL] for the factor c that gives both parts one norm, and c."""
    balance = (norm(M.ravel()) or 1.0) / norm(L.ravel())
    return np.vstack([M, balance * L]), balance


class Spectrum:
    """Directions Z that both terms keep apart: MZ = U·diag(gains), and LZ has orthogonal columns.

    The lengths of those columns are the `prices`. Without a penalty, this is the plain SVD.
    """

    def __init__(self, problem: FitProblem, small: Reduced) -> None:
        afford(spectrum_cost(problem))
        M, self._rows = small.M, problem.rows
        self.is_unique = True
        """Whether no direction escapes both A and L, so that Z leads to the only optimum."""
        if problem.L:
            U, gains, prices, self._Z = self._generalised(M, problem.L.dense())
        else:
            U, gains, Vt = thin_svd(M)
            prices, self._Z = np.ones(gains.size), Vt.T
        rank = min(
            np.count_nonzero(gains > EPSILON * math.sqrt(max(M.shape)) * gains[0]), self._rows
        )
        U, self._Z = U[:, :rank], self._Z[:, :rank]
        self._gains, self._prices = gains[:rank], prices[:rank]
        C = small.C - M @ problem.X0
        self._coefficients = U.T @ C
        beside = norms(C - U @ self._coefficients)
        self._rests = np.hypot(small.rests, beside) * (rank < self._rows)
        values = self._gains[self._prices > 0] / self._prices[self._prices > 0]
        if not values.size:  # No damping has any effect, so one that balances the terms is taken.
            values = np.array([norm(M.ravel()) / (problem.L.frobenius if problem.L else 1) or 1])
        least, largest = values.min(), values.max()
        self._span = max(_BELOW_LEAST * least, _RESOLVED * largest), BEYOND_LARGEST * largest

    def _generalised(self, M: Floats, L: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The QR factors of [M; L] turn the pair into the cosines and sines of one SVD."""
        stack, balance = balanced_stack(M, L)
        scale = reciprocal(norms(stack))
        Q, R, order = scipy.linalg.qr(stack * scale, True, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > EPSILON * max(*stack.shape, self._rows))
        self.is_unique = bool(rank == M.shape[1])
        U, cosines, Wt = thin_svd(Q[: len(M), :rank])
        sines, Z = norms(Q[len(M) :, :rank] @ Wt.T), np.zeros((M.shape[1], len(Wt)))
        Z[order[:rank]] = scipy.linalg.solve_triangular(R[:rank, :rank], Wt.T)
        return U, cosines, np.where(sines > _FREE, sines / balance, 0.0), scaled(scale, Z)

    def _shares(self, damps: Floats) -> tuple[Floats, Floats]:
        """The fitted and the left share of each coefficient, with a column for each damping."""
        pulls = self._prices[:, None] * damps
        sizes = np.hypot(self._gains[:, None], pulls)
        return (self._gains[:, None] / sizes) ** 2, (pulls / sizes) ** 2

    def span(self, frame: int) -> tuple[float, float]:
        return self._span

    def figures(self, damps: Floats, frame: int) -> Figures:
        (fitted, left), coefficients = self._shares(damps), self._coefficients[:, frame]
        unfitted = self._rows - self._gains.size
        freedom = left.sum(axis=0) + unfitted
        return Figures(
            damps,
            residual=np.hypot(norms(scaled(coefficients, left)), self._rests[frame]),
            size=norms(scaled(coefficients / self._gains * self._prices, fitted)),
            freedom=freedom,
            terms=freedom**2 / ((left**2).sum(axis=0) + unfitted),
            influence=(fitted**2).sum(axis=0) / self._rows,
            settled=np.ones(damps.size, bool),
        )

    def improve(self, damp: float, frame: int) -> bool:
        return False

    def moves(self, damps: Floats, frames: list[int]) -> Floats:
        """x − x0 without bounds, for each of these frames at its own damping."""
        undamped = scaled(1 / self._gains, self._coefficients[:, frames])
        return self._Z @ (self._shares(damps)[0] * undamped)

    def errors(self, gradients: Floats, damps: Floats) -> Floats:
        """x − x* for each column, from the gradient of half the objective at x."""
        sizes = np.hypot(self._gains[:, None], self._prices[:, None] * damps)
        return self._Z @ (self._Z.T @ gradients / sizes / sizes)
