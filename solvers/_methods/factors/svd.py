"""The truncated SVD of A with unit columns: the last resort, where rounding spoils other answers.

It bounds the size of x, so that its residual can be trusted. Of many solutions it gives the one
that is nearest to x0 with the columns scaled, as the Euclidean one is then lost to rounding.
"""

import numpy as np
import scipy.linalg

from solvers._costs import FACTOR_SPEEDUP
from solvers._deadline import afford
from solvers._methods.factors.inverse import COARSE_CUTOFF, Direct
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norms, reciprocal, scaled
from solvers._problem.work import svd_work
from solvers._types import Floats


def thin_svd(M: Floats) -> tuple[Floats, Floats, Floats]:
    try:
        return scipy.linalg.svd(M, False, check_finite=False)
    except np.linalg.LinAlgError:  # The quick driver fails to converge on rare matrices.
        return scipy.linalg.svd(M, False, lapack_driver="gesvd")


class TruncatedSVD(Direct):
    name = "svd"
    cutoff = COARSE_CUTOFF

    def __init__(self, A: Matrix) -> None:
        A.check_entries()
        self.A, given = A, A.dense()
        afford(svd_work(*A.shape) / FACTOR_SPEEDUP)
        self._scale = reciprocal(norms(given))
        U, values, Vt = thin_svd(given * self._scale)
        self.rank = int((values > self.cutoff).sum())
        self._left, self._right = U[:, : self.rank], Vt[: self.rank].T / values[: self.rank]
        self.setup_work, self.solve_work = svd_work(*A.shape), float(sum(A.shape) * self.rank)

    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        projected = self._left.T @ residual
        return scaled(self._scale, self._right @ projected), projected

    def solve_transposed(self, vector: Floats) -> Floats:
        return self._left @ (self._right.T @ (self._scale * vector))
