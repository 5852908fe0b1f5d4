"""The active-set method of Lawson and Hanson, with two-sided bounds (Stark and Parker, 1995).

The variables that start between their bounds are freed together, and each step frees one more. The
QR factors of the free columns are updated, and the residual is kept orthogonal to them, so that a
gain can be seen even where it is far below the rounding of Ax.
"""

import math

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from solvers._deadline import afford, check_time
from solvers._methods.bounded.rounds import BoundedFactors, BoundedRounds, Steps
from solvers._methods.factors.inverse import COARSE_CUTOFF, rank_tolerance
from solvers._methods.factors.triangle import Householder
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, norms, reciprocal
from solvers._problem.problem import Side
from solvers._problem.residuals import Residuals
from solvers._problem.work import qr_work
from solvers._types import EPSILON, Floats

_STEPS_PER_UNKNOWN = 10
"""The step limit per unknown, in case rounding makes the method cycle. Three usually suffice."""
_GROWTH = 4
"""A step along a direction weaker than the cutoff may be at most this many times as long as x."""
_LEAST_COSINE = 8 * EPSILON
"""Freeing a column gains nothing if its cosine with the residual is below this."""
_CLEARLY_INDEPENDENT = 1e-8
"""Columns are freed together only if each is at least this far from the span of the others."""


class ActiveSet(BoundedFactors):
    name = "active_set"
    cutoff = COARSE_CUTOFF

    def __init__(self, A: Matrix, ridge: float = 0.0) -> None:
        """With unit columns, a `ridge` pulls x towards its start, which keeps it short."""
        A.check_entries()
        self.ridge, self.cutoff = ridge, max(self.cutoff, ridge)
        given = A.dense()
        self._rows = given.any(axis=1)  # Rounding would leak the b of an empty row into x.
        given = given if self._rows.all() else given[self._rows]
        self.A, self.lengths, (m, n) = A, norms(given), given.shape
        self.columns = np.multiply(given, reciprocal(self.lengths), order="F")
        """A with unit columns or, if A is tall, the triangle R of that matrix's QR factors."""
        if ridge:
            self.columns, m = np.asfortranarray(np.vstack([self.columns, ridge * np.eye(n)])), m + n
        self._reduction = Householder(self.columns) if m > n else None
        if self._reduction:
            self.columns = np.asfortranarray(self._reduction.R)
        self.setup_work = qr_work(m, n) if m > n else float(m * n)
        self.solve_work = 4.0 * self.columns.size

    def reduced(self, residual: Floats, moved: Floats) -> Floats:
        """The residual in the rows of `columns`, for an x that has `moved` from its start."""
        residual = residual[self._rows]
        if self.ridge:
            residual = np.append(residual, self.ridge * self.lengths * moved)
        return self._reduction.project(residual) if self._reduction else residual

    def start(self, side: Side) -> BoundedRounds:
        return _ActiveSetRounds(self, side)


class _ActiveSetRounds(BoundedRounds):
    def __init__(self, factors: ActiveSet, side: Side) -> None:
        super().__init__(factors, side)
        self._factors, self._M = factors, factors.columns
        self._free: list[int] = []
        most = min(self._M.shape)
        self._room = np.empty((len(self._M), most), order="F"), np.zeros((most, most), order="F")
        """Buffers whose first columns hold Q and R, which are updated in place."""

    @property
    def _Q(self) -> Floats:
        return self._room[0][:, : len(self._free)]

    def steps(self, residuals: Residuals, aim: float) -> Steps:
        moved = (self.x - self.side.start.x) / -self.unit
        first = self._factors.reduced(residuals.vectors[:, 0] / -self.unit, moved)
        self._left = first.copy()
        """The part of the right-hand side that A times the correction has yet to supply."""
        self._is_barred = np.zeros(self.y.size, bool)
        """Marks the variables that it is useless to free, given the current free set."""
        if not self._free:
            self._free_the_interior()
        self._descend()
        for _ in range(_STEPS_PER_UNKNOWN * self.y.size + 100):
            if norm(self._left) <= aim or not self._free_one():
                return norm(first - self._left)
            self._descend()
            yield
        return math.inf

    def _free_the_interior(self) -> None:
        """Free the variables between their bounds at once. After projected CG, most stay there."""
        inside = np.flatnonzero((self.low < 0) & (self.high > 0))
        if not (inside.size and len(self._M)):
            return
        afford(2 * qr_work(len(self._M), inside.size))
        Q, R, order = scipy.linalg.qr(
            self._M[:, inside], mode="economic", pivoting=True, check_finite=False
        )
        count = int((np.abs(R.diagonal()) > _CLEARLY_INDEPENDENT).sum())
        self._free = inside[order[:count]].tolist()
        self._Q[:], self._room[1][:count, :count] = Q[:, :count], R[:count, :count]

    def _free_one(self) -> bool:
        """Free the variable that promises the most. False if none promises anything."""
        pulls = self._left @ self._M
        pulls[np.where(pulls > 0, self.y >= self.high, self.y <= self.low) | self._is_barred] = 0
        pulls[self._free] = 0
        least = _LEAST_COSINE * norm(self._left)
        while abs(pulls[j := int(np.abs(pulls).argmax())]) > least:
            if self._append(j):
                return True
            self._is_barred[j], pulls[j] = True, 0
        return False

    def _append(self, j: int) -> bool:
        """Add column j to the QR factors. Return False if it nearly depends on the free columns."""
        Q, rest, count = self._Q, self._M[:, j], len(self._free)
        if count == len(self._room[1]):
            return False
        along = np.zeros(count)
        for _ in range(2):  # The second pass removes what cancellation left in the first.
            part = rest @ Q
            rest, along = rest - Q @ part, along + part
        if (length := norm(rest)) <= COARSE_CUTOFF and not self._keeps_x_small(rest, length):
            return False
        self._room[0][:, count], R = rest / length, self._room[1]
        R[:count, count], R[count, :count], R[count, count] = along, 0, length
        self._free.append(j)
        return True

    def _keeps_x_small(self, rest: Floats, length: float) -> bool:
        """Whether the best step along a weak direction is at most about as long as x is now.

        Earlier steps may have made x large, and such a direction is then the way back.
        """
        size = norm(self.y + self.x * (self.lengths / self.unit))
        is_real = length > rank_tolerance(self.y.size)
        return is_real and abs(float(rest @ self._left)) <= _GROWTH * size * length**2

    def _descend(self) -> None:
        """Move the free variables to their optimum, and bind each that meets a bound first."""
        y = self.y
        while self._free:
            check_time()
            free, along = np.array(self._free), self._left @ self._Q
            move = lapack.dtrtrs(self._room[1][:, : free.size], along)[0]
            ends = np.where(move > 0, self.high[free], self.low[free])
            shares = np.divide(ends - y[free], move, out=np.ones(move.size), where=move != 0)
            share = min(float(shares[first := int(shares.argmin())]), 1.0)
            y[free] = np.clip(y[free] + share * move, self.low[free], self.high[free])
            self._left -= self._Q @ (share * along)
            if share == 1:
                self._left -= self._Q @ (self._left @ self._Q)
                return
            y[free[first]] = ends[first]
            if share > 0:
                self._is_barred[:] = False
            else:  # Only rounding made this variable look worth freeing.
                self._is_barred[free[first]] = True
            self._remove(first)

    def _remove(self, place: int) -> None:
        count = len(self._free)
        if place < count - 1:
            Q, R = self._Q, self._room[1][:count, :count]
            scipy.linalg.qr_delete(Q, R, place, which="col", overwrite_qr=True, check_finite=False)
        del self._free[place]
