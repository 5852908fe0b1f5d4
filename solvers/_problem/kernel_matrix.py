"""A `Kernel` as a matrix: an operator that also knows its diagonal, and makes rows on demand."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from solvers._kernels.made import ROWS, Made
from solvers._points.kernel import Kernel
from solvers._points.tiles import Combiner, Compiled
from solvers._problem.matrix import SQUARE_RANGE
from solvers._problem.operator import Operator
from solvers._types import EPSILON, Floats, Indices

_SAMPLE = 64
"""The lengths of the rows are estimated from this many columns."""


class KernelMatrix(Operator):
    is_kernel, symmetry_fault, _adjoint = True, None, "matvec"

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, n = kernel, kernel.shape[0]
        self._chosen = np.zeros(1 + n, np.int64)
        super().__init__(kernel, complex_b=False, complex_x=False)
        self.shift, self._absolute = kernel._shift, (np.zeros(n), np.zeros(n))
        self.row_cost = n * kernel._tiles.entry_cost(kernel._centre.size)
        self.pass_cost = int(n * self.row_cost / 2)
        self.is_semidefinite = isinstance(kernel._tiles, Compiled)

    def _listen(self) -> None:
        super()._listen()
        self.rows = Made(self.rows, self._chosen)

    def _answer(self) -> None:
        if self._message[0] != ROWS:
            return super()._answer()
        chosen, vector = self._chosen[1 : 1 + self._chosen[0]], self._message[1:]
        vector[:] = self._combination(chosen, vector[: chosen.size].copy())

    @cached_property
    def _combiner(self) -> Combiner:
        return self._kernel._tiles.combiner(self._kernel._points.values)

    def _combination(self, chosen: Indices, factors: Floats) -> Floats:
        """Σ factors[p] · row chosen[p]."""
        found = self._combiner(self._kernel._points.values[chosen], factors)
        np.add.at(found, chosen, self.shift[chosen] * factors)
        return found

    def times(self, vector: Floats) -> Floats:
        return self._kernel @ vector

    transposed_times = accurate_transposed_times = times  # type: ignore[assignment]

    def absolute_times(self, vector: Floats) -> Floats:
        """|A||v|. The last result is kept, as the checks of one x ask for it several times."""
        kernel, sizes = self._kernel, np.abs(vector)
        if not np.array_equal(sizes, self._absolute[0]):
            self._absolute = (
                sizes,
                kernel._times(kernel._tiles.absolute(), kernel._points, "v", sizes),
            )
        return self._absolute[1].copy()

    def dense(self) -> Floats:
        return self._kernel[:]

    def gather(self, chosen: Indices, out: Floats) -> None:
        self._kernel._entries(chosen, out=out)
        out[np.arange(chosen.size), chosen] += self.shift[chosen]

    def in_order(self, order: Indices) -> Callable[[slice, int], Floats]:
        """A function for some rows up to some column, without the shift, of the permuted matrix."""
        points = self._kernel._points.values[order]

        def between(rows: slice, stop: int) -> Floats:
            out = np.empty((rows.stop - rows.start, stop))
            self._kernel._tiles.entries(points[rows], points[:stop], out)
            return out

        return between

    def principal(self, chosen: Indices) -> Floats:
        points, block = self._kernel._points.values[chosen], np.empty((chosen.size, chosen.size))
        self._kernel._tiles.entries(points, points, block)
        return block + (chosen[:, None] == chosen) * self.shift[chosen]

    @cached_property
    def epsilon(self) -> float:  # type: ignore[override]
        """The rounding of the sums. A function's own errors are the same in every product."""
        return EPSILON

    @cached_property
    def diagonal(self) -> Floats:  # type: ignore[override]
        return self._kernel.diagonal()

    @cached_property
    def positive_definite_fault(self) -> str | None:
        i = int(self.diagonal.argmin())
        is_positive = self.diagonal[i] > 0 or (self.diagonal[i] == 0 and self.diagonal.any())
        return (
            None
            if is_positive
            else f"A[{i}, {i}] is {self.diagonal[i]:g}, so its diagonal is not positive"
        )

    @cached_property
    def row_squares(self) -> Floats:
        n = self.shape[0]
        some = np.random.default_rng(0).choice(n, min(n, _SAMPLE), replace=False)
        sample = self._kernel._entries(some)
        sample[np.arange(some.size), some] = 0
        squares = self.diagonal**2 + n / some.size * np.einsum("ij,ij->j", sample, sample)
        if squares.any() and not SQUARE_RANGE[0] <= squares.max() <= SQUARE_RANGE[1]:
            raise ValueError("The kernel's entries are out of range: keep them within 1e±140")
        return squares

    @property
    def column_squares(self) -> Floats:  # type: ignore[override]
        return self.row_squares
