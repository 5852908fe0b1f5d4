"""The regularisation path of a large system, from Golub and Kahan's bidiagonalisation.

Only the two diagonals are kept, and no basis. They give the figures of every damping, from above
and from below (Gauss and Radau quadrature), so a figure is settled once the two are close.
"""

import math

import numpy as np

from solvers._fit.path import BEYOND_LARGEST, Figures, Optimum, Probed
from solvers._fit.problem import FitProblem
from solvers._kernels import products
from solvers._problem.norms import norms, reciprocal, scaled
from solvers._types import Floats

_FEWEST_STEPS, _GROWTH = 8, 1 / 10
"""The figures are looked at after at least the first number of steps, or this share more."""
_GAP = 0.05
"""The bounds on a settled figure differ by at most this share. It is far nearer the upper one."""
_RESOLVED = 1e-10
"""The least damping, as a share of the largest singular value."""


class Bidiagonal:
    """The bidiagonalisations of all frames and of the probe, which share each pass over A.

    A diagonal penalty D is a change of the unknowns, so the matrix is the weighted A times D⁻¹.
    """

    def __init__(self, problem: FitProblem, seed: int, most_steps: float) -> None:
        assert problem.diagonal is not None
        self._problem, self._scale, self._most_steps = problem, 1 / problem.diagonal, most_steps
        self._probed = Probed(problem, seed)
        self._roots = np.ones(problem.A.shape[0]) if problem.roots is None else problem.roots
        self._U = self._probed.sides.copy()
        self._V = np.ascontiguousarray(scaled(self._scale, problem.transposed_times(self._U)))
        self._alphas = [_normalise(self._V)]
        self._betas: list[Floats] = []
        self._advance(_FEWEST_STEPS)
        self._unit = 2 * max(np.max(self._alphas), np.max(self._betas)) or 1.0

    def span(self, frame: int) -> tuple[float, float]:
        return _RESOLVED * self._unit, BEYOND_LARGEST * self._unit

    def _advance(self, steps: int) -> None:
        problem, U, V = self._problem, self._U, self._V
        for _ in range(steps):
            U *= -self._alphas[-1]
            directions = scaled(self._scale, V)
            if problem.A.sparse and problem.frames == 1:
                images = np.zeros(V.shape)
                products.forth_and_back(problem.A.rows, self._roots, directions, U, images)
            else:
                U += problem.times(directions)
                images = problem.transposed_times(U)
            self._betas.append(betas := _normalise(U))
            V *= -betas
            V += scaled(self._scale, images * reciprocal(betas))
            self._alphas.append(_normalise(V))

    def improve(self, damp: float, frame: int) -> bool:
        if (steps := len(self._betas)) < self._most_steps:
            self._advance(max(_FEWEST_STEPS, math.ceil(_GROWTH * steps)))
        return steps < self._most_steps

    def figures(self, damps: Floats, frame: int) -> Figures:
        alphas, betas = (
            (np.array(rows)[:, [frame, -1], None] / self._unit) ** 2
            for rows in (self._alphas[:-1], self._betas)
        )
        # Later steps fit none of what is left for the upper bound, and all of it for the lower.
        left = np.array([1.0, 0.0])[:, None, None]
        shift, value, residual, size = (damps / self._unit) ** 2, left, left, 0 * left
        for alpha, beta in zip(alphas[::-1], betas[::-1], strict=True):
            unmet = shift + beta * value
            whole = unmet + alpha
            value, gain = unmet / whole, alpha / whole**2
            residual, size = value**2 + gain * beta * residual, gain * (1 + beta * size)
        own, probe = map(Optimum, value[0], residual[0], np.sqrt(size[0]) / self._unit)
        settled = (value[1] >= (1 - _GAP) * value[0]).all(axis=0)
        settled &= residual[1, 0] >= (1 - _GAP) * residual[0, 0]
        return self._probed.figures(damps, frame, own, probe, settled)


def _normalise(columns: Floats) -> Floats:
    """Scale each column to unit length, and return the lengths that they had."""
    lengths = norms(columns)
    columns *= reciprocal(lengths)
    return lengths
