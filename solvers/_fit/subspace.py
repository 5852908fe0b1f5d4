"""The regularisation path of a large system with any penalty, from a generalised Krylov subspace.

The subspace grows by the gradient at the damping that is being looked at, and serves all others too
(Lampe, Reichel and Voss). It needs only products with A and L, and no basis of L's null space.
"""

from collections.abc import Callable

import numpy as np

from solvers._fit.path import PER_DECADE, Figures, Optimum, Probed
from solvers._fit.problem import FitProblem
from solvers._problem.norms import norm
from solvers._types import Floats

_BATCH, _GAIN, _IMBALANCE = 10, 1e-4, 1e-2
"""A damping is settled once a batch of steps gains less than a share of the squared residual, and
the gradients of the two terms cancel up to a share. The first test alone passes on a plateau."""
_MOST_BATCHES = 30
"""If a damping takes more batches than this, its x and all later ones are found by `solve`."""
_CAPACITIES = 6, 60
"""The least and the greatest dimension of a subspace. Beyond it, a step is mostly bookkeeping."""
_REACH = 1e7
"""The dampings lie within this factor of ‖A‖/‖L‖. The projected equations hold its square."""
_STEP = 10 ** (1 / PER_DECADE)
_STILL = 1e-3
"""x has stopped changing once tr(H − H²) is below this, so that no direction is fitted in part."""
_ROUNDING = 1e-11
"""The projected equations give no smaller square of a residual to a few digits."""
_INDEPENDENT = 1e-10
"""A vector is new to a subspace if this share of it lies outside."""

Solve = Callable[[float, Floats], Floats | None]
"""Finds x for a damping and weighted right-hand sides, or None if it fails."""


class Subspace:
    """A subspace for each frame, and one for the probe, which all frames share."""

    def __init__(self, problem: FitProblem, seed: int, solve: Solve) -> None:
        assert problem.L
        self._probed, self._solve, self._is_slow = Probed(problem, seed), solve, False
        sides, n = self._probed.sides.T.copy(), problem.A.shape[1]
        gain = norm(problem.transposed_times(sides[-1])) * np.sqrt(problem.rows) or 1.0
        self._balance = gain / problem.L.frobenius
        capacity = int(np.clip(problem.memory // (16 * n * len(sides)), *_CAPACITIES))
        self._spaces = [_Space(problem, side, capacity) for side in sides]
        self._rows = problem.rows

    def span(self, frame: int) -> tuple[float, float]:
        """One step beyond the settled dampings, as the figures of far ones could be quite wrong.

        It ends above where x stops changing, and below where the residual is lost in rounding.
        """
        own, probe = self._spaces[frame].settled, self._spaces[-1].settled
        if not (known := own.keys() & probe.keys()):
            return self._balance / _STEP, self._balance * _STEP
        least, greatest = min(known), max(known)
        if least * _REACH > self._balance and min(own[least][1], probe[least][1]) > _ROUNDING:
            least /= _STEP
        value, residual, _ = probe[greatest]
        is_changing = self._rows * (value - residual) > _STILL or greatest < self._balance
        return least, greatest * (_STEP if is_changing and greatest < self._balance * _REACH else 1)

    def figures(self, damps: Floats, frame: int) -> Figures:
        own, probe = self._spaces[frame], self._spaces[-1]
        settled = np.array([damp in own.settled and damp in probe.settled for damp in damps])
        return self._probed.figures(damps, frame, own.optimum(damps), probe.optimum(damps), settled)

    def improve(self, damp: float, frame: int) -> bool:
        waiting = [
            one for one in (self._spaces[frame], self._spaces[-1]) if damp not in one.settled
        ]
        if not self._is_slow:
            self._is_slow = max([space.search(damp) for space in waiting]) > _MOST_BATCHES
        elif (X := self._solve(damp, np.column_stack([one.side for one in waiting]))) is None:
            return False
        else:
            for space, x in zip(waiting, X.T, strict=True):
                space.add(x, damp)
                space.settle(damp)
        return True


class _Space:
    """An orthonormal basis V for one right-hand side, with AᵀAV and the projected equations."""

    def __init__(self, problem: FitProblem, side: Floats, capacity: int) -> None:
        self._problem, self.side, self._k = problem, side, 0
        self._descent = problem.transposed_times(side)
        self._basis, self._images = np.zeros((2, capacity, self._descent.size))
        self._misfit, self._penalty = np.zeros((2, capacity, capacity))
        self._right = np.zeros(capacity)
        self._before = np.empty(0)
        """The coordinates of the iterate before the last step."""
        self._batches: dict[float, int] = {}
        self.settled: dict[float, Floats] = {}
        """The figures of each settled damping, which a full subspace may later forget."""

    def _coordinates(self, damps: Floats) -> Floats:
        k = self._k
        matrices = self._misfit[:k, :k] + damps[:, None, None] ** 2 * self._penalty[:k, :k]
        try:
            return np.asarray(np.linalg.solve(matrices, self._right[:k, None])[..., 0], float)
        except np.linalg.LinAlgError:  # An extreme damping has rounded one of the two terms away.
            return np.linalg.pinv(matrices) @ self._right[:k]

    def optimum(self, damps: Floats) -> Optimum:
        Y, k = self._coordinates(damps), self._k
        squares = np.maximum(np.einsum("dj,dj->d", Y @ self._penalty[:k, :k], Y), 0)
        fitted = np.einsum("dj,dj->d", Y @ self._misfit[:k, :k], Y)
        residual = np.maximum(1 - 2 * Y @ self._right[:k] + fitted, 0)
        rough = np.array([residual + damps**2 * squares, residual, np.sqrt(squares)]).T
        return Optimum(*np.array([*map(self.settled.get, damps, rough)]).T)

    def settle(self, damp: float) -> None:
        self.settled[damp] = np.ravel(self.optimum(np.array([damp])))

    def search(self, damp: float) -> int:
        """Take a batch of steps for this damping, and return how many batches it has had."""
        damps = np.array([damp])
        first = self.optimum(damps)
        for _ in range(_BATCH):
            y, k = self._coordinates(damps)[0], self._k
            pull = damp * (damp * self._problem.pull(y @ self._basis[:k]))
            gradient = y @ self._images[:k] + pull - self._descent
            is_flat = norm(gradient) <= _IMBALANCE * norm(pull) + _ROUNDING * norm(self._descent)
            if not self.add(gradient, damp):
                break
        last = self.optimum(damps)
        if is_flat and first.value[0] - last.value[0] <= _GAIN * last.residual[0]:
            self.settle(damp)
        self._batches[damp] = self._batches.get(damp, 0) + 1
        return self._batches[damp]

    def add(self, vector: Floats, damp: float) -> bool:
        """Extend the basis by a vector, unless it holds that already."""
        if self._k == len(self._basis):
            self._shrink(damp)
        problem, k, size = self._problem, self._k, norm(vector)
        self._before, basis = self._coordinates(np.array([damp]))[0], self._basis[:k]
        vector = vector - (basis @ vector) @ basis
        if norm(vector) < size / 2:  # What is left after much cancellation is not yet orthogonal.
            vector -= (basis @ vector) @ basis
        if not norm(vector) > _INDEPENDENT * size:
            return False
        self._basis[k] = v = vector / norm(vector)
        self._images[k], self._right[k] = (
            problem.transposed_times(problem.times(v)),
            v @ self._descent,
        )
        for matrix, image in ((self._misfit, self._images[k]), (self._penalty, problem.pull(v))):
            matrix[k, : k + 1] = matrix[: k + 1, k] = self._basis[: k + 1] @ image
        self._k += 1
        return True

    def _shrink(self, damp: float) -> None:
        """Keep the last two iterates, as CG would, and the x of the nearest other dampings."""
        k = self._k
        nearest = sorted({damp, *self.settled}, key=lambda other: abs(np.log(other / damp)))
        kept = self._coordinates(np.array(nearest[: k // 2]))
        Q = np.linalg.qr(
            np.vstack([kept, np.append(self._before, np.zeros(k - self._before.size))]).T
        )[0]
        self._k = new = Q.shape[1]
        self._right[:new] = self._right @ Q
        for vectors in (self._basis, self._images):
            vectors[:new] = Q.T @ vectors
        for matrix in (self._misfit, self._penalty):
            matrix[:new, :new] = Q.T @ matrix @ Q
