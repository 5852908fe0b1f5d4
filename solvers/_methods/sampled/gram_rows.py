"""Set-up of the Gram rows, which let a rule that needs all losses keep them current."""

import numpy as np
import scipy.sparse as sp

from solvers._kernels.gram import ByColumns, ByNarrowColumns, ByRows, Gram, Source
from solvers._kernels.lanes import aligned_zeros
from solvers._kernels.rows import Dense
from solvers._kernels.screen import CHUNK
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._problem.settings import Settings


def _fits_a_byte(probes: Matrix, directions: Matrix) -> bool:
    """Whether all products are integers of magnitude ≤ 127, as for one-hot data.

    Reading the cached rows is what a step costs, so storing them exactly in an eighth of the space
    is several times faster. By Cauchy–Schwarz no product exceeds the largest squared norm.
    """
    if directions is not probes or probes.row_squares.max() > 127:
        return False
    return bool((probes.array.data == np.rint(probes.array.data)).all())


def _most_entries(probes: Matrix, directions: Matrix) -> float:
    """An upper bound on the entries of the Gram matrix of sparse rows."""
    left, right = (
        np.bincount(M.base.array.indices, minlength=M.shape[1]) for M in (probes, directions)
    )
    return float(left.astype(np.float64) @ right)


def row_work(gram: Matrix | Gram, probes: Matrix, directions: Matrix) -> float:
    """The products of two entries in a row of the Gram matrix, on average."""
    if isinstance(gram, Gram) and (isinstance(gram.source, ByRows) or not probes.sparse):
        return float(probes.size)
    return _most_entries(probes, directions) / probes.shape[0]


def gram_rows(
    probes: Matrix, directions: Matrix, settings: Settings, *, for_screen: bool
) -> Matrix | Gram:
    """The whole Gram matrix if it is very sparse, and else a cache of its rows.

    A screen takes the rows in single precision, with zeros up to a whole chunk.
    """
    shift, probes, directions = probes.damp**2, probes.base, directions.base
    (count, n), memory = probes.shape, settings.memory
    source: Source = ByRows(probes.rows, aligned_zeros(n))
    kind: np.dtype = np.dtype(np.float32 if for_screen else np.float64)
    if probes.sparse and directions.sparse and (size := 12 * probes.array.nnz) <= memory // 2:
        entries, memory = _most_entries(probes, directions), memory - size
        if entries <= count * count / 32 and 12 * entries <= memory:
            gram = directions.array @ probes.array.T
            return Matrix(gram + shift * sp.eye_array(count, format="csr") if shift else gram)
        kind = np.dtype(np.int8) if _fits_a_byte(probes, directions) and not shift else kind
        if kind == np.int8 and count * n <= size:
            source = ByNarrowColumns(probes.array.T.astype(kind).toarray(order="C"))
        else:
            source = ByColumns(kernel_rows(probes.array.T.tocsr()), np.empty(count))
    elif for_screen and not probes.sparse and (size := 4 * probes.size) <= memory // 2:
        source, memory = ByNarrowColumns(probes.array.T.astype(kind, order="C")), memory - size
    width = -(-count // CHUNK) * CHUNK if for_screen else count
    slots = min(max(memory // (width * kind.itemsize), 1), count)
    return Gram(
        slots=Dense(np.zeros(slots * width, kind), width),  # Untouched pages take no memory.
        slot_of=np.full(count, -1),
        row_in=np.full(slots, -1),
        used=np.zeros(2, np.int64),
        stream=settings.stream(2),
        directions=directions.rows,
        source=source,
        shift=shift,
    )
