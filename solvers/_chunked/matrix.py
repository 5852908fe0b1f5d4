"""A tall Dask array as a matrix known only by sums over its rows."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np
from dask import delayed

from solvers._chunked import blocks
from solvers._problem.matrix import Matrix
from solvers._problem.residuals import Columns, Residuals
from solvers._problem.system import Coefficients, checked_columns
from solvers._types import Floats

_FAN_IN = 4
"""How many blocks' shares are added at a time, and so held in memory at a time."""


class Chunked(Matrix):
    """A tall Dask array in blocks of whole rows, with no product as long as a column."""

    is_chunked = True
    sparse = on_disk = False
    rows = complex_form = None

    def __init__(self, given: Any, scheduler: str | None, *, forms_product: bool) -> None:
        if 0 in given.chunks[0]:
            given = given.rechunk({0: tuple(filter(None, given.chunks[0]))})
        self._given, self._forms_product, self.name = given, forms_product, "A"
        self.shape, self.size, self.pass_cost = given.shape, given.size, given.size
        self._scheduler = scheduler
        self.product: Floats | None = None
        """With `forms_product`, AᵀA, which the pass for the first residuals sums as well."""

    def aligned(self, B: Any) -> Any:
        """The right-hand sides B as a Dask array with the same row blocks as A."""
        chunks = self._given.chunks[0], B.shape[1]
        return (
            B.rechunk(chunks) if isinstance(B, da.Array) else da.from_array(B, chunks, name=False)
        )

    def total(
        self, share: blocks.Share, size: int, norms: int = 0, B: Any = None
    ) -> tuple[Floats, Floats]:
        """Run `share` on every block, and combine the results.

        Returns the sums of its first `size` entries, and the totals of the `norms` norms after
        them.
        """
        heights = self._given.chunks[0]
        # Every task carries the blocks' first rows, so for equal blocks they are a small range.
        is_even = len(set(heights[:-1])) <= 1
        firsts = (
            range(0, heights[0] * len(heights), heights[0]) if is_even else np.cumsum([0, *heights])
        )
        options: dict[str, Any] = {"dtype": float, "meta": np.empty((0, 0))}
        shares = da.map_blocks(
            partial(blocks.flat_share, share, firsts),
            self._given,
            *([] if B is None else [B]),
            chunks=((1,) * len(heights), (size + norms,)),
            **options,
        )
        options["meta"] = np.empty(0)
        combine = partial(blocks.combined, size)
        total = da.reduction(
            shares, combine, combine, axis=0, split_every=_FAN_IN, **options
        ).compute(scheduler=self._scheduler)
        return total[:size], total[size:]

    def folded(
        self, summary: Callable[[blocks.Block], Any], merge: Callable[[Any, Any], Any], B: Any
    ) -> Any:
        """One pass whose result is no sum: the `summary` of each block, merged two at a time."""
        firsts = np.cumsum([0, *self._given.chunks[0][:-1]]).tolist()
        rows, sides = (array.to_delayed().ravel() for array in (self._given, self.aligned(B)))
        parts = [*map(delayed(partial(blocks.applied, summary)), firsts, rows, sides)]
        while len(parts) > 1:
            odd = parts[len(parts) // 2 * 2 :]
            parts = [*map(delayed(merge), parts[::2], parts[1::2]), *odd]
        return parts[0].compute(scheduler=self._scheduler)

    def with_rows_scaled(self, factors: Floats, B: Any) -> tuple["Chunked", Any]:
        """The matrix and the right-hand sides B, with each row multiplied whenever it is read."""
        column = self.aligned(factors[:, None])
        given = da.map_blocks(
            blocks.scaled_block,
            self._given,
            column,
            meta=np.empty((0, 0)),
            chunks=self._given.chunks,
        )
        return Chunked(given, self._scheduler, forms_product=self._forms_product), B * column

    def residuals(self, X: Floats, B: Any) -> Residuals:  # type: ignore[override]
        (n, count), B = X.shape, self.aligned(B)
        with_product = self._forms_product and self.product is None
        share = partial(blocks.gradients, X, with_product)
        sums, sizes = self.total(share, X.size + with_product * n * n, 2 * count, B)
        if with_product:
            self.product = sums[X.size :].reshape(n, n)
        return ChunkedResiduals(X, B, sums[: X.size].reshape(X.shape), sizes[:count], sizes[count:])

    def curvature(self, directions: Floats) -> tuple[Floats, Floats]:
        share = partial(blocks.curvature, directions)
        images, sizes = self.total(share, directions.size, directions.shape[1])
        return images.reshape(directions.shape), sizes**2

    def normal_times(self, vector: Floats) -> Floats:
        return self.curvature(vector.reshape(len(vector), -1))[0].reshape(vector.shape)

    def image_norm(self, vector: Floats) -> float:
        return math.sqrt(self.curvature(vector[:, None])[1][0])

    def sight(self, vector: Floats, least: float) -> tuple[float, bool]:
        (count,), (size,) = self.total(partial(blocks.sight, vector, least), 1, 1)
        return size, bool(count)

    def check_entries(self) -> None:
        _ = self.column_squares

    @cached_property
    def column_squares(self) -> Floats:
        return self.total(blocks.check, self.shape[1])[0]


class ChunkedResiduals(Residuals):
    """The residuals of a chunked matrix, as norms and gradients but without `vectors`.

    The vectors stay on the workers, which can compute them again from X and B.
    """

    side_norms: Floats

    def __init__(
        self, X: Floats, B: Any, gradients: Floats, norms: Floats, side_norms: Floats
    ) -> None:
        self.X, self.B, self.norms, self.side_norms = X, B, norms, side_norms
        self.gradients = gradients / self.units

    def select(self, columns: Columns) -> Residuals:
        gradients = (self.gradients * self.units)[:, columns]
        sizes = self.norms[columns], self.side_norms[columns]
        return ChunkedResiduals(
            self.X[:, columns], self.B[:, columns].rechunk({1: -1}), gradients, *sizes
        )


class ChunkedCoefficients(Coefficients):
    """A real Dask array as the caller's A. Its right-hand sides may be Dask arrays too."""

    def __init__(self, A: Any, scheduler: str | None, *, forms_product: bool) -> None:
        self._chunked = Chunked(A, scheduler, forms_product=forms_product)
        self.shape, self.is_complex, self._matrices = A.shape, False, {"real": self._chunked}

    def right_sides(self, b: Any) -> Any:
        m = self.shape[0]
        is_lazy = isinstance(b, da.Array) and b.ndim in (1, 2) and len(b) == m and b.size
        return self._chunked.aligned(
            b.reshape(m, -1) if is_lazy else checked_columns("b", b, m, "rows", None)
        )
