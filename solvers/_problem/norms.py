"""Norms and scalings of a vector, or of the columns of a matrix, that stay within float64."""

import numpy as np
from scipy.linalg.blas import dnrm2

from solvers._types import Floats

_SAFE_NORMS = 1e-140, 1e140
"""A norm in this range can be summed from squares without overflow or underflow."""
_LEAST_NORMAL = float(np.finfo(float).tiny)


def norm(vector: Floats) -> float:
    """The Euclidean norm of a vector."""
    return float(dnrm2(vector)) if vector.size else 0.0


def norms(columns: Floats) -> Floats:
    """The Euclidean norm of each column."""
    if columns.shape[1] == 1:
        return np.array([norm(columns[:, 0])])
    sizes = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    for j in np.flatnonzero(~((sizes >= _SAFE_NORMS[0]) & (sizes <= _SAFE_NORMS[1]))):
        sizes[j] = norm(columns[:, j])
    return sizes


def scaled(factors: Floats, vectors: Floats) -> Floats:
    """diag(factors) times a vector, or times a matrix."""
    return (factors if vectors.ndim == 1 else factors[:, None]) * vectors


def reciprocal(values: Floats) -> Floats:
    """1/values, with 0 where they are too small to divide by, as in a pseudo-inverse."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values >= _LEAST_NORMAL)


def spread(values: Floats) -> float:
    """The ratio of the largest to the least positive value."""
    positive = values[values > 0]
    return float(positive.max() / positive.min()) if positive.size else 1.0
