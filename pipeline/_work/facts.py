"""What is worth knowing about a matrix before any run. Computed once, by the driver."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from solvers import Kernel
from solvers._inspection import is_definite_kernel

_EPS = np.finfo(float).eps
# A dense decomposition may take this many entries (160 MB), and about a second of work.
_DENSE_ENTRIES = 2e7
_DENSE_WORK = 4e9
_LANCZOS_STEPS, _KERNEL_STEPS = 1000, 20
_SLABS = 16
"""A large matrix is compared with its transpose in so many parts, each of which is copied."""


@dataclass(frozen=True)
class Facts:
    # σ_max / σ_min⁺. An estimate is too low, if anything.
    condition: float
    is_estimate: bool
    positive_definite: bool
    # Whether Ax = b is known to have at most one solution.
    full_column_rank: bool
    # An orthonormal basis, as columns, if the matrix is small and lacks full column rank.
    row_space: np.ndarray | None = None


def dense(A: Any) -> np.ndarray:
    return A.toarray() if sparse.issparse(A) else np.asarray(A[:])


def examine(A: Any) -> Facts:
    m, n = A.shape
    if m * n <= _DENSE_ENTRIES and m * n * min(m, n) <= _DENSE_WORK:
        return _decompose(dense(A))
    return _of_kernel(A) if isinstance(A, Kernel) else _estimate(A)


def _of_kernel(K: Kernel) -> Facts:
    """A few products, as each is dear. A user's kernel counts as definite unless they refute it."""
    start = np.random.default_rng(0).standard_normal(K.shape[:1])
    scale = K.diagonal().max() or 1.0
    found = _lanczos(lambda v: K @ v / scale, start, _KERNEL_STEPS)
    is_known = is_definite_kernel(K)
    return Facts(found[0] if found else np.nan, True, is_known or bool(found), is_known)


def _may_be_definite(A: Any) -> bool:
    if A.shape[0] != A.shape[1] or not np.all(A.diagonal().real > 0):
        return False
    rows = math.ceil(A.shape[0] / (_SLABS if A.size > _DENSE_ENTRIES else 1))
    slabs = [slice(first, first + rows) for first in range(0, A.shape[0], rows)]
    tolerance = 1e-12 * max(abs(A[slab]).max() for slab in slabs)
    return all(abs(A[slab] - A[:, slab].conj().T).max() <= tolerance for slab in slabs)


def _decompose(A: np.ndarray) -> Facts:
    m, n = A.shape
    values = linalg.svdvals(A)
    if _may_be_definite(A):
        # With a unit diagonal, so that a badly scaled matrix is not taken for a singular one.
        scale = np.sqrt(A.diagonal().real)
        spectrum = linalg.eigvalsh(A / scale / scale[:, None])
        if spectrum[0] > n * _EPS * spectrum[-1]:
            return Facts(float(values[0] / values[-1]), False, True, True)
    rank = int(np.sum(values > max(m, n) * _EPS * values[0]))
    condition = float(values[0] / values[rank - 1]) if rank else np.nan
    if rank == n:
        return Facts(condition, False, False, True)
    row_space = linalg.svd(A, full_matrices=False)[2][:rank].conj().T
    return Facts(condition, False, False, False, row_space)


def _estimate(A: Any) -> Facts:
    random = np.random.default_rng(0)
    scale = max(abs(A.max()), abs(A.min())) or 1.0
    if _may_be_definite(A):
        start = random.standard_normal(A.shape[0])
        if found := _lanczos(lambda v: A @ v / scale, start):
            # CG can only converge from a random right side if there is no null space.
            return Facts(found[0], True, True, found[1])

    def adjoint(v: np.ndarray) -> np.ndarray:
        return (A.T @ v.conj()).conj() / scale

    # The start lies in the row space, so the zero singular values stay out of sight.
    found = _lanczos(lambda v: adjoint(A @ v / scale), adjoint(random.standard_normal(A.shape[0])))
    return Facts(float(np.sqrt(found[0])) if found else np.nan, True, False, False)


def _lanczos(
    multiply: Any, start: np.ndarray, steps: int = _LANCZOS_STEPS
) -> tuple[float, bool] | None:
    """Run CG. Return the ratio of its extreme Ritz values and whether it converged.

    None if the operator shows itself not to be positive definite.
    """
    residual, direction = start, start
    initial = square = np.vdot(start, start).real
    alphas: list[float] = []
    betas: list[float] = []
    while len(alphas) < steps and square > 1e-16 * initial:
        image = multiply(direction)
        curvature = np.vdot(direction, image).real
        if curvature <= 16 * _EPS * np.vdot(direction, direction).real:
            return None
        alphas.append(square / curvature)
        residual = residual - alphas[-1] * image
        betas.append(np.vdot(residual, residual).real / square)
        square *= betas[-1]
        direction = residual + betas[-1] * direction
    if not alphas:
        return None
    alpha, beta = np.array(alphas), np.array(betas[:-1])
    diagonal = 1 / alpha + np.append(0, beta / alpha[:-1])
    ritz = linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(beta) / alpha[:-1])
    if ritz[0] <= 16 * _EPS * ritz[-1]:
        return None
    return float(ritz[-1] / ritz[0]), bool(square <= 1e-16 * initial)
