"""The arguments of `fit` as one checked, real problem."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from solvers._call.lazy import is_complex, lazy_matrix, unwrapped
from solvers._checks import check_finite, numeric_array, real_array
from solvers._labels import Labels
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norms, scaled
from solvers._problem.operator import is_operator
from solvers._problem.system import Coefficients, System, checked_bounds, checked_columns
from solvers._types import Floats


class FitProblem:
    """min ‖roots·(Ax − b)‖² + damp²‖L(x − x0)‖² within bounds, for each *frame* b.

    The `roots` are those of the weights. A complex problem is held as a real one of twice the size.
    """

    def __init__(
        self, A: Any, b: Any, weights: Any, penalty: Any, bounds: Any, x0: Any, memory: int
    ) -> None:
        self.memory, labels = memory, Labels.of(A)
        labels.check_rows(b=b, weights=weights)
        labels.check_columns(bounds, x0=x0, penalty=penalty)
        self.names = labels.names
        given = _coefficients(A, [b, x0, penalty], memory)
        m, n = given.shape
        self.bounds: Any = (
            None if bounds is None else tuple(map(np.array, checked_bounds(bounds, n)))
        )
        roots = None if weights is None else np.sqrt(checked_weights("weights", weights, m))
        penalties = None if penalty is None else _checked_penalty(penalty, n, memory)
        if penalties and penalties.is_complex and not self.bounds:
            x0 = checked_columns("x0", np.zeros(n) if x0 is None else x0, n, "columns", None) + 0j
        system = System(given, unwrapped(b), x0, None, real_x=self.bounds is not None)
        self.A, self.X0, self.restore = system.A, system.starts.copy(), system.restore
        self.frames = self.X0.shape[1]
        self.roots = None if roots is None else np.repeat(roots, self.A.shape[0] // m)
        self.rows = self.A.shape[0] if self.roots is None else int(np.count_nonzero(self.roots))
        """The number of real equations that have a weight."""
        self.B: Any = system.right_sides
        """The weighted frames, as columns. They are a Dask array if A is one."""
        if self.A.is_chunked:
            if roots is not None:  # The blocks are weighted whenever they are read.
                self.A, self.B = self.A.with_rows_scaled(roots, self.B)  # type: ignore[attr-defined]
            self.roots = None
        else:
            self.A.check_entries()
            self.B = self.B.copy() if roots is None else self.weighted(self.B)
        self.L: Matrix | None = None
        """The penalty, or None for the identity."""
        if penalties:
            self.L = penalties.matrix(
                "paired" if system.paired else "split" if penalties.is_complex else "real"
            )
            self.L.check_entries()
            if not self.L.has_adjoint:
                raise ValueError("penalty has no rmatvec: define it, as the fit needs Lᵀ too")
            if not self.L.frobenius:
                raise ValueError("penalty is zero, so no damping has any effect: leave it out")

    def weighted(self, vectors: Floats) -> Floats:
        return vectors if self.roots is None else scaled(self.roots, vectors)

    def times(self, vectors: Floats) -> Floats:
        """The weighted A times a vector, or times the columns of a matrix."""
        return self.weighted(self.A.times(vectors))

    def transposed_times(self, vectors: Floats) -> Floats:
        return self.A.transposed_times(self.weighted(vectors))

    def penalised(self, vectors: Floats) -> Floats:
        """L times a vector, or times the columns of a matrix."""
        return self.L.times(vectors) if self.L else vectors

    def pull(self, vectors: Floats) -> Floats:
        """LᵀL times a vector, or times the columns of a matrix."""
        return self.L.normal_times(vectors) if self.L else vectors

    def misfits(self, X: Floats, frames: list[int]) -> tuple[Floats, Floats, Floats]:
        """For each column x and its frame: the residual's norm, its gradient, and the norm of b."""
        B = self.B if len(frames) == self.frames else self.B[:, frames]
        if self.A.is_chunked:
            found: Any = self.A.residuals(X, B)
            return found.norms, found.gradients * found.units, found.side_norms
        residuals = self.times(X) - B
        return norms(residuals), self.transposed_times(residuals), norms(B)

    @cached_property
    def unexplained(self) -> Floats:
        """The weighted b − Ax0 of each frame. A must not be chunked."""
        return self.B - self.times(self.X0) if self.X0.any() else self.B

    @cached_property
    def diagonal(self) -> Floats | None:
        """The diagonal of L if that is all of L and has no zero, and else None."""
        L, n = self.L, self.A.shape[1]
        if L is None:
            return np.ones(n)
        is_diagonal = L.sparse and L.shape == (n, n) and L.size == n and L.diagonal.all()
        return L.diagonal if is_diagonal else None


def _coefficients(A: Any, others: list[Any], memory: int) -> Coefficients:
    """A in chunks, if it lies outside memory and can be solved there. Otherwise it is loaded."""
    if (lazy := lazy_matrix(A, memory)) is None:
        return Coefficients(A, memory)
    obstacle = "a complex b, x0 or penalty" if any(map(is_complex, others)) else None
    if obstacle := lazy.obstacle(memory) or obstacle:
        return Coefficients(lazy.load(obstacle), memory)
    return lazy.in_chunks(forms_product=False)


def checked_weights(name: str, value: Any, m: int) -> Floats:
    weights = real_array(name, value)
    if weights.shape not in ((m,), (m, 1)):
        raise ValueError(
            f"{name} has shape {weights.shape}, but there are {m} rows: pass a weight for each row"
        )
    weights = weights.ravel()
    if weights.min() < 0:
        i = int(weights.argmin())
        raise ValueError(f"{name}[{i}] is {weights[i]:g}: a weight must not be negative")
    if not weights.any():
        raise ValueError("All weights are zero, which leaves no equation to fit")
    return weights


def _checked_penalty(value: Any, n: int, memory: int) -> Coefficients:
    if isinstance(value, str):
        raise TypeError(
            f"penalty is {value!r}: pass a diagonal, a matrix or an operator, such as "
            "solvers.differences(shape)"
        )
    if not is_operator(value):
        if sp.issparse(value):
            check_finite("the stored entries of penalty", value.tocoo().data)
        else:
            check_finite("penalty", value := numeric_array("penalty", value))
        if value.shape == (n,):
            value = sp.diags_array(numeric_array("penalty", value) * 1.0)
    if len(value.shape) != 2 or value.shape[1] != n or not value.shape[0]:
        raise ValueError(
            f"penalty has shape {value.shape}, but A has {n} columns: pass {n} numbers for a "
            f"diagonal, or a matrix or an operator with {n} columns"
        )
    return Coefficients(value, memory, name="penalty")
