"""Families of ordinary systems that defeat a prediction of time or memory, each by its size n."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from benchmarks.sparse_systems import convection, laplacian, poisson


def _random(m: int, n: int, per_row: float, seed: int = 0) -> sp.csr_array:
    rng = np.random.default_rng(seed)
    count = int(per_row * m)
    places = (
        rng.integers(m, size=count, dtype=np.int32),
        rng.integers(n, size=count, dtype=np.int32),
    )
    return sp.csr_array((rng.standard_normal(count), places), shape=(m, n))


def _graph(n: int, power: int) -> sp.csr_array:
    """Each node links to three earlier ones. With a `power` above 1, the first few become hubs."""
    i = np.repeat(np.arange(1, n), 3)
    j = (i * np.random.default_rng(0).random(i.size) ** power).astype(int)
    return laplacian(i, j, np.geomspace(1, 1e-4, 97)[i % 97], n)


def _bordered(block: sp.csr_array, border: np.ndarray, corner: float) -> sp.csr_array:
    edge = sp.csr_array(border)
    return sp.block_array([[block, edge], [edge.T, corner * sp.eye_array(border.shape[1])]])


def arrow(n: int) -> sp.csr_array:
    return _bordered(poisson(n, 1, 1e-7), np.full((n, 1), -1e-7), 2.0)


def bordered(n: int) -> sp.csr_array:
    """A grid without a boundary condition, and five constraints that reach all of its nodes."""
    grid = poisson(math.isqrt(n), 2)
    grid -= sp.diags_array(grid.sum(axis=1))
    return _bordered(grid, np.random.default_rng(0).random((grid.shape[0], 5)), 0.0)


def saddle_point(n: int) -> sp.csr_array:
    grid = poisson(math.isqrt(3 * n // 4), 2)
    size = grid.shape[0]
    B = sp.csr_array(sp.eye_array(size) - sp.eye_array(size, k=1))[::3]
    return sp.block_array([[grid, B.T], [B, None]])


def markov_chain(n: int) -> sp.csr_array:
    """A walk on a ring with rare jumps. One equation is replaced by the sum of all unknowns."""
    rates = sp.diags_array([1.0, 1.1], offsets=[-1, 1], shape=(n, n)) + 1e-3 * abs(
        _random(n, n, 0.1)
    )
    balance = sp.csr_array((rates - sp.diags_array(rates.sum(axis=1))).T)
    return sp.vstack([np.ones((1, n)), balance[1:]])


def dummies(m: int, covariates: int = 3, *, is_local: bool = True) -> sp.csr_array:
    """Effects of workers, firms and six years in m rows. A twentieth are at another firm."""
    rng, workers = np.random.default_rng(0), m // 6
    worker, firms = np.repeat(np.arange(workers), 6), workers // 10
    reach = 1 if is_local else firms
    moves = (rng.random(worker.size) < 0.05) * rng.integers(-reach, reach + 1, worker.size)
    codes = worker, (worker // 10 + moves) % firms, np.arange(worker.size) % 6
    parts = [sp.csr_array((np.ones(c.size), (np.arange(c.size), c))) for c in codes]
    return sp.hstack([*parts, sp.csr_array(rng.standard_normal((worker.size, covariates)))])


def constrained_fit(n: int) -> sp.csr_array:
    """Differences along the edges of a grid, and a row that fixes the sum of the unknowns."""
    side = math.isqrt(n)
    step, same = (
        sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)),
        sp.eye_array(side),
    )
    return sp.vstack([sp.kron(step, same), sp.kron(same, step), np.ones((1, side * side))])


def dense_deficient(n: int) -> np.ndarray:
    """A dense, graded square matrix of half the full rank."""
    rng, order = np.random.default_rng(0), 6 * math.isqrt(n)
    left, right = rng.standard_normal((2, order, order // 2))
    return (left * np.geomspace(1, 1e-6, order // 2)) @ right.T


def slow_operator(n: int) -> LinearOperator:
    """An ill-conditioned operator whose products take 0.1 µs for each unit of n."""
    order = 600
    weights = np.geomspace(1, 1e-8, order)

    def product(shift: int) -> Callable[[np.ndarray], np.ndarray]:
        def times(v: np.ndarray) -> np.ndarray:
            time.sleep(1e-7 * n)
            return np.roll(weights * v, 1) if shift > 0 else weights * np.roll(v, -1)

        return times

    return LinearOperator((order, order), product(1), product(-1), dtype=float)


FAMILIES: dict[str, tuple[Callable[[int], Any], list[str]]] = {
    "grid in 2D": (lambda n: poisson(math.isqrt(n), 2), ["amg", "approx_cholesky"]),
    "grid in 3D": (lambda n: poisson(round(n ** (1 / 3)), 3), ["amg", "approx_cholesky"]),
    "convection in 3D": (lambda n: convection(round(n ** (1 / 3))), ["amg", "ilu"]),
    "random graph": (lambda n: _graph(n, 1), ["amg", "approx_cholesky"]),
    "power-law graph": (lambda n: _graph(n, 3), ["amg", "approx_cholesky", "ilu"]),
    "random matrix": (lambda n: _random(n, n, 5) + sp.eye_array(n), ["ilu"]),
    "arrow": (arrow, ["amg", "ilu"]),
    "bordered grid": (bordered, ["ilu"]),
    "saddle point": (saddle_point, ["ilu"]),
    "Markov chain": (markov_chain, ["ilu"]),
    "dummies": (dummies, ["normal"]),
    "dummies, well mixed": (lambda n: dummies(n, is_local=False), ["normal"]),
    "fit with a constraint": (constrained_fit, ["normal"]),
    "dense, half rank": (dense_deficient, []),
    "slow operator": (slow_operator, []),
}
"""For each family, the function that makes A, and the named G that suit it."""


def system(family: str, n: int) -> tuple[Any, np.ndarray]:
    A = FAMILIES[family][0](n)
    if sp.issparse(A):
        A = sp.csr_array(A)
        A.sum_duplicates()
    return A, np.random.default_rng(1).standard_normal(A.shape[0])


def calls(family: str) -> dict[str, dict[str, str]]:
    """The ways to solve a family's systems, as arguments of `solve` by a short name."""
    methods = {"amg": "bicgstab", "approx_cholesky": "cg", "ilu": "bicgstab", "normal": "cg_ls"}
    direct = {} if family == "slow operator" else {"direct": {"method": "direct"}}
    return {
        "auto": {},
        **direct,
        **{G: {"method": methods[G], "G": G} for G in FAMILIES[family][1]},
    }
