"""Seeded random matrices of a given size, condition number, rank, density and coherence."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from storage._datasets.spec import Gaussian
from storage._formats import Matrix, Source

_WORST_CONDITION = 1e15
"""Beyond this condition number, the least singular value is lost in the rounding of the entries."""
_DENSITY_SLACK = 0.99


def fault_of(g: Gaussian) -> str | None:
    most = min(g.rows, g.columns)
    if most < 1 or g.seed < 0:
        return f"rows and columns must be positive and seed not negative, got {g}"
    if g.rank is not None and not 1 <= g.rank <= most:
        return f"rank is {g.rank}, and must be from 1 to {most}"
    if g.condition is not None and not 1 <= g.condition <= _WORST_CONDITION:
        return f"condition is {g.condition}, and must be from 1 to {_WORST_CONDITION:g}"
    if g.spectrum not in (None, "geometric", "uniform"):
        return f"spectrum is {g.spectrum!r}, and must be geometric or uniform"
    if g.spectrum and g.condition is None:
        return "spectrum says how the singular values fill a range, so it needs a condition"
    if (g.condition or 1) > 1 and (g.rank or most) == 1:
        return "a matrix of rank 1 has the condition number 1"
    if g.density is not None and not 1 <= g.density * g.rows * g.columns <= g.rows * g.columns:
        return f"density is {g.density}, and must be at most 1 and leave some entry"
    if g.coherence is not None and not 0 <= g.coherence < 1:
        return f"coherence is {g.coherence}, and must be from 0 to below 1"
    if g.coherence and (g.condition or _is_sparse(g)):
        return "coherence sets the condition number and fills the rows, so it goes with rank alone"
    if _is_sparse(g) and (g.condition or g.rank) and _entries(g) < (g.rank or most):
        return f"density {g.density} leaves too few entries for rank {g.rank or most}"
    return None


def _is_sparse(g: Gaussian) -> bool:
    return g.density is not None and g.density < 1


def _entries(g: Gaussian) -> int:
    return round((g.density or 1) * g.rows * g.columns)


def generate(g: Gaussian, source: Source) -> Matrix:
    if fault := fault_of(g):
        raise source.error(fault)
    size = 8 * (
        _entries(g) * (1 + _is_sparse(g)) + g.gram * g.columns * min(g.columns, _entries(g))
    )
    source.allow(size, f"{g.rows} × {g.columns} values")
    # With the shape in the seed, a run's own seed never draws the matrix's first row as its x.
    random = np.random.default_rng([g.seed, g.rows, g.columns])
    if _is_sparse(g):
        G = _sparse(g, random)
        return sparse.csr_array(G.T @ G) if g.gram else G
    G = _dense(g, random)
    # BLAS would round by thread count and processor, and so change the content hash.
    return np.einsum("ki,kj->ij", G, G) if g.gram else G


def _singular_values(g: Gaussian, random: np.random.Generator) -> np.ndarray:
    """The singular values of G. With `gram`, they are the square roots of those of GᵀG."""
    condition, power = g.condition or 1, 0.5 if g.gram else 1
    count = g.rank or min(g.rows, g.columns)
    if g.spectrum != "uniform":
        return np.geomspace(1, 1 / condition**power, count)
    values = random.uniform(1, condition, count)
    values[0], values[-1] = condition, 1
    return values**power


def _dense(g: Gaussian, random: np.random.Generator) -> np.ndarray:
    if g.condition:
        values = _singular_values(g, random)
        with threadpool_limits(1):
            U, V = (
                np.linalg.qr(random.standard_normal((size, values.size)))[0]
                for size in (g.rows, g.columns)
            )
            return U * values @ V.T
    G = random.standard_normal((g.rows, g.rank or g.columns))
    if g.coherence:
        shared = random.choice([-1.0, 1.0], G.shape[1])
        G = math.sqrt(1 - g.coherence) * G + math.sqrt(g.coherence) * shared
    if g.rank:
        basis = random.standard_normal((g.rank, g.columns)) / math.sqrt(g.rank)
        G = np.einsum("ik,kj->ij", G, basis)
    return G


def _sparse(g: Gaussian, random: np.random.Generator) -> Any:
    shape = g.rows, g.columns
    if not (g.condition or g.rank):
        return sparse.random_array(
            shape, density=g.density, format="csr", rng=random, data_sampler=random.standard_normal
        )
    # Plane rotations spread a diagonal matrix, and keep its singular values.
    values = _singular_values(g, random)
    places = tuple(random.permutation(size)[: values.size] for size in shape)
    G = sparse.csr_array((values, places), shape=shape)
    while G.nnz < _DENSITY_SLACK * _entries(g):
        for side in range(2):
            # Rotating a share of the rows adds at most about that share of entries.
            share = min(max(_entries(g) / G.nnz - 1, 0) / 2, 1)
            rotation = _rotation(shape[side], share, random)
            G = G @ rotation if side else rotation @ G
    return sparse.csr_array(G.sorted_indices())


def _rotation(size: int, share: float, random: np.random.Generator) -> Any:
    """A sparse matrix that rotates a `share` of the coordinates, in random pairs and angles."""
    pairs = min(math.ceil(share * size / 2), size // 2)
    first, second = random.permutation(size)[: 2 * pairs].reshape(2, pairs)
    angles, diagonal = random.uniform(0, 2 * math.pi, pairs), np.ones(size)
    diagonal[first] = diagonal[second] = np.cos(angles)
    sines = sparse.csr_array((np.sin(angles), (first, second)), shape=(size, size))
    return sparse.diags_array(diagonal, format="csr") + sines - sines.T
