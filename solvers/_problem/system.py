"""The caller's A, b and x0 as a checked real system, and the way back for its solution.

A complex system becomes a real one of twice the size, in which each entry a is the block
[[Re a, −Im a], [Im a, Re a]]. Norms and projections are the same in both.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from solvers._checks import check_finite, not_finite, numeric_array, real_array
from solvers._problem.matrix import Matrix, is_mapped, two_dimensional
from solvers._types import Array2D, Floats


class System:
    def __init__(self, A: Any, b: Any, x0: Any, x_star: Any) -> None:
        array = two_dimensional("A", A)
        m, n = array.shape
        right_sides = _columns("b", b, m, "rows", None)
        count = right_sides.shape[1]
        starts = _columns("x0", np.zeros(n) if x0 is None else x0, n, "columns", count)
        solutions = None if x_star is None else _columns("x_star", x_star, n, "columns", count)
        given = [array, right_sides, starts, starts if solutions is None else solutions]
        self.paired = any(value.dtype.kind == "c" for value in given)
        self.A = (
            Matrix(_as_real_matrix(array), complex_form=array.astype(complex, copy=False))
            if self.paired
            else Matrix(array)
        )
        self.right_sides = self._as_real_rows(right_sides)
        self.starts = self._as_real_rows(starts)
        self.solutions = None if solutions is None else self._as_real_rows(solutions)

    def _as_real_rows(self, columns: NDArray[Any]) -> Floats:
        kind = np.complex128 if self.paired else np.float64
        return np.array(columns.T, dtype=kind, order="C").view(np.float64)

    def restore(self, x: Floats) -> NDArray[Any]:
        return x.view(np.complex128) if self.paired else x

    def checked_bounds(self, bounds: Any) -> tuple[Floats, Floats]:
        n = self.A.shape[1]
        if self.paired:
            raise ValueError("bounds is given, but the system is complex: bounds need a real one")
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise TypeError(f"bounds is {bounds!r}: pass (lower, upper), such as (0, None)")
        sides = []
        for name, side, free in zip(("lower", "upper"), bounds, (-np.inf, np.inf), strict=True):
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


def _columns(name: str, value: Any, length: int, of: str, count: int | None) -> NDArray[Any]:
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
    return np.broadcast_to(array, (length, count)) if count else array


def _as_real_matrix(array: Array2D) -> Array2D:
    if is_mapped(array):
        raise ValueError(
            "A is a memory map, which a complex system would copy: load it with numpy.array(A)"
        )
    m, n = array.shape
    if not sp.issparse(array):
        check_finite("A", array)
        return _blocks(array).swapaxes(1, 2).reshape(2 * m, 2 * n)
    if not (finite := np.isfinite(array.data)).all():
        entries, first = array.tocoo(), finite.argmin()
        raise not_finite("A", (entries.row[first], entries.col[first]), entries.data[first])
    real = sp.bsr_array((_blocks(array.data), array.indices, array.indptr), (2 * m, 2 * n)).tocsr()
    real.eliminate_zeros()
    return real


def _blocks(entries: NDArray[Any]) -> Floats:
    blocks = np.empty((*entries.shape, 2, 2))
    blocks[..., 0, 0] = blocks[..., 1, 1] = entries.real
    blocks[..., 1, 0] = entries.imag
    blocks[..., 0, 1] = -blocks[..., 1, 0]
    return blocks
