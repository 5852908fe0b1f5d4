"""Solves with a positive definite matrix that was factored once."""

from typing import NamedTuple

from solvers._kernels.compilation import inline
from solvers._kernels.rows import Dense, Sparse, add_row, dot
from solvers._types import Floats, Indices


class Factor(NamedTuple):
    """G = (I + L) D (I + L)ᵀ, where L is strictly lower triangular when taken in `order`."""

    lower: Sparse
    inverse_pivots: Floats
    order: Indices
    """The elimination order. Empty if L is zero."""
    low_rank: Dense
    """A low-rank correction, if L is zero: G⁻¹ = D⁻¹ − Σ uuᵀ over the rows u of this matrix."""

    @property
    def entries(self) -> int:
        return self.lower.entries.size + self.low_rank.entries.size


@inline
def apply_inverse(factor: Factor, vector: Floats, out: Floats) -> None:
    """out = G⁻¹ vector."""
    if not factor.order.size:
        for j in range(out.size):
            out[j] = vector[j] * factor.inverse_pivots[j]
        for i in range(factor.low_rank.entries.size // out.size):
            add_row(factor.low_rank, i, -dot(factor.low_rank, i, vector, i + 1), out)
        return
    for j in range(out.size):
        out[j] = vector[j]
    for i in factor.order:
        out[i] -= dot(factor.lower, i, out, i)
    for j in range(out.size):
        out[j] *= factor.inverse_pivots[j]
    for i in factor.order[::-1]:
        add_row(factor.lower, i, -out[i], out)
