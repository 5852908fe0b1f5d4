"""LAPACK's least-squares solution, as `numpy.linalg.lstsq` finds it, to hold other answers against.

It scales nothing, and drops the singular values below ε·max(m, n) times the largest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from solvers._checks import Breakdown
from solvers._deadline import afford
from solvers._methods.factors.options import reading_cost
from solvers._problem.matrix import Matrix
from solvers._problem.work import svd_work
from solvers._types import EPSILON, Floats

NO_GAP = 1e-3
"""If the weakest direction that is kept is within this factor of the cutoff, so may the next be."""


class Truncated(NamedTuple):
    solutions: Floats
    largest: float
    least: float
    """The least singular value that was kept."""


@dataclass(eq=False)
class Reference:
    """The solve by one dense copy of A, which it overwrites. It keeps no factors."""

    A: Matrix
    is_complex: bool
    """Whether A is the real form of a complex matrix of half the size."""
    name = "lstsq"

    @property
    def work(self) -> float:
        return svd_work(*self.A.shape)

    @property
    def cost(self) -> float:
        """Without singular vectors, LAPACK does only about a third of `work`."""
        return self.work / 3 + reading_cost(self.A)

    @property
    def bytes(self) -> float:
        return self.A.dense_size() * (1 + self.A.is_operator)

    @property
    def cutoff(self) -> float:
        return EPSILON * max(self.A.shape) / (1 + self.is_complex)

    def solve(self, right_sides: Floats) -> Truncated:
        A = self.A.with_entries()
        A.check_entries()
        afford(self.work / 3)
        copy = A.array.toarray(order="F") if A.sparse else np.array(A.array, float, order="F")
        try:
            X, _, rank, values = scipy.linalg.lstsq(
                copy, right_sides, self.cutoff, overwrite_a=True, check_finite=False
            )
        except np.linalg.LinAlgError as error:
            raise Breakdown("LAPACK's SVD did not converge") from error
        return Truncated(X, float(values[0]), float(values[max(rank - 1, 0)]))
