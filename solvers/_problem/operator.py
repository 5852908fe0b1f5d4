"""A `LinearOperator`, SciPy's or PyLops', as a real matrix of which only products are known."""

import math
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any
from weakref import proxy

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from solvers._deadline import check_time
from solvers._kernels.callback import Callback, Called
from solvers._problem.matrix import Matrix, two_dimensional
from solvers._problem.norms import norm
from solvers._types import EPSILON, Floats

_PROBES = 4
"""The number of random products that estimate row or column norms, mostly within a factor of 2."""
_CALL_COST, _ENTRY_COST = 5e4, 50
"""A guess at the cost of a product: for its Python call, and for each entry of the two vectors."""
_MISMATCH = 1e-5
"""Two sums that should be equal may differ by this share of their typical size, even in float32."""
_SINGLE, _DOUBLE_AT_MOST = float(np.finfo(np.float32).eps), 1e-12
"""Products that are linear only to more than the second number are not in double precision."""
_GRACE = 1 / 4
"""An attempt may overrun the time limit by this share to check its x. It then gets no product."""
_ERROR_PER_MEAN = 8
"""The largest rounding error is about this many times the measured mean."""


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape")


class Operator(Matrix):
    """A `LinearOperator` as a real `Matrix`.

    A complex vector holds its real and imaginary parts in turn. A complex x makes Ax complex.
    """

    is_operator = True

    def __init__(self, given: Any, *, complex_b: bool, complex_x: bool, name: str = "A") -> None:
        kind = np.dtype(getattr(given, "dtype", None) or float)
        self._given, self._is_complex = given, kind.kind == "c"
        self._complex_b, self._complex_x = complex_b, complex_x
        self.stated_epsilon = (
            max(float(np.finfo(kind).eps), EPSILON) if kind.kind in "fc" else EPSILON
        )
        rows, columns = map(int, given.shape)
        m, n = self.shape = (1 + complex_b) * rows, (1 + complex_x) * columns
        self.name, self.complex_form, self.sparse, self.on_disk = name, None, False, False
        self.size, self.pass_cost = m * n, int(_CALL_COST + _ENTRY_COST * (m + n))
        self.row_cost = self.pass_cost / m
        self._message = np.zeros(1 + max(m, n))
        self._listen()

    @cached_property
    def epsilon(self) -> float:  # type: ignore[override]
        """The relative rounding error of a product, by the dtype or by a test of linearity.

        An operator of type float64 may be made of parts that compute in float32.
        """
        if self.stated_epsilon > EPSILON:
            return self.stated_epsilon
        (u, v), (image_of_u, image_of_v) = self._probes(self.shape[1]).T[:2], self._images.T[:2]
        total = image_of_u + image_of_v
        error = norm(self.times(u + v) - total) / (norm(total) or 1.0)
        return min(_ERROR_PER_MEAN * error, _SINGLE) if error > _DOUBLE_AT_MOST else EPSILON

    def _listen(self) -> None:
        answer, fail = (
            partial(type(self)._answer, proxy(self)),
            partial(self._message.fill, math.nan),
        )
        self._callback = Callback(answer, fail)
        self.rows = Called(self._callback.address, self._message)

    def _answer(self) -> None:
        (m, n), vector = self.shape, self._message[1:]
        image = self.transposed_times(vector[:m]) if self._message[0] else self.times(vector[:n])
        vector[: image.size] = image

    def raise_failure(self) -> None:
        if errors := self._callback.errors:
            self._listen()  # The next solve needs a callback without errors.
            raise errors[0]

    def _apply(self, name: str, vector: Floats, *, adjoint: bool) -> Floats:
        if vector.ndim == 2:
            return np.column_stack([self._apply(name, part, adjoint=adjoint) for part in vector.T])
        kinds = self._complex_x, self._complex_b
        takes_complex, gives_complex = kinds[::-1] if adjoint else kinds
        length = int(self._given.shape[adjoint])
        given = np.array(vector).view(complex if takes_complex else float)
        if self._is_complex:
            image = self._call(name, given.astype(complex), length, complex)
        elif takes_complex:  # A real operator may drop an imaginary part.
            real, imaginary = (
                self._call(name, p.copy(), length, float) for p in (given.real, given.imag)
            )
            image = real + 1j * imaginary
        else:
            image = self._call(name, given, length, float)
        return np.array(
            image if gives_complex else image.real, complex if gives_complex else float
        ).view(float)

    def _call(self, name: str, vector: np.ndarray, length: int, kind: type) -> np.ndarray:
        check_time(_GRACE)
        image = np.asarray(getattr(self._given, name)(vector))
        if image.size != length or (image.dtype.kind == "c" and kind is float):
            raise ValueError(
                f"{self.name}.{name} gave {image.size} numbers of type {image.dtype}: make that "
                f"agree with the shape and the dtype of {self.name}"
            )
        return np.array(image, kind).ravel()

    def times(self, vector: Floats) -> Floats:
        return self._apply("matvec", vector, adjoint=False)

    def transposed_times(self, vector: Floats) -> Floats:
        if self._adjoint:
            return self._apply(self._adjoint, vector, adjoint=True)
        if "_entries" in vars(self):
            return self._entries.transposed_times(vector)
        raise ValueError(
            f"{self.name} has no rmatvec: define it. Without one, {self.name} must be "
            'symmetric, or square with "auto" or "bicgstab" as the method, and neither damp nor '
            "bounds"
        )

    @property
    def has_adjoint(self) -> bool:  # type: ignore[override]
        return self.is_symmetric or self._adjoint is not None

    accurate_transposed_times = transposed_times  # type: ignore[assignment]

    def dense(self) -> Floats:
        """The entries of A, from a product for each column or for each row, whichever are fewer."""
        entries, count = np.empty(self.shape), min(self.shape)
        by_columns = count == self.shape[1]
        product, lines = (self.times, entries.T) if by_columns else (self.transposed_times, entries)
        for done, line in enumerate(lines):
            check_time()
            line[:] = product(np.eye(1, count, done)[0])
        return entries

    def with_entries(self) -> Matrix:
        return self._entries

    @cached_property
    def _entries(self) -> Matrix:
        return Matrix(self.dense())

    def _probes(self, length: int) -> Floats:
        return np.random.default_rng([length, _PROBES]).standard_normal((_PROBES, length)).T

    @cached_property
    def _images(self) -> Floats:
        images = self.times(self._probes(self.shape[1]))
        if not np.isfinite(images).all():
            raise ValueError(
                f"{self.name}.matvec gave NaN or infinity for a vector of ordinary numbers"
            )
        return images

    @cached_property
    def _adjoint(self) -> str | None:
        """The name of the operator's method that applies Aᵀ, or None if it has none.

        `rmatvec` is tested first, because a wrong adjoint would make any status meaningless.
        """
        m, n = self.shape
        u, v = self._probes(m)[:, 1], self._probes(n)[:, 0]
        try:
            if not hasattr(self._given, "rmatvec"):
                raise NotImplementedError
            back = self._apply("rmatvec", u, adjoint=True)
        except NotImplementedError:
            return "matvec" if self.is_symmetric else None
        if not abs(u @ self._images[:, 0] - back @ v) <= _MISMATCH * norm(self._images[:, 0]):
            raise ValueError(
                f"{self.name}.rmatvec is not the adjoint of {self.name}.matvec: ⟨u, Av⟩ ≠ ⟨Aᵀu, v⟩"
            )
        return "rmatvec"

    @cached_property
    def symmetry_fault(self) -> str | None:
        if self.shape[0] == self.shape[1]:
            products = self._probes(self.shape[1]).T @ self._images
            if np.abs(products - products.T).max() <= _MISMATCH * self.frobenius:
                return None
        return "A is not symmetric"

    @cached_property
    def positive_definite_fault(self) -> str | None:
        if self.symmetry_fault:
            return self.symmetry_fault
        curvatures = (self._probes(self.shape[1]) * self._images).sum(axis=0)
        return None if (curvatures > 0).all() else "A has a direction v with vᵀAv ≤ 0"

    @cached_property
    def row_squares(self) -> Floats:
        return np.mean(self._images**2, axis=1)

    @cached_property
    def column_squares(self) -> Floats:
        if self.shape[0] == self.shape[1] and not self.has_adjoint:
            return np.full(self.shape[1], self.row_squares.mean())
        return np.mean(self.transposed_times(self._probes(self.shape[0])) ** 2, axis=1)

    @property
    def diagonal(self) -> Floats:
        """The norms of the rows, which roughly bound the diagonal from above."""
        return np.sqrt(self.row_squares)

    def absolute_times(self, vector: Floats) -> Floats:
        """A stand-in for |A||v|. With random signs, terms add up as their rounding errors do."""
        images = self.times(self._probes(vector.size)[:, :2] * vector[:, None])
        return np.abs(images).sum(axis=1) + np.abs(self.times(vector))

    def fastest(self, memory: int) -> Matrix:
        return self


def inverse_of(M: Any, A: Matrix, *, paired: bool, is_complex: bool) -> Operator:
    """The caller's M, which is an operator, a matrix or a function, as a real operator.

    A function gets complex vectors only if the caller's A `is_complex`.
    """
    n = A.shape[1] // (1 + paired)
    if callable(M) and not is_operator(M):
        M = SimpleNamespace(shape=(n, n), matvec=M, dtype=complex if is_complex else float)
    elif hasattr(M, "solve") and not is_operator(M):
        raise TypeError(f"M is a {type(M).__name__}, which holds factors: pass M.solve")
    elif getattr(M, "ndim", None) == 1:
        raise ValueError("M is a vector: for a diagonal, pass scipy.sparse.diags_array(M)")
    elif not is_operator(M):
        M = aslinearoperator(two_dimensional("M", M))
    if tuple(M.shape) != (n, n):
        raise ValueError(f"M has shape {M.shape}, but A has {n} columns: pass one of {n} × {n}")
    if not paired and np.dtype(getattr(M, "dtype", None) or float).kind == "c":
        raise ValueError("M is complex, but the system is real: pass a real M")
    inverse = Operator(M, complex_b=paired, complex_x=paired, name="M")
    if not inverse.frobenius:  # This also tests the length of a product, and that it is finite.
        raise ValueError("M gives only zeros: pass one that applies about the inverse of A")
    return inverse
