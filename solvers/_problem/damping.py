"""min ‖Ax − b‖² + d²‖x − x0‖² as a system without damping, in one of two forms.

x is the least-squares solution of [A; dI] x = [b; d x0]. With v = (b − Ax)/d, [x; v] is also the
solution of the consistent system [A, dI][x; v] = b that is nearest to [x0; 0]. Neither copies A.
"""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from solvers._kernels import damped
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, norms
from solvers._problem.residuals import Residuals
from solvers._types import Array2D, Floats


class _Form(Matrix):
    """A damped form of the matrix `base`."""

    def __init__(self, base: Matrix, damp: float, shape: tuple[int, int]) -> None:
        self._base, self.damp, self.shape, self.complex_form = base, damp, shape, None
        self.name, self.sparse, self.on_disk = base.name, base.sparse, base.on_disk
        self.is_operator, self.is_chunked, self.epsilon = (
            base.is_operator,
            base.is_chunked,
            base.epsilon,
        )
        self._m, self._n = base.shape
        self.size, self.pass_cost = base.size + min(shape), base.pass_cost + min(shape)
        self.row_cost = self.pass_cost / shape[0]

    @property
    def base(self) -> Matrix:
        return self._base

    def raise_failure(self) -> None:
        self._base.raise_failure()

    def check_entries(self) -> None:
        self._base.check_entries()

    def fastest(self, memory: int) -> Matrix:
        return self._on(self._base.fastest(memory))

    def with_entries(self) -> Matrix:
        return self._on(self._base.with_entries())

    def _on(self, base: Matrix) -> Matrix:
        return self if base is self._base else type(self)(base, self.damp)  # type: ignore[call-arg]

    def _filled(self, rows: int, columns: int) -> Floats:
        """A dense copy of the form, with the diagonal of dI starting at (`rows`, `columns`)."""
        dense, steps = np.zeros(self.shape), np.arange(min(self.shape))
        dense[: self._m, : self._n] = self._base.dense()
        dense[rows + steps, columns + steps] = self.damp
        return dense


class StackedMatrix(_Form):
    """The damped form [A; dI], with extra rows."""

    def __init__(self, base: Matrix, damp: float) -> None:
        m, n = base.shape
        super().__init__(base, damp, (m + n, n))
        self.rows = damped.Stacked(base.rows, m, damp)

    def times(self, vector: Floats) -> Floats:
        return np.concatenate([self._base.times(vector), self.damp * vector])

    def transposed_times(self, vector: Floats) -> Floats:
        return self._base.transposed_times(vector[: self._m]) + self.damp * vector[self._m :]

    def absolute_times(self, vector: Floats) -> Floats:
        return np.append(self._base.absolute_times(vector), self.damp * np.abs(vector))

    def misfit(self, unknowns: Floats, residual: Floats) -> Floats:
        return residual[: self._m]

    def curvature(self, directions: Floats) -> tuple[Floats, Floats]:
        (images, squares), pulls = self._base.curvature(directions), self.damp * directions
        return images + self.damp * pulls, squares + norms(pulls) ** 2

    def normal_times(self, vector: Floats) -> Floats:
        return self._base.normal_times(vector) + self.damp * (self.damp * vector)

    def image_norm(self, vector: Floats) -> float:
        return math.hypot(self._base.image_norm(vector), self.damp * norm(vector))

    def sight(self, vector: Floats, least: float) -> tuple[float, bool]:
        return self.image_norm(vector), True  # The rows dI see every vector.

    def as_sparse(self) -> Array2D:
        return sp.vstack([self._base.as_sparse(), self.damp * sp.eye_array(self._n)], format="csr")

    @cached_property
    def row_squares(self) -> Floats:
        return np.append(self._base.row_squares, np.full(self._n, self.damp**2))

    @cached_property
    def column_squares(self) -> Floats:
        return self._base.column_squares + self.damp**2

    def dense(self) -> Floats:
        return self._filled(self._m, 0)


class WidenedMatrix(_Form):
    """The damped form [A, dI], with extra columns."""

    def __init__(self, base: Matrix, damp: float) -> None:
        m, n = base.shape
        super().__init__(base, damp, (m, n + m))
        self.rows = damped.Widened(base.rows, n, damp)

    def times(self, vector: Floats) -> Floats:
        return self._base.times(vector[: self._n]) + self.damp * vector[self._n :]

    def transposed_times(self, vector: Floats) -> Floats:
        return np.concatenate([self._base.transposed_times(vector), self.damp * vector])

    def absolute_times(self, vector: Floats) -> Floats:
        return self._base.absolute_times(vector[: self._n]) + self.damp * np.abs(vector[self._n :])

    @cached_property
    def row_squares(self) -> Floats:
        return self._base.row_squares + self.damp**2

    @cached_property
    def column_squares(self) -> Floats:
        return np.append(self._base.column_squares, np.full(self._m, self.damp**2))

    def dense(self) -> Floats:
        return self._filled(0, self._n)

    def transposed(self) -> Matrix:
        return StackedMatrix(self._base.transposed(), self.damp)

    def as_sparse(self) -> Array2D:
        return sp.hstack([self._base.as_sparse(), self.damp * sp.eye_array(self._m)], format="csr")

    def unknowns(self, X: Floats) -> Floats:
        return np.vstack([X, np.zeros((self._m, X.shape[1]))])

    def misfit(self, unknowns: Floats, residual: Floats) -> Floats:
        return residual - self.damp * unknowns[self._n :]

    def own_residuals(self, residuals: Residuals, unknowns: Floats) -> Residuals:
        return Residuals(self, residuals.misfits.vectors + self.damp * unknowns[self._n :])


def damped_form(A: Matrix, damp: float, *, stacked: bool) -> Matrix:
    """[A; dI] if `stacked` and else [A, dI], or A itself if there is no damping."""
    return (StackedMatrix if stacked else WidenedMatrix)(A, damp) if damp else A


def padded(vector: Floats, A: Matrix, value: float = 0.0) -> Floats:
    """The vector, extended with `value` to have an entry for each unknown of the form A."""
    return np.append(vector, np.full(A.shape[1] - vector.size, value))
