"""The sketches in the coordinates r = G^½ (x − x*), where the theorems are stated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solvers._types import Floats

# A decomposition is exact to about 1e-16 of its largest value, so a value this much
# smaller still has about four correct digits.
RESOLUTION = 1e-12


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The matrices T_i = G^-½ Z_i G^-½ and their sum T."""

    q: int
    root: Floats  # r = root @ (x − x*)
    rows: Floats  # T_i = R.T @ R, with R = rows[owner == i]
    owner: NDArray[np.intp]
    smallest: Floats  # μ1⁺(i) of each sketch that is not zero
    largest: Floats  # μ2(i) of the same sketches
    eigenvalues: Floats  # the positive eigenvalues of T, descending
    basis: Floats  # orthonormal rows that span the range of T

    def losses(self, r: Floats) -> Floats:
        """f_i = ½ rᵀ T_i r for each sketch."""
        squares = np.bincount(self.owner, (self.rows @ r) ** 2, minlength=self.q)
        return np.asarray(squares / 2, dtype=np.float64)


def decompose(
    A: Floats, factors: Sequence[Floats], G: Floats, *, projects: bool, seminorm: bool
) -> Spectrum:
    """Decompose the sketches Z_i = V_iᵀ V_i, given as the factors V_i.

    `projects` says that G = B, and `seminorm` that G is AᵀA, which may be singular.
    """
    rank = _rank(A)
    if rank == 0:
        raise ValueError("A is zero, so no step moves x and there is nothing to bound")
    root, inverse_root = _roots(G, rank if seminorm else len(G))
    rows = np.vstack(factors)
    owner = np.repeat(np.arange(len(factors)), [len(V) for V in factors])
    used = rows.any(axis=1)
    rows, owner = rows[used] @ inverse_root, owner[used]

    # The rank comes from A, not from a cut-off on T: a direction that the sketches miss, or
    # nearly miss, would otherwise pass for null space and give a rate that no run reaches.
    _, singular, basis = np.linalg.svd(rows, full_matrices=False)
    seen = np.count_nonzero(singular > RESOLUTION * singular.max(initial=0))
    if seen < rank:
        raise ValueError(
            f"the sketches see only {seen} of the {rank} dimensions of A's row space in double "
            "precision, so no rate holds: add sketches or blocks, or scale A if it is "
            "ill-conditioned"
        )
    # With G = B each T_i is a projector, so its positive eigenvalues are exactly 1.
    smallest, largest = (np.ones(1), np.ones(1)) if projects else _extremes(rows, owner)
    eigenvalues = singular[:rank] ** 2
    return Spectrum(len(factors), root, rows, owner, smallest, largest, eigenvalues, basis[:rank])


def _rank(A: Floats) -> int:
    # Equilibrate first, so that a small row or column is not mistaken for rounding.
    for axis in (1, 0):
        size = np.abs(A).max(axis=axis, keepdims=True)
        A = A / np.where(size > 0, size, 1)
    return int(np.linalg.matrix_rank(A))


def _roots(G: Floats, rank: int) -> tuple[Floats, Floats]:
    """R with RᵀR = G, and a right inverse of R."""
    scale = np.sqrt(np.where(G.diagonal() > 0, G.diagonal(), 1))
    values, vectors = np.linalg.eigh(G / scale / scale[:, None])
    values, vectors = values[-rank:], vectors[:, -rank:]
    if values[0] <= RESOLUTION * values[-1]:
        raise ValueError(
            "G (by default the method's B) is not positive definite, or its condition number "
            f"is above {1 / RESOLUTION:.0e}, where the constants would be rounding error"
        )
    return (vectors * np.sqrt(values)).T * scale, vectors / np.sqrt(values) / scale[:, None]


def _extremes(rows: Floats, owner: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """μ1⁺(i) and μ2(i), from one batched decomposition for each size of sketch."""
    sizes = np.bincount(owner)[owner]
    singular = [
        np.linalg.svd(rows[sizes == size].reshape(-1, size, rows.shape[1]), compute_uv=False)
        for size in np.unique(sizes)
    ]
    smallest = np.concatenate([values[:, -1] for values in singular])
    largest = np.concatenate([values[:, 0] for values in singular])
    return smallest**2, largest**2
