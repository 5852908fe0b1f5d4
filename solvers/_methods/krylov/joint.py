"""Preconditioned CG for several right-hand sides at once, so that they share each product with A.

That pays where a product costs little more for many vectors than for one, as with a `Kernel`.
"""

import math

import numpy as np

from solvers._costs import KERNEL_PATIENCE
from solvers._methods.factors.correctors import Corrector, Gaps
from solvers._methods.factors.inverse import Factors
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norms, reciprocal
from solvers._problem.residuals import Residuals
from solvers._types import Floats


class JointCG(Factors, Corrector):
    """Its gap is the whole residual, so it can show convergence, but no least-squares solution."""

    name, is_exact, longest_round = "joint_cg", False, math.inf

    def __init__(self, A: Matrix, G: DefiniteMatrix) -> None:
        self.A, self._G = A, G
        self.setup_work, self.solve_work = G.setup_work, G.solve_work
        self.step_work = A.size + G.solve_work

    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        self._X, self._units, self._Z = X, residuals.units, np.zeros(X.shape)
        self._R, self._directions = -residuals.vectors / self._units, np.zeros(X.shape)
        self._squares, self._levels = np.full(X.shape[1], np.inf), norms(self._R)
        self._going, self._idle = np.ones(X.shape[1], bool), np.zeros(X.shape[1])
        return Gaps.of(residuals.norms, np.full(X.shape[1], np.inf))

    def step(self, aims: Floats) -> bool:
        """Step the columns that have yet to reach their aims, and still halve now and then."""
        going, R = self._going, self._R[:, self._going]
        scaled = self._G.divide_rows(R.T).T
        squares = np.einsum("ij,ij->j", R, scaled)
        directions = (
            scaled + squares * reciprocal(self._squares[going]) * self._directions[:, going]
        )
        images = self.A.times(directions)
        lengths = squares * reciprocal(np.einsum("ij,ij->j", directions, images))
        self._Z[:, going] += lengths * directions
        self._R[:, going] = R - lengths * images
        self._squares[going], self._directions[:, going] = squares, directions
        sizes = norms(self._R)
        self.misfit = float((sizes * self._units).max())
        has_halved = sizes < self._levels / 2
        self._levels, self._idle = (
            np.where(has_halved, sizes, self._levels),
            (self._idle + 1) * ~has_halved,
        )
        self._going = going & (sizes * self._units > aims) & (self._idle < KERNEL_PATIENCE)
        return not self._going.any()

    def iterate(self) -> Floats:
        return self._X + self._units * self._Z
