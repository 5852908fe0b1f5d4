"""min ‖Ax − b‖² + d²‖x − x0‖² as a system without damping, in one of two forms.

x is the least-squares solution of [A; dI] x = [b; d x0]. With v = (b − Ax)/d, [x; v] is also the
solution of the consistent system [A, dI][x; v] = b that is nearest to [x0; 0]. Neither copies A.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers._kernels import damped
from solvers._problem.matrix import Matrix
from solvers._types import Floats

Bounds = tuple[Floats, Floats]


class _Form(Matrix):
    """It has no `array`."""

    def __init__(self, base: Matrix, damp: float, shape: tuple[int, int]) -> None:
        self._base, self.damp, self.shape, self.complex_form = base, damp, shape, None
        self.name, self.sparse, self.on_disk = base.name, base.sparse, base.on_disk
        self.is_operator = base.is_operator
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
        base = self._base.fastest(memory)
        return self if base is self._base else type(self)(base, self.damp)  # type: ignore[call-arg]

    def _filled(self, rows: int, columns: int) -> Floats:
        """A dense copy, with the diagonal from this place on."""
        dense, steps = np.zeros(self.shape), np.arange(min(self.shape))
        dense[: self._m, : self._n] = self._base.dense()
        dense[rows + steps, columns + steps] = self.damp
        return dense


class Stacked(_Form):
    """[A; dI]."""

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

    @cached_property
    def row_squares(self) -> Floats:
        return np.append(self._base.row_squares, np.full(self._n, self.damp**2))

    @cached_property
    def column_squares(self) -> Floats:
        return self._base.column_squares + self.damp**2

    def dense(self) -> Floats:
        return self._filled(self._m, 0)


class Widened(_Form):
    """[A, dI]."""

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
        return Stacked(self._base.transposed(), self.damp)


def padded(vector: Floats, A: Matrix, value: float = 0.0) -> Floats:
    """With an entry for each unknown of the form."""
    return np.append(vector, np.full(A.shape[1] - vector.size, value))


@dataclass(frozen=True)
class Penalty:
    """One damped problem, and when it counts as solved. `x0` is as given, and not clipped."""

    form: Matrix
    x0: Floats
    bounds: Bounds | None
    rtol: float
    """Of the gradient."""
    atol: float
    """Of ‖Ax − b‖."""

    def right_side(self, b: Floats) -> Floats:
        return np.append(b, self.form.damp * self.x0) if isinstance(self.form, Stacked) else b

    def misfit(self, unknowns: Floats, residual: Floats) -> Floats:
        """Ax − b, from the form's unknowns and its residual."""
        m, n = self.form.base.shape
        return residual[:m] if unknowns.size == n else residual - self.form.damp * unknowns[n:]

    def gradient(self, unknowns: Floats, residual: Floats) -> Floats:
        """Of half the objective."""
        pull = self.form.damp * (self.form.damp * (unknowns[: self.x0.size] - self.x0))
        return self.form.base.transposed_times(self.misfit(unknowns, residual)) + pull

    def projected(self, unknowns: Floats, gradient: Floats) -> Floats:
        """Without what the bounds hold back. An entry within rounding of a bound is on it."""
        if not self.bounds:
            return gradient
        x, curvature = unknowns[: gradient.size], self.form.frobenius**2
        lower, upper = (side[: x.size] for side in self.bounds)
        room = [x - upper, x - lower]
        for side in room:
            side[np.abs(side) <= 4 * np.spacing(np.abs(x))] = 0
        return np.clip(gradient, curvature * room[0], curvature * room[1])
