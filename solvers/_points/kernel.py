"""The public class `Kernel`."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers._checks import check_finite, real_array, unknown_name
from solvers._labels import Labels
from solvers._points import products
from solvers._points.products import Points
from solvers._points.tiles import SMOOTHNESSES, ByFunction, Compiled, Tiles, profile_of
from solvers._types import Floats, Indices

_KINDS = "rbf", "laplace", "matern"
_SAMPLE, _ASYMMETRY = 16, 1e-5
"""A user's function is tested on so many points, and may be this far from symmetric."""


class Kernel:
    """The matrix with the entries k(xᵢ, xⱼ), plus `shift` on its diagonal, which is never formed.

    Pass it to `solve` as A. It makes its products and rows from the points, a tile at a time.
    `K @ v` is a product, `K[rows]` gives some rows as an array, and `K[:]` the whole matrix.

    Args:
        X: The n points, as the rows of a matrix, or as n numbers. They are copied. If X is a Dask
            array, each product runs on Dask's active scheduler.
        kind: With r = ‖u − v‖/scale, "rbf" is exp(−r²/2), and "matern" is Matérn's function of r.
            "laplace" is exp(−‖u − v‖₁/scale). Or pass your own symmetric function of two matrices
            of points, each divided by `scale`, that returns the matrix of all k(u, v).
        scale: The length scale, as one number or one for each feature.
        shift: The number that is added to the diagonal, or one for each point. It is the α of ridge
            regression, and the variance of the noise in a Gaussian process.
        nu: Matérn's smoothness ν: 0.5, 1.5 or 2.5. The default is 1.5.
    """

    dtype = np.dtype(float)
    ndim = 2
    __array_ufunc__ = None  # So that `v @ K` comes here, and NumPy does not form K.

    def __init__(
        self,
        X: Any,
        kind: str | Callable[[Floats, Floats], ArrayLike] = "rbf",
        *,
        scale: ArrayLike = 1.0,
        shift: ArrayLike = 0.0,
        nu: float | None = None,
    ) -> None:
        values, lazy = _checked_points("X", X, None)
        (n, features), self._names = values.shape, Labels.of(X).names
        self._tiles: Tiles
        self._kind, nu = kind, _checked_nu(kind, nu)
        scales = _checked_numbers("scale", scale, features, "feature", may_be_zero=False)
        self._shift = _checked_numbers("shift", shift, n, "point", may_be_zero=True)
        self._centre, self._divisors = np.zeros(features), scales
        if callable(kind):
            self._tiles = ByFunction(kind)
        elif np.ptp(scales):  # Dividing rounds each coordinate, so those are first made small.
            self._centre = np.median(values, axis=0)
            self._tiles = Compiled(profile_of(kind, nu, 1.0))
        else:  # Dividing by a power of two is exact, and leaves the differences as they are.
            self._divisors = np.ldexp(1.0, np.frexp(scales)[1] - 1)
            self._tiles = Compiled(profile_of(kind, nu, float(scales[0] / self._divisors[0])))
        self._points = self._scaled("X", values, lazy)
        self.shape = n, n
        """(n, n)."""
        if callable(kind):
            self._check_symmetry()

    def _scaled(self, name: str, values: Floats, lazy: Any) -> Points:
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray((values - self._centre) / self._divisors)
        check_finite(f"({name} / scale)", values)
        return Points(values, None if lazy is None else (lazy - self._centre) / self._divisors)

    def _check_symmetry(self) -> None:
        some = np.unique(np.linspace(0, self.shape[0] - 1, _SAMPLE).astype(int))
        # Sets of two sizes also show a function that returns the transpose.
        forth, back = self._entries(some, some[::2]), self._entries(some[::2], some)
        if np.abs(forth - back.T).max() > _ASYMMETRY * np.abs(forth).max():
            raise ValueError("The kernel function is not symmetric: k(u, v) differs from k(v, u)")

    def _entries(
        self, rows: Indices, columns: Indices | None = None, out: Floats | None = None
    ) -> Floats:
        """Some entries, without the shift. The default is all columns."""
        points = self._points.values
        right = points if columns is None else points[columns]
        out = np.empty((len(rows), len(right))) if out is None else out
        products.entries(self._tiles, points[rows], right, out)
        return out

    def _times(self, tiles: Tiles, rows: Points, name: str, vectors: Any) -> Floats:
        """The product with a vector or the columns of a matrix, shifted if the rows are our own."""
        given, n = real_array(name, vectors, finite=False), self.shape[0]
        if given.ndim not in (1, 2) or len(given) != n:
            raise ValueError(
                f"{name} has shape {given.shape}, but the kernel has {n} points: pass {n} numbers, "
                "or columns of them"
            )
        across = np.ascontiguousarray(given.reshape(n, -1).T)
        image = products.product(tiles, rows, self._points, across)
        if rows is self._points:
            image += self._shift * across
        return image[0] if given.ndim == 1 else image.T

    def __matmul__(self, vectors: ArrayLike) -> Floats:
        return self._times(self._tiles, self._points, "v", vectors)

    def __rmatmul__(self, vectors: ArrayLike) -> Floats:
        return (self @ np.transpose(vectors)).T

    def matvec(self, vector: ArrayLike) -> Floats:
        """`K @ vector`, under the name by which SciPy takes K as a `LinearOperator`."""
        return self @ vector

    rmatvec = matvec

    @property
    def T(self) -> "Kernel":
        """The transpose, which is K itself."""
        return self

    @property
    def size(self) -> int:
        """The number of entries, n²."""
        return self.shape[0] ** 2

    def copy(self) -> "Kernel":
        """K itself, as nothing can change it."""
        return self

    def diagonal(self) -> Floats:
        """The diagonal, with the shift."""
        return self._tiles.diagonal(self._points.values) + self._shift

    def predict(self, X: Any, coefficients: ArrayLike) -> Floats:
        """Σⱼ coefficients[j]·k(u, xⱼ) at each new point u, which is a row of X. No shift is added.

        With the solution of Kx = y as the coefficients, this is kernel ridge regression. They may
        have a column for each of several y.
        """
        if (names := Labels.of(X).names) != self._names and {*names} == {*self._names}:
            raise ValueError(f"X has its columns in another order: pass X[{list(self._names)}]")
        new = self._scaled("X", *_checked_points("X", X, self._centre.size))
        return self._times(self._tiles, new, "coefficients", coefficients)

    def __getitem__(self, rows: Any) -> Floats:
        if isinstance(rows, tuple):
            raise TypeError("A Kernel gives only whole rows: write K[rows][..., columns]")
        chosen = np.arange(self.shape[0])[rows]
        flat = np.ravel(chosen)
        found = self._entries(flat)
        found[np.arange(flat.size), flat] += self._shift[flat]
        return found.reshape(*np.shape(chosen), self.shape[0])

    def __repr__(self) -> str:
        kind = getattr(self._kind, "__name__", self._kind)
        return f"<Kernel {kind!r} of {self.shape[0]:,} points with {self._centre.size} features>"


def _checked_points(name: str, X: Any, features: int | None) -> tuple[Floats, Any]:
    """The points as a matrix in memory, and as a Dask array if they were given as one."""
    module = sys.modules.get("dask.array")  # A caller with a Dask array has imported Dask.
    lazy = X if module and isinstance(X, module.Array) else None
    values = real_array(name, X)
    if values.ndim == 1 and features in (None, 1):
        values = values[:, None]
    if values.ndim != 2 or not values.size or values.shape[1] != (features or values.shape[1]):
        each = f"{features} features" if features else "its features"
        raise ValueError(f"{name} has shape {values.shape}: pass a row of {each} for each point")
    if lazy is not None:
        lazy = lazy.copy().compute_chunk_sizes() if math.isnan(lazy.size) else lazy
        lazy = lazy.reshape(values.shape).astype(float)
    return values, lazy


def _checked_nu(kind: Any, nu: Any) -> float:
    if not (callable(kind) or isinstance(kind, str)):
        raise TypeError(f"kind is {kind!r}: pass a name such as 'rbf', or a function")
    if isinstance(kind, str) and kind not in _KINDS:
        raise ValueError(f"{unknown_name('kind', kind, _KINDS)}, or pass a function")
    if nu is not None and (kind != "matern" or nu not in SMOOTHNESSES):
        raise ValueError(f"nu is {nu!r}: pass 0.5, 1.5 or 2.5, and only with the kind 'matern'")
    return 1.5 if nu is None else float(nu)


def _checked_numbers(name: str, value: Any, count: int, of: str, *, may_be_zero: bool) -> Floats:
    values = real_array(name, value)
    if values.shape not in ((), (count,)) or values.min() < 0 or not (may_be_zero or values.all()):
        wanted = "a number of at least 0" if may_be_zero else "a positive number"
        raise ValueError(
            f"{name} is {np.array2string(values, threshold=6)}: pass {wanted}, or one for each of "
            f"the {count} {of}s"
        )
    return np.full(count, values)
