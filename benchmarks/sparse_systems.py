"""Large sparse systems from grids, graphs and panel data."""

import os
from functools import reduce
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from storage import read_matrix


def stencil(side: int, dimensions: int, weights: tuple[float, float, float]) -> sp.csr_array:
    """The Kronecker sum of tridiagonal matrices."""
    line = sp.diags_array(weights, offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(reduce(sp.kronsum, [line] * dimensions))


def poisson(side: int, dimensions: int, shift: float = 0.0) -> sp.csr_array:
    return stencil(side, dimensions, (-1.0, 2.0 + shift / dimensions, -1.0))


def convection(side: int, dimensions: int = 3) -> sp.csr_array:
    return stencil(side, dimensions, (-1.5, 2.5, -1.0))


def laplacian(i: np.ndarray, j: np.ndarray, weights: np.ndarray, n: int) -> sp.csr_array:
    half = sp.csr_array((weights, (i.astype(np.int32), j.astype(np.int32))), shape=(n, n))
    return sp.csr_array(sp.csgraph.laplacian(half + half.T))


def darcy(side: int) -> sp.csr_array:
    """Flow through a lognormal medium, with harmonic means and one face held at zero."""
    field = gaussian_filter(np.random.default_rng(0).standard_normal((side,) * 3), 2)
    k, cells = np.exp(3 * field / field.std()).ravel(), np.arange(side**3).reshape((side,) * 3)
    i, j = (
        np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(3)])
        for end in (-1, 0)
    )
    held = 2 * k * (np.arange(k.size) < side**2)
    return laplacian(i, j, 2 / (1 / k[i] + 1 / k[j]), k.size) + sp.diags_array(held)


def measured_graph() -> sp.csr_array:
    """The Laplacian of each protein's ten nearest neighbours, with 50 of its nodes held."""
    points = read_matrix(Path(os.environ["SKETCHSOLVE_DATA"], "measured/protein.csv.gz"), target=-1)
    points, n = (points - points.mean(axis=0)) / points.std(axis=0), len(points)
    distances, neighbours = (found[:, 1:].ravel() for found in KDTree(points).query(points, 11))
    weights = np.exp(-((distances / distances.mean()) ** 2)) + 1e-6
    held = np.isin(np.arange(n), np.random.default_rng(0).choice(n, 50, replace=False))
    return laplacian(np.arange(n).repeat(10), neighbours, weights, n) + sp.diags_array(held + 1e-9)


def fixed_effects(workers: int, firms: int, years: int = 5) -> sp.csr_array:
    """Indicators of workers and firms. Each year, a tenth of the workers move to a nearby firm."""
    rng = np.random.default_rng(0)
    moves = rng.integers(-50, 51, (years, workers)) * (rng.random((years, workers)) < 0.1)
    firm = (rng.integers(firms, size=workers) + moves.cumsum(axis=0)) % firms
    columns = np.column_stack([np.tile(np.arange(workers), years), workers + firm.ravel()])
    entries = np.ones(columns.size), columns.ravel(), np.arange(0, columns.size + 1, 2)
    return sp.csr_array(entries, shape=(len(columns), workers + firms))
