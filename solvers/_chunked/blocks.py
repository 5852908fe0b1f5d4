"""What one block of rows adds to a pass. These functions run on Dask's workers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers._checks import real_array
from solvers._kernels import products
from solvers._kernels.lanes import aligned_zeros
from solvers._methods.factors.normal import dense_product
from solvers._methods.factors.sketch import SignSketch
from solvers._problem.matrix import Matrix, norm, two_dimensional
from solvers._types import Floats

NORMS = 2
"""The last so many entries of a share are norms, and the others are terms of a sum."""


class Block(NamedTuple):
    A: Matrix
    b: Floats
    first_row: int

    def residual(self, x: Floats) -> Floats:
        return self.A.times(x) - self.b if x.any() else -self.b


Share = Callable[[Block], tuple[Any, ...]]
"""Gives an array of terms, and then up to `NORMS` norms."""


def flat_share(share: Share, firsts: Any, A: Any, b: Any = None, block_id: Any = None) -> Floats:
    first = int(firsts[block_id[0]])
    name, rows = f"A[{first}:]", two_dimensional(f"A[{first}:]", A)
    if isinstance(rows, np.ndarray):
        rows = np.require(rows, np.float64, ["C", "A"])  # A block may arrive at any address.
    side = np.empty(0) if b is None else real_array(f"b[{first}:]", np.ravel(b))
    with np.errstate(all="ignore"):
        terms, *norms = share(Block(Matrix(rows, name), side, first))
    return np.concatenate([np.ravel(terms), norms, np.zeros(NORMS - len(norms))])[None]


def combined(shares: Floats, axis: Any, keepdims: bool) -> Floats:
    with np.errstate(all="ignore"):
        total = np.append(shares[:, :-NORMS].sum(axis=0), np.hypot.reduce(shares[:, -NORMS:]))
    return total[None] if keepdims else total


def gradient(x: Floats, block: Block) -> tuple[Floats, float, float]:
    """Aᵀr, ‖r‖ and ‖b‖."""
    residual = block.residual(x)
    return block.A.accurate_transposed_times(residual), norm(residual), norm(block.b)


def product_and_gradient(x: Floats, block: Block) -> tuple[Floats, float, float]:
    terms, *norms = gradient(x, block)
    return np.append(dense_product(block.A.array).T, terms), norms[0], norms[1]


def normal_image(vectors: Floats, block: Block) -> tuple[Floats, float]:
    """AᵀAv, and for a single vector ‖Av‖."""
    A = block.A
    if vectors.ndim == 2:
        return A.normal_times(vectors), 0.0
    image = aligned_zeros(vectors.size)
    return image, products.normal_product(A.rows, A.shape[0], np.array(vectors), image) ** 0.5


def sight(vector: Floats, least: float, block: Block) -> tuple[bool, float]:
    size, is_seen = block.A.sight(np.array(vector), least)
    return is_seen, size


def check(block: Block) -> tuple[Floats]:
    block.A.check_entries()
    return (block.A.column_squares,)


class Draw(NamedTuple):
    """A sketch S of all rows. Each block draws its own columns of it, the same in every pass."""

    rows: int
    zeta: int
    seed: int

    def _of(self, block: Block) -> SignSketch:
        generator = np.random.default_rng([self.seed, self.zeta, block.first_row])
        return SignSketch(self.rows, block.A.shape[0], self.zeta, generator)

    def times_matrix(self, block: Block) -> tuple[Floats]:
        return (self._of(block).times_rows(block.A),)

    def times_residual(self, x: Floats, block: Block) -> tuple[Floats]:
        return (self._of(block).times(block.residual(x)),)
