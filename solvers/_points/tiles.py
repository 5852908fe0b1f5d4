"""The two ways to make a tile of a kernel matrix: by compiled code, or by a user's function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from solvers._checks import real_array
from solvers._kernels import tiles
from solvers._kernels.lanes import aligned_zeros
from solvers._kernels.tiles import LOG2_E, PANEL, WIDTH
from solvers._types import Floats

_MATERN = {0.5: (0, 0), 1.5: (1, 0), 2.5: (1, 1 / 3)}
"""For each ν, the coefficients of s and s² in the polynomial before exp(−s), with s = √(2ν)·r."""
SMOOTHNESSES = tuple(_MATERN)
_SIDE = 512
"""A user's function gets at most this many points on either side."""
_ENTRY_COST, _FUNCTION_COST = 3, 40
"""The cost of an entry beyond its features, in compiled code and, as a guess, in NumPy."""

Combiner = Callable[[Floats, Floats], Floats]
"""Given a few points and a factor for each, sums their rows of the matrix times those factors."""


def profile_of(kind: str, nu: float, scale: float) -> tiles.Profile:
    if kind == "rbf":
        return tiles.Gaussian(-LOG2_E / (2 * scale**2))
    if kind == "laplace":
        return tiles.Laplace(-LOG2_E / scale)
    linear, quadratic = _MATERN[nu]
    return tiles.Matern(
        -LOG2_E * math.sqrt(2 * nu) / scale, -linear / LOG2_E, quadratic / LOG2_E**2
    )


@dataclass(frozen=True)
class Compiled:
    """The tiles of a built-in kernel, which is positive definite and has no negative entry."""

    profile: tiles.Profile
    is_threaded: ClassVar[bool] = True

    def entry_cost(self, features: int) -> float:
        return _ENTRY_COST + features / 4

    def absolute(self) -> "Compiled":
        return self

    def diagonal(self, points: Floats) -> Floats:
        return np.ones(len(points))

    def entries(self, left: Floats, right: Floats, out: Floats) -> None:
        tiles.entries(self.profile, _own(left), _panels(right), aligned_zeros(4 * WIDTH), out)

    def products(
        self, left: Floats, right: Floats, at_columns: Floats, at_rows: Floats, is_diagonal: bool
    ) -> tuple[Floats, Floats]:
        """K `at_columns` and Kᵀ `at_rows` for K = k(left, right). Each has a row for each vector.

        On the diagonal, the two sum to the product, and only one triangle is made.
        """
        panels, count = _panels(right), len(right)
        width = PANEL * len(panels)
        padded, backward = (
            aligned_zeros(len(v) * width).reshape(-1, width) for v in (at_columns, at_rows)
        )
        padded[:, :count], forward = at_columns, np.zeros((len(at_columns), len(left)))
        vectors = padded, forward, _own(at_rows), backward
        tiles.products(
            self.profile, _own(left), panels, is_diagonal, *vectors, aligned_zeros(4 * WIDTH)
        )
        return forward, backward[:, :count]

    def combiner(self, right: Floats) -> Combiner:
        panels, strip = _panels(right), aligned_zeros(4 * WIDTH)
        nothing = np.empty((0, 0))

        def combine(left: Floats, factors: Floats) -> Floats:
            out = np.zeros((1, PANEL * len(panels)))
            tiles.products(
                self.profile, left, panels, False, nothing, nothing, factors[None], out, strip
            )
            return out[0, : len(right)]

        return combine


def _own(array: Floats) -> Floats:
    """The array in the one form that the kernels are compiled for."""
    return np.require(array, float, ["C", "W", "A"])


def _panels(points: Floats) -> Floats:
    (count, features), whole = points.shape, len(points) // PANEL
    panels = aligned_zeros(math.ceil(count / PANEL) * PANEL * features).reshape(-1, features, PANEL)
    panels[:whole] = points[: whole * PANEL].reshape(whole, PANEL, features).transpose(0, 2, 1)
    panels[whole:, :, : count % PANEL] = points[whole * PANEL :].T
    return panels


@dataclass(frozen=True)
class ByFunction:
    """The tiles of a user's function. It is called from one thread, as it may not suit several."""

    function: Callable[[Floats, Floats], Any]
    is_absolute: bool = False
    is_threaded: ClassVar[bool] = False

    def entry_cost(self, features: int) -> float:
        return _FUNCTION_COST + features / 4

    def absolute(self) -> "ByFunction":
        return ByFunction(self.function, is_absolute=True)

    def diagonal(self, points: Floats) -> Floats:
        parts = spans(len(points), _SIDE // 4)
        return np.concatenate([self._tile(points[part], points[part]).diagonal() for part in parts])

    def _tile(self, left: Floats, right: Floats) -> Floats:
        tile = self.function(left.copy(), right.copy())
        tile = real_array(
            "the kernel function's result", tile.toarray() if sp.issparse(tile) else tile
        )
        if tile.shape != (len(left), len(right)):
            raise ValueError(
                f"The kernel function gave the shape {tile.shape} for {len(left)} and {len(right)} "
                "points: return a row for each point of its first argument, and a column for each "
                "of its second"
            )
        return np.abs(tile) if self.is_absolute else tile

    def entries(self, left: Floats, right: Floats, out: Floats) -> None:
        for rows in spans(len(left), _SIDE):
            for columns in spans(len(right), _SIDE):
                out[rows, columns] = self._tile(left[rows], right[columns])

    def products(
        self, left: Floats, right: Floats, at_columns: Floats, at_rows: Floats, is_diagonal: bool
    ) -> tuple[Floats, Floats]:
        forward, backward = (
            np.zeros((len(at_columns), len(left))),
            np.zeros((len(at_rows), len(right))),
        )
        for i, rows in enumerate(spans(len(left), _SIDE)):
            for columns in spans(len(right), _SIDE)[: i + 1 if is_diagonal else None]:
                tile = self._tile(left[rows], right[columns])
                forward[:, rows] += at_columns[:, columns] @ tile.T
                if not (is_diagonal and rows == columns):
                    backward[:, columns] += at_rows[:, rows] @ tile
        return forward, backward

    def combiner(self, right: Floats) -> Combiner:
        nothing = np.empty((0, len(right)))
        return lambda left, factors: self.products(left, right, nothing, factors[None], False)[1][0]


Tiles = Compiled | ByFunction


def spans(count: int, length: int) -> list[slice]:
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]
