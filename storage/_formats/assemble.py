"""From listed entries to a sparse matrix, for the formats that may store one triangle."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from storage._formats.source import Source

# For each kind of symmetry, the function that gives a_ji from a_ij.
MIRRORS: dict[str, Callable[[Any], Any]] = {
    "symmetric": lambda a: a,
    "skew-symmetric": lambda a: -a,
    "hermitian": lambda a: a.conj(),
}


def to_indices(
    numbers: np.ndarray, size: int, what: str, source: Source, line_of: Callable[[int], int]
) -> np.ndarray:
    """Convert a file's indices, which must be whole numbers from 1 to `size`, to count from 0."""
    bad = (numbers < 1) | (numbers > size) | (numbers != np.floor(numbers))
    if bad.any():
        k = int(bad.argmax())
        cause = f"{what} {numbers[k]:.15g} is not a whole number from 1 to {size}"
        raise source.error(cause, line_of(k))
    return numbers.astype(np.int64) - 1


def assemble(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray | None,
    shape: tuple[int, int],
    symmetry: str,
    source: Source,
    line_of: Callable[[int], int],
) -> sparse.csr_array:
    """Sum repeated entries and fill in the other triangle. A pattern has no `values`."""
    data = np.ones(len(rows)) if values is None else values
    A = sparse.csr_array((data, (rows, columns)), shape=shape)
    if values is None:
        A.data[:] = 1
    if symmetry == "general":
        return A
    if shape[0] != shape[1]:
        raise source.error(f"the header says {symmetry}, but {shape[0]} × {shape[1]} is not square")
    mirror = MIRRORS[symmetry]
    diagonal = sparse.diags_array(A.diagonal(), format="csr")
    off_diagonal = A - diagonal
    # If any entry is listed on both sides, the file stores the whole matrix.
    both_triangles = off_diagonal.astype(bool).multiply(off_diagonal.T.astype(bool)).nnz > 0
    if not both_triangles:
        A = (A + mirror(off_diagonal.T)).tocsr()
    wrong = (mirror(A.T) != A).tocoo()
    if wrong.nnz:
        i, j = int(wrong.row[0]), int(wrong.col[0])
        listed = ((rows == i) & (columns == j)) | ((rows == j) & (columns == i))
        cause = f"diagonal entry ({i + 1}, {i + 1}) is {A[i, i]}"
        if i != j:
            cause = (
                f"the two triangles disagree: entry ({i + 1}, {j + 1}) is {A[i, j]} "
                f"and entry ({j + 1}, {i + 1}) is {A[j, i]}"
            )
        line = line_of(int(np.flatnonzero(listed)[-1]))
        raise source.error(f"the header says {symmetry}, but {cause}", line)
    return A
