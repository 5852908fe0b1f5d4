"""The caller's A, b and x0 as a checked real system, and the way back for its solution.

A complex system becomes a real one of twice the size, in which each entry a is the block
[[Re a, −Im a], [Im a, Re a]]. Norms and projections are the same in both.
"""

import math
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from solvers._checks import check_finite, not_finite, numeric_array, real_array
from solvers._points.kernel import Kernel
from solvers._problem.kernel_matrix import KernelMatrix
from solvers._problem.matrix import Matrix, is_mapped, two_dimensional
from solvers._problem.operator import Operator, is_operator
from solvers._types import Array2D, Floats

Kind = Literal["real", "paired", "split"]
"""How a system is made real. A complex one is "paired", or "split" if x must be real: each equation
then becomes its real and imaginary part."""


class Coefficients:
    """The caller's A, and each real matrix that has been made of it."""

    def __init__(
        self, A: Any, memory: float = math.inf, *, may_densify: bool = False, name: str = "A"
    ) -> None:
        """A sparse A may be made dense if that takes no more room, and half of `memory` at most."""
        self.is_operator, self._memory, self._name = is_operator(A), memory, name
        room = memory / 2 if may_densify else 0
        self._given = given = A if self.is_operator else two_dimensional(name, A)
        if sp.issparse(given):
            dense_size = given.dtype.itemsize * math.prod(given.shape)
            if dense_size <= min(given.data.nbytes + given.indices.nbytes, room):
                self._given = given.toarray()
        self.shape = tuple(map(int, self._given.shape))
        if len(self.shape) != 2 or 0 in self.shape:
            raise ValueError(f"A has shape {self.shape}: pass one with rows and columns")
        self.is_complex = np.dtype(getattr(self._given, "dtype", None) or float).kind == "c"
        self._matrices: dict[Kind, Matrix] = {}

    def right_sides(self, b: Any) -> Any:
        return checked_columns("b", b, self.shape[0], "rows", None)

    def matrix(self, kind: Kind) -> Matrix:
        if kind not in self._matrices:
            self._matrices[kind] = self._make(kind)
        return self._matrices[kind]

    def _make(self, kind: Kind) -> Matrix:
        array = self._given
        if isinstance(array, Kernel):
            if kind != "real":
                raise ValueError(
                    "A Kernel is real, but b or x0 is complex: pass the real and the imaginary "
                    "part as two columns"
                )
            return KernelMatrix(array)
        if self.is_operator:
            return Operator(
                array, complex_b=kind != "real", complex_x=kind == "paired", name=self._name
            )
        if kind == "real":
            return Matrix(array, self._name, memory=self._memory)
        if kind == "split":
            return Matrix(_as_real_matrix(array, width=1))
        return Matrix(_as_real_matrix(array), complex_form=array.astype(complex, copy=False))


class System:
    """A real matrix, with the right-hand sides, starts and known solutions as real columns."""

    def __init__(self, A: Any, b: Any, x0: Any, x_star: Any, *, real_x: bool = False) -> None:
        A = A if isinstance(A, Coefficients) else Coefficients(A)
        n, right_sides = A.shape[1], A.right_sides(b)
        count = right_sides.shape[1]
        starts = checked_columns("x0", np.zeros(n) if x0 is None else x0, n, "columns", count)
        solutions = (
            None if x_star is None else checked_columns("x_star", x_star, n, "columns", count)
        )
        complex_x = any(x is not None and np.iscomplexobj(x) for x in (starts, solutions))
        if real_x and complex_x:
            raise ValueError("bounds makes x real, but x0 or x_star is complex: pass a real one")
        is_complex = A.is_complex or np.iscomplexobj(right_sides) or complex_x
        self.kind: Kind = "real" if not is_complex else "split" if real_x else "paired"
        self.paired, self.A = self.kind == "paired", A.matrix(self.kind)
        self.right_sides = right_sides if self.A.is_chunked else as_real(right_sides, is_complex)
        self.starts = as_real(starts, self.paired)
        self.solutions = None if solutions is None else as_real(solutions, self.paired)

    def solution(self, column: int) -> Floats | None:
        return None if self.solutions is None else self.solutions[:, column].copy()

    def restore(self, x: Floats) -> NDArray[Any]:
        """A copy of x, which is complex if the caller's system is."""
        return as_complex(x) if self.paired else x.copy()


def as_real(values: NDArray[Any], is_complex: bool) -> Floats:
    """A vector or matrix in float64. If complex, each row becomes its real and imaginary part."""
    if not is_complex:
        return np.asarray(values, float)
    return np.stack([values.real, values.imag], axis=1, dtype=float).reshape(-1, *values.shape[1:])


def as_complex(values: Floats) -> NDArray[Any]:
    """The reverse of `as_real`."""
    if values.ndim == 1:
        return np.array(values).view(complex)
    return np.array(values.T, order="C").view(complex).T


def checked_bounds(bounds: Any, n: int) -> tuple[Floats, Floats]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy keeps a number as an array of one.
        bounds = [
            side.item() if side.size == 1 else side
            for side in map(np.asarray, (bounds.lb, bounds.ub))
        ]
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError(f"bounds is {bounds!r}: pass (lower, upper), such as (0, None)")
    sides = []
    for name, side, free in zip(("lower", "upper"), bounds, (-np.inf, np.inf), strict=True):
        if isinstance(side, list | tuple):
            side = [free if entry is None else entry for entry in side]
        side = real_array(f"the {name} bound", free if side is None else side, finite=False)
        if side.shape not in ((), (n,)) or np.isnan(side).any() or (side == -free).any():
            raise ValueError(
                f"bounds has the {name} bound {np.array2string(side, threshold=6)}: "
                f"pass None, a number, or {n} numbers"
            )
        sides.append(np.broadcast_to(side, n))
    lower, upper = sides
    if (lower > upper).any():
        j = int((lower > upper).argmax())
        raise ValueError(f"bounds asks for {lower[j]} ≤ x[{j}] ≤ {upper[j]}: swap the two")
    return lower, upper


def checked_floors(inequalities: Any, m: int) -> Floats | None:
    """The `floors` of an objective, from the caller's flag or mask."""
    mask = numeric_array("inequalities", inequalities)
    if mask.shape not in ((), (m,)) or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"inequalities is {np.array2string(mask, threshold=6)}: "
            f"pass True, or one boolean for each of the {m} rows"
        )
    return np.where(np.broadcast_to(mask, m), 0.0, -np.inf) if mask.any() else None


def checked_columns(name: str, value: Any, length: int, of: str, count: int | None) -> NDArray[Any]:
    """A vector, or `count` of them side by side, as the columns of a matrix."""
    array = numeric_array(name, value)
    fits = array.ndim in (1, 2) and array.shape[0] == length and array.size > 0
    if not fits or (count and array.size not in (length, length * count)):
        raise ValueError(
            f"{name} has shape {array.shape}, but A has {length} {of}: "
            f"pass {length} numbers, or a column of them for each right-hand side"
        )
    check_finite(name, array)
    array = array.reshape(length, -1)
    return np.repeat(array, count, axis=1) if count and array.shape[1] < count else array


def _as_real_matrix(array: Array2D, width: int = 2) -> Array2D:
    """The real matrix that stands for a complex one. `width` 1 keeps only the columns for Re x."""
    if is_mapped(array):
        raise ValueError(
            "A is a memory map, which a complex system would copy: load it with numpy.array(A)"
        )
    m, n = array.shape
    if not sp.issparse(array):
        check_finite("A", array)
        return _blocks(array, width).swapaxes(1, 2).reshape(2 * m, width * n)
    if not (finite := np.isfinite(array.data)).all():
        entries, first = array.tocoo(), finite.argmin()
        raise not_finite("A", (entries.row[first], entries.col[first]), entries.data[first])
    real = sp.bsr_array(
        (_blocks(array.data, width), array.indices, array.indptr), (2 * m, width * n)
    ).tocsr()
    real.eliminate_zeros()
    return real


def _blocks(entries: NDArray[Any], width: int) -> Floats:
    blocks = np.empty((*entries.shape, 2, width))
    blocks[..., 0, 0], blocks[..., 1, 0] = entries.real, entries.imag
    if width == 2:
        blocks[..., 0, 1], blocks[..., 1, 1] = -blocks[..., 1, 0], blocks[..., 0, 0]
    return blocks
