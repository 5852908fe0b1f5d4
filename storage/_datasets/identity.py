"""Telling whether a matrix is the one that was meant."""

import gzip
import hashlib
import math
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, sparse

from storage._datasets.spec import Fingerprint
from storage._formats import Matrix

# Fingerprints are written with ten digits.
RTOL = 1e-8
_SLAB_ENTRIES = 2**22
_PRODUCTS = 3
_GROUPS = {
    **dict.fromkeys(["ash958", "bcsstk01", "bcsstk02", "nos4"], "HB"),
    **dict.fromkeys(["crew1", "df2177"], "Meszaros"),
    "WorldCities": "Pajek",
    "bibd_16_8": "JGD_BIBD",
    "Trefethen_300": "JGD_Trefethen",
}
"""The SuiteSparse group of each built-in data set, whose file lies outside the groups' folders."""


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


def suitesparse_group(path: Path) -> str | None:
    """The SuiteSparse group of a matrix file, or None if it is unknown.

    The collection's own files name it in a comment, `% name: GROUP/NAME`.
    """
    name = re.sub(r"\.(mtx|tar\.gz)$", "", path.name)
    with suppress(OSError, EOFError, zlib.error):
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            head = file.read(2**16).decode(errors="replace")
        if match := re.search(rf"% *name: *([^\s/]+)/{re.escape(name)}\b", head):
            return match[1]
    return _GROUPS.get(name)


def content_hash(matrix: Matrix, rhs: np.ndarray | None = None, **vectors: np.ndarray) -> str:
    """SHA-256 of a system's values, whatever file, entry order or index width they came in.

    Dense and sparse storage hash differently, because they round and time differently.
    """
    parts = {"shape": (np.array(matrix.shape), "<i8")}
    if isinstance(matrix, np.ndarray):
        parts["dense"] = _doubles(matrix)
    else:
        csr = sparse.csr_array(matrix)
        if not (csr.has_canonical_format and csr.data.all()):
            csr = csr.copy()
            csr.sum_duplicates()
            csr.eliminate_zeros()
        parts["indptr"], parts["indices"] = (csr.indptr, "<i8"), (csr.indices, "<i8")
        parts["data"] = _doubles(csr.data)
    if rhs is not None:
        parts["rhs"] = _doubles(rhs)
    parts |= {name: _doubles(vector) for name, vector in vectors.items()}
    digest = hashlib.sha256()
    for label, (values, kind) in parts.items():
        digest.update(f"{label} {kind} {values.size};".encode())
        for slab in np.array_split(values, values.size // _SLAB_ENTRIES + 1):
            digest.update(np.ascontiguousarray(slab, kind).ravel().data)
    return digest.hexdigest()


def _doubles(values: np.ndarray) -> tuple[np.ndarray, str]:
    return values, "<c16" if np.iscomplexobj(values) else "<f8"


def figures(*arrays: Matrix) -> list[list[float]]:
    """For each array, its norm and a few products uᵀAv with fixed random vectors.

    Those of two arrays differ by about the norm of the arrays' difference.
    """
    random, found = np.random.RandomState(0), []  # NumPy never changes this generator's stream.
    for array in arrays:
        values = array.ravel() if isinstance(array, np.ndarray) else array.data
        A: Any = array[:, None] if array.ndim == 1 else array
        U, V = (random.standard_normal((size, _PRODUCTS)) for size in A.shape)
        with np.errstate(all="ignore"):
            products = np.sum(U * (A @ V), axis=0)
        norm = linalg.norm(values * 1.0 if values.dtype == bool else values, check_finite=False)
        found.append([float(norm), *(products.real + products.imag).tolist()])
    return found
