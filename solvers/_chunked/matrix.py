"""A tall Dask array, or its damped form [A; dI], as a matrix known only by sums over its rows."""

import math
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np

from solvers._chunked import blocks
from solvers._problem.matrix import Matrix, norm
from solvers._types import Floats

_FAN_IN = 4
"""The shares that are added at a time, and so held at a time."""


class Chunked(Matrix):
    """It has no `array`, and no product whose result is as long as a column."""

    is_chunked = True

    def __init__(self, given: Any, damp: float) -> None:
        if len(given.chunks[1]) > 1:
            given = given.rechunk({0: "auto", 1: -1})
        if 0 in given.chunks[0]:
            given = given.rechunk({0: tuple(filter(None, given.chunks[0]))})
        self._given, self.damp, self.name = given, damp, "A"
        self.shape, self.size = given.shape, given.size

    def aligned(self, b: Any) -> Any:
        """A right-hand side as a column, in the blocks of A."""
        if isinstance(b, da.Array):
            return b[:, None].rechunk((self._given.chunks[0], 1))
        return da.from_array(b[:, None], (self._given.chunks[0], 1), name=False)

    def total(self, share: blocks.Share, size: int, b: Any = None) -> tuple[Floats, Floats]:
        """One pass on Dask's active scheduler: the sum of `size` terms, and the norms."""
        heights = self._given.chunks[0]
        # Every task carries these, so those of equal blocks are not listed.
        is_even = len(set(heights[:-1])) <= 1
        firsts = (
            range(0, heights[0] * len(heights), heights[0]) if is_even else np.cumsum([0, *heights])
        )
        options: dict[str, Any] = {"dtype": float, "meta": np.empty((0, 0))}
        shares = da.map_blocks(
            partial(blocks.flat_share, share, firsts),
            self._given,
            *([] if b is None else [b]),
            chunks=((1,) * len(heights), (size + blocks.NORMS,)),
            **options,
        )
        options["meta"] = np.empty(0)
        total = da.reduction(
            shares, blocks.combined, blocks.combined, axis=0, split_every=_FAN_IN, **options
        ).compute()
        return total[:size], total[size:]

    def curvature(self, vectors: Floats) -> tuple[Floats, float]:
        """AᵀAv and, for a single vector, ‖Av‖²."""
        image, (size, _) = self.total(partial(blocks.normal_image, vectors), vectors.size)
        pull = self.damp * vectors
        return image.reshape(vectors.shape) + self.damp * pull, size**2 + norm(pull.ravel()) ** 2

    def normal_times(self, vector: Floats) -> Floats:
        return self.curvature(vector)[0]

    def image_norm(self, vector: Floats) -> float:
        return math.sqrt(self.curvature(vector)[1])

    def sight(self, vector: Floats, least: float) -> tuple[float, bool]:
        (count,), (size, _) = self.total(partial(blocks.sight, vector, least), 1)
        return math.hypot(size, self.damp * norm(vector)), bool(count or self.damp)

    def check_entries(self) -> None:
        _ = self.column_squares

    @cached_property
    def column_squares(self) -> Floats:
        return self.total(blocks.check, self.shape[1])[0] + self.damp**2
