"""The x of a fit at a given damping, with its status from the one check."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, null_space
from scipy.sparse.linalg import LinearOperator

from solvers._deadline import Deadline
from solvers._fit.problem import FitProblem
from solvers._fit.reduction import Reduced
from solvers._fit.spectrum import Spectrum, balanced_stack
from solvers._methods.factors.normal import MOST_SENSITIVITY
from solvers._methods.factors.triangle import Triangle
from solvers._outside import status_of_sums
from solvers._problem.matrix import Matrix, rows_scaled
from solvers._problem.norms import norms, scaled
from solvers._problem.objective import ERROR_PER_RTOL
from solvers._result import AttemptReport, Result, Status
from solvers._solve import solve
from solvers._types import EPSILON, Floats

_CORRECTIONS = 2
"""How often an x from the spectrum is corrected by its true gradient, before `solve` takes over."""
_STACKED_ENTRY_BYTES = 36
"""The bytes for each entry of a sparse stack, while it is being put together."""


class Limits(NamedTuple):
    """The arguments of `fit` that bound each of its solves."""

    rtol: float
    maxiter: int | None
    deadline: Deadline
    seed: int | None
    progress: bool


@dataclass
class Answers:
    """A problem with what has been set up for it, from which x follows at any damping."""

    problem: FitProblem
    small: Reduced | None = None
    spectrum: Spectrum | None = None
    _known_pins: dict[bool, Floats] = field(default_factory=dict)

    def at(self, damps: dict[int, float], limits: Limits) -> dict[int, Result]:
        """The result of each frame at its own damping. Its x is real, and its residual weighted."""
        results = self._from_spectrum(damps, limits.rtol)
        for damp in sorted({damps[frame] for frame in damps.keys() - results.keys()}):
            frames = [frame for frame in damps if damps[frame] == damp and frame not in results]
            results |= zip(frames, self._solved(damp, frames, limits), strict=True)
        return results

    def _from_spectrum(self, damps: dict[int, float], rtol: float) -> dict[int, Result]:
        """The results of the frames whose x from the spectrum is accurate and within bounds."""
        spectrum, problem = self.spectrum, self.problem
        if not (spectrum and spectrum.is_unique and all(damps.values())):
            return {}
        frames, own = list(damps), np.array(list(damps.values()))
        X = problem.X0[:, frames] + spectrum.moves(own, frames)
        for steps in range(1, _CORRECTIONS + 2):
            sums = self._sums(X, frames, own)
            errors = spectrum.errors(sums.gradients, own)
            shares = norms(errors) / norms(X - problem.X0[:, frames])
            if steps > _CORRECTIONS or not (shares > rtol).any():
                break
            X = X - errors
        is_due = ~(shares > ERROR_PER_RTOL * rtol)
        if problem.bounds:
            is_due &= (np.clip(X.T, *problem.bounds) == X.T).all(axis=1)
        results = {}
        for place in np.flatnonzero(is_due).tolist():
            if (status := self._status(X, sums, own, place, rtol)).solved:
                results[frames[place]] = Result(
                    x=X[:, place].copy(),
                    status=status,
                    iterations=steps,
                    residual=float(sums.misfits[place]),
                    method="direct",
                    preconditioner="svd",
                    rule=None,
                    gamma=0.0,
                    omega=1.0,
                    setup_time=0.0,
                    solve_time=0.0,
                    attempts=(AttemptReport("direct", "svd", steps, status.value),),
                )
        return results

    def _solved(self, damp: float, frames: list[int], limits: Limits) -> list[Result]:
        problem, small = self.problem, self.small
        X0 = problem.X0[:, frames]
        if small:  # The rest is one more equation, which no x can meet.
            A: Any = np.vstack([small.M, np.zeros(len(X0))])
            B = np.vstack([small.C[:, frames], small.rests[frames]])
            if not problem.bounds and (problem.L or not damp):
                pins = self._pins(is_penalised=bool(damp))
                A, B = np.vstack([A, pins]), np.vstack([B, pins @ X0])
        else:
            A, B = None, problem.B[:, frames]
        result = self.solve(A, B, damp, X0, problem.bounds, limits)
        results = list(result.columns or [result])
        if not (small or problem.L):
            return results
        X, damps = result.x.reshape(X0.shape), np.full(len(frames), damp)
        sums = self._sums(X, frames, damps)
        for place, one in enumerate(results):
            status = one.status
            if small and status.solved:
                checked = self._status(X, sums, damps, place, limits.rtol)
                status = status if checked.solved else checked
            if damp and status.solved and sums.misfits[place]:
                status = Status.LEAST_SQUARES
            results[place] = replace(one, status=status, residual=float(sums.misfits[place]))
        return results

    def _pins(self, *, is_penalised: bool) -> Floats:
        """Equations that hold x at x0 along each direction that escapes A and the penalty.

        The reduction leaves such a direction the rounding error of all rows, which `solve` would
        take for a singular value of the few that are left.
        """
        if is_penalised not in self._known_pins:
            assert self.small
            M, L = self.small.M, self.problem.L
            stack = balanced_stack(M, L.dense())[0] if L and is_penalised else M
            self._known_pins[is_penalised] = _null_rows(stack, self.problem.rows)
        return self._known_pins[is_penalised]

    def solve(
        self, small: Floats | None, B: Floats, damp: float, X0: Floats, bounds: Any, limits: Limits
    ) -> Result:
        """One call of `solve`, on a `small` matrix or else on the weighted A.

        A penalty goes below the matrix as further equations, whose least-squares x is the fit.
        """
        problem, L = self.problem, self.problem.L if damp else None
        options: dict[str, Any] = {"damp": damp, "rtol": limits.rtol}
        if L:
            B = np.vstack([B, damp * L.times(X0)])
            # A small residual would not show that x has found the penalty's least value.
            options = {"rtol": 0.0, "gtol": min(limits.rtol, 1) / ERROR_PER_RTOL}
        if small is None:
            A = _large_matrix(problem, L, damp)
        else:
            A = np.vstack([small, damp * L.dense()]) if L else small
        return solve(
            A,
            B,
            x0=X0,
            bounds=bounds,
            memory=problem.memory,
            maxiter=limits.maxiter,
            time_limit=max(limits.deadline.seconds_left(), 0),
            seed=limits.seed,
            progress=limits.progress,
            **options,
        )

    def _sums(self, X: Floats, frames: list[int], damps: Floats) -> "_Sums":
        problem = self.problem
        misfits, gradients, sizes = problem.misfits(X, frames)
        moves = X - problem.X0[:, frames]
        values = np.hypot(misfits, damps * norms(problem.penalised(moves)))
        sizes = np.hypot(sizes, damps * norms(problem.penalised(problem.X0[:, frames])))
        return _Sums(misfits, values, gradients + damps * (damps * problem.pull(moves)), sizes)

    @cached_property
    def _lengths(self) -> Floats:
        """The norms of the columns of the weighted A."""
        assert self.small
        return norms(self.small.M)

    def _status(self, X: Floats, sums: "_Sums", damps: Floats, place: int, rtol: float) -> Status:
        """The check of an x that was found on the reduced system, on the caller's own."""
        problem = self.problem
        prices = problem.L.column_lengths if problem.L else 1.0
        return status_of_sums(
            X[:, place],
            sums.values[place],
            sums.gradients[:, place],
            sums.sizes[place],
            np.hypot(self._lengths, damps[place] * prices),
            max(problem.A.epsilon, problem.L.epsilon if problem.L else 0),
            problem.bounds,
            rtol,
        )


class _Sums(NamedTuple):
    """What a pass over A shows of the columns x: norms, and the gradients of half the objective."""

    misfits: Floats
    values: Floats
    gradients: Floats
    sizes: Floats
    """The norms of the right-hand sides, with those of the penalty's equations."""


def _null_rows(stack: Floats, rows: int) -> Floats:
    """Rows that span the null space, each of unit length when the stack's columns are."""
    lengths = norms(stack)
    lengths[lengths == 0] = lengths.max() or 1.0
    unit = stack / lengths
    R, failed = lapack.dpotrf(unit.T @ unit)
    if not failed and Triangle.whole(R).sensitivity <= MOST_SENSITIVITY:
        return np.empty((0, lengths.size))
    null = null_space(unit, EPSILON * max(rows, *unit.shape)).T / lengths
    return scaled(1 / norms((null / lengths).T), null)


def has_sparse_stack(problem: FitProblem) -> bool:
    """Whether A and L are sparse and fit in memory together, so that sparse factors may serve."""
    A, L = problem.A, problem.L
    if not (L and A.sparse and L.sparse):
        return False
    return _STACKED_ENTRY_BYTES * (A.size + L.size) <= problem.memory


def _large_matrix(problem: FitProblem, L: Matrix | None, damp: float) -> Any:
    """The weighted A, with damp·L below it if there is an L. Weights alone copy nothing."""
    A, (m, n) = problem.A, problem.A.shape
    if L is None and problem.roots is None and not A.is_operator:
        return A.array
    if L and has_sparse_stack(problem):
        top = A.array if problem.roots is None else rows_scaled(A.array, problem.roots)
        return sp.vstack([top, damp * L.array], format="csr")

    def forth(x: Floats) -> Floats:
        return np.append(problem.times(x), damp * L.times(x)) if L else problem.times(x)

    def back(r: Floats) -> Floats:
        return problem.transposed_times(r[:m]) + (damp * L.transposed_times(r[m:]) if L else 0)

    is_single = max(A.stated_epsilon, L.stated_epsilon if L else 0) > EPSILON
    shape = m + (L.shape[0] if L else 0), n
    return LinearOperator(shape, forth, back, dtype=np.float32 if is_single else float)
