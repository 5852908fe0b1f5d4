"""A `LinearOperator`, SciPy's or PyLops', as a real matrix of which only products are known."""

import math
from functools import cached_property, partial
from typing import Any
from weakref import proxy

import numpy as np

from solvers._kernels.callback import Callback, Called
from solvers._problem.matrix import Matrix, norm
from solvers._types import Floats

_PROBES = 4
"""Random products that give the norms of rows or columns, mostly within a factor of 2."""
_CALL_COST, _ENTRY_COST = 5e4, 50
"""A guess at a product: its Python, and each entry of the two vectors."""
_MISMATCH = 1e-5
"""Two sums that should be equal may differ by this share of their typical size, even in float32."""


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape")


class Operator(Matrix):
    """If `paired`, vectors hold real and imaginary parts in turn."""

    is_operator = True

    def __init__(self, given: Any, *, paired: bool) -> None:
        self._given, self._paired = given, paired
        self._is_complex = np.dtype(getattr(given, "dtype", None) or float).kind == "c"
        m, n = self.shape = (1 + paired) * int(given.shape[0]), (1 + paired) * int(given.shape[1])
        self.name, self.complex_form, self.sparse, self.on_disk = "A", None, False, False
        self.size, self.pass_cost = m * n, int(_CALL_COST + _ENTRY_COST * (m + n))
        self.row_cost = self.pass_cost / m
        self._message = np.zeros(1 + max(m, n))
        self._listen()

    def _listen(self) -> None:
        answer, fail = partial(Operator._answer, proxy(self)), partial(self._message.fill, math.nan)
        self._callback = Callback(answer, fail)
        self.rows = Called(self._callback.address, self._message)

    def _answer(self) -> None:
        (m, n), vector = self.shape, self._message[1:]
        image = self.transposed_times(vector[:m]) if self._message[0] else self.times(vector[:n])
        vector[: image.size] = image

    def raise_failure(self) -> None:
        if errors := self._callback.errors:
            self._listen()  # For the next solve.
            raise errors[0]

    def _apply(self, name: str, vector: Floats, length: int) -> Floats:
        if vector.ndim == 2:
            return np.column_stack([self._apply(name, column, length) for column in vector.T])
        if self._paired and not self._is_complex:  # A real operator may drop an imaginary part.
            parts = (self._call(name, vector[i::2].copy(), length // 2, float) for i in range(2))
            return np.column_stack(list(parts)).ravel()
        kind = complex if self._paired else float
        return self._call(name, vector.copy().view(kind), length // (1 + self._paired), kind).view(
            float
        )

    def _call(self, name: str, vector: np.ndarray, length: int, kind: type) -> np.ndarray:
        image = np.asarray(getattr(self._given, name)(vector))
        if image.size != length or (image.dtype.kind == "c" and kind is float):
            raise ValueError(
                f"A.{name} gave {image.size} numbers of type {image.dtype}: make that agree with "
                "the shape and the dtype of A"
            )
        return np.array(image, kind).ravel()

    def times(self, vector: Floats) -> Floats:
        return self._apply("matvec", vector, self.shape[0])

    def transposed_times(self, vector: Floats) -> Floats:
        return self._apply(self._adjoint, vector, self.shape[1])

    def _probes(self, length: int) -> Floats:
        return np.random.default_rng([length, _PROBES]).standard_normal((_PROBES, length)).T

    @cached_property
    def _images(self) -> Floats:
        images = self.times(self._probes(self.shape[1]))
        if not np.isfinite(images).all():
            raise ValueError("A.matvec gave NaN or infinity for a vector of ordinary numbers")
        return images

    @cached_property
    def _adjoint(self) -> str:
        """The method that applies it. One that does not would make any status meaningless."""
        m, n = self.shape
        u, v = self._probes(m)[:, 1], self._probes(n)[:, 0]
        try:
            if not hasattr(self._given, "rmatvec"):
                raise NotImplementedError
            back = self._apply("rmatvec", u, n)
        except NotImplementedError:
            if self._is_symmetric:
                return "matvec"
            raise ValueError(
                "A has no rmatvec, which any method needs unless A is symmetric: define it"
            ) from None
        if not abs(u @ self._images[:, 0] - back @ v) <= _MISMATCH * norm(self._images[:, 0]):
            raise ValueError("A.rmatvec is not the adjoint of A.matvec: ⟨u, Av⟩ ≠ ⟨Aᵀu, v⟩")
        return "rmatvec"

    @cached_property
    def _is_symmetric(self) -> bool:
        if self.shape[0] != self.shape[1]:
            return False
        products = self._probes(self.shape[1]).T @ self._images
        return bool(np.abs(products - products.T).max() <= _MISMATCH * self.frobenius)

    @cached_property
    def positive_definite_fault(self) -> str | None:
        if not self._is_symmetric:
            return "A is not symmetric"
        curvatures = (self._probes(self.shape[1]) * self._images).sum(axis=0)
        return None if (curvatures > 0).all() else "A has a direction v with vᵀAv ≤ 0"

    @cached_property
    def row_squares(self) -> Floats:
        return np.mean(self._images**2, axis=1)

    @cached_property
    def column_squares(self) -> Floats:
        return np.mean(self.transposed_times(self._probes(self.shape[0])) ** 2, axis=1)

    @property
    def diagonal(self) -> Floats:
        """About an upper bound."""
        return np.sqrt(self.row_squares)

    def absolute_times(self, vector: Floats) -> Floats:
        """With random signs, terms add up as their rounding errors do."""
        images = self.times(self._probes(vector.size)[:, :2] * vector[:, None])
        return np.abs(images).sum(axis=1) + np.abs(self.times(vector))

    def fastest(self, memory: int) -> Matrix:
        return self
