"""What one block of rows adds to a pass. These functions run on Dask's workers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers._checks import real_array
from solvers._methods.factors.normal import dense_product
from solvers._methods.factors.sketch import SignSketch
from solvers._problem.matrix import Matrix, rows_scaled, two_dimensional
from solvers._problem.norms import norms
from solvers._problem.residuals import Residuals
from solvers._types import Floats


class Block(NamedTuple):
    A: Matrix
    B: Floats
    first_row: int

    def residuals(self, X: Floats) -> Residuals:
        return self.A.residuals(X, self.B)


Share = Callable[[Block], tuple[Any, ...]]
"""A block's part of a pass: an array of terms to be summed, then any norms to be combined."""


def flat_share(share: Share, firsts: Any, A: Any, B: Any = None, block_id: Any = None) -> Floats:
    parts = applied(share, int(firsts[block_id[0]]), A, B)
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)[None]


def scaled_block(A: Any, factors: Floats) -> Any:
    return rows_scaled(two_dimensional("A", A), factors.ravel())


def applied(function: Callable[[Block], Any], first: int, A: Any, B: Any) -> Any:
    """The function's value on the block of A and B that begins at the row `first`."""
    name, rows = f"A[{first}:]", two_dimensional(f"A[{first}:]", A)
    if isinstance(rows, np.ndarray):
        rows = np.require(rows, np.float64, ["C", "A"])  # A block may arrive at any address.
    sides = np.empty((0, 0))
    if B is not None:
        given = np.ravel(B) if B.shape[1] == 1 else B
        sides = real_array(f"b[{first}:]", given).reshape(B.shape)
    with np.errstate(all="ignore"):
        return function(Block(Matrix(rows, name), sides, first))


def combined(terms: int, shares: Floats, axis: Any, keepdims: bool) -> Floats:
    """Combine the shares of several blocks: sum the first `terms` entries, and join the norms."""
    with np.errstate(all="ignore"):
        total = np.append(shares[:, :terms].sum(axis=0), np.hypot.reduce(shares[:, terms:]))
    return total[None] if keepdims else total


def gradients(X: Floats, with_product: bool, block: Block) -> tuple[Floats, Floats, Floats]:
    """A block's Aᵀr for each residual r, followed by AᵀA if wanted; each ‖r‖; and each ‖b‖."""
    residuals = block.residuals(X)
    terms = block.A.accurate_transposed_times(residuals.vectors)
    if with_product:
        terms = np.append(terms, dense_product(block.A.array).T)
    return terms, residuals.norms, norms(block.B)


def curvature(directions: Floats, block: Block) -> tuple[Floats, Floats]:
    """AᵀAd and ‖Ad‖ for each column d."""
    images, squares = block.A.curvature(directions)
    return images, np.sqrt(squares)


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

    def times_residuals(self, X: Floats, block: Block) -> tuple[Floats]:
        return (self._of(block).times(block.residuals(X).vectors),)
