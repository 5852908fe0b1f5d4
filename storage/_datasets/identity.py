"""Telling whether a matrix is the one that was meant."""

import hashlib
import math

import numpy as np
from scipy import sparse

from storage._datasets.spec import Fingerprint
from storage._formats import Matrix

# Fingerprints are written with ten digits.
RTOL = 1e-8


def mismatch(matrix: Matrix, expected: Fingerprint) -> str | None:
    """The first figure in which `matrix` differs from its fingerprint, in words, or None."""
    rows, columns = matrix.shape
    if (rows, columns) != (expected.rows, expected.columns):
        return f"its shape is {rows} × {columns}, not {expected.rows} × {expected.columns}"
    values = matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data
    if (nonzeros := np.count_nonzero(values)) != expected.nonzeros:
        return f"it has {nonzeros} non-zeros, not {expected.nonzeros}"
    if not math.isclose(norm := np.linalg.norm(values), expected.norm, rel_tol=RTOL):
        return f"its Frobenius norm is {norm:.10g}, not {expected.norm:.10g}"
    # A sum can cancel to nothing, so its rounding is measured against the norm too.
    if abs((total := values.sum()) - expected.sum) > RTOL * max(abs(expected.sum), expected.norm):
        return f"its sum is {total:.10g}, not {expected.sum:.10g}"
    return None


def content_hash(matrix: Matrix, rhs: np.ndarray | None = None) -> str:
    """SHA-256 of a system's values, whatever file, entry order or index width they came in.

    Dense and sparse storage hash differently, because they round and time differently.
    """
    parts = {"shape": np.array(matrix.shape, dtype="<i8")}
    if isinstance(matrix, np.ndarray):
        parts["dense"] = _doubles(matrix)
    else:
        csr = sparse.csr_array(matrix, copy=True)
        csr.sum_duplicates()
        csr.eliminate_zeros()
        parts["indptr"] = csr.indptr.astype("<i8")
        parts["indices"] = csr.indices.astype("<i8")
        parts["data"] = _doubles(csr.data)
    if rhs is not None:
        parts["rhs"] = _doubles(rhs)
    digest = hashlib.sha256()
    for label, part in parts.items():
        digest.update(f"{label} {part.dtype.str} {part.size};".encode())
        digest.update(part.data)
    return digest.hexdigest()


def _doubles(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype="<c16" if np.iscomplexobj(values) else "<f8")
