"""Blocks of sketch vectors, and the factors of their H_i."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from solvers._checks import Breakdown, check_memory
from solvers._costs import FACTOR_SPEEDUP
from solvers._deadline import afford, check_time
from solvers._kernels import passes
from solvers._kernels.rows import Rows
from solvers._problem.matrix import Matrix
from solvers._problem.norms import reciprocal
from solvers._problem.settings import Settings
from solvers._problem.work import eigh_work
from solvers._types import EPSILON, Array2D, Floats, Indices

DEFAULT_BLOCK_SIZE = 16


def _starts_of(sizes: ArrayLike) -> Indices:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


@dataclass(frozen=True)
class Partition:
    """Blocks of indices: block i is members[starts[i] : starts[i + 1]]. A user's may overlap."""

    members: Indices
    starts: Indices

    @classmethod
    def regular(cls, members: Indices, size: int) -> Self:
        return cls(members, np.append(np.arange(0, members.size, size), members.size))

    @classmethod
    def of_sizes(cls, members: Indices, sizes: ArrayLike) -> Self:
        return cls(members.astype(np.int64), _starts_of(sizes))

    @property
    def count(self) -> int:
        return self.starts.size - 1

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    def sums(self, per_member: Floats) -> Floats:
        return np.add.reduceat(per_member, self.starts[:-1])


def block_size(m: int, settings: Settings, default: int = DEFAULT_BLOCK_SIZE) -> int:
    size = settings.block_size or min(default, m)
    if size > m:
        raise ValueError(f"block_size is {size}, but A has {m} rows: use block_size ≤ {m}")
    return size


def partition_rows(m: int, settings: Settings) -> Partition:
    """The user's index sets, or else a seeded random partition."""
    if settings.blocks is not None:
        return _checked(settings.blocks, m)
    return Partition.regular(settings.generator().permutation(m), block_size(m, settings))


def factored_partition(m: int, settings: Settings) -> Partition:
    partition = partition_rows(m, settings)
    size = 8 * int((partition.sizes**2).sum())
    check_memory("Factoring the blocks", size, settings.memory, "use smaller blocks")
    return partition


def _checked(blocks: Sequence[ArrayLike], m: int) -> Partition:
    if not np.iterable(blocks):
        raise TypeError(f"blocks is {blocks!r}: pass lists of row indices, or use block_size")
    sets = [np.asarray(sorted(block) if isinstance(block, set) else block) for block in blocks]
    for number, block in enumerate(sets):
        well_formed = block.ndim == 1 and block.size > 0 and block.dtype.kind in "iu"
        if not well_formed or block.min() < 0 or block.max() >= m:
            raise ValueError(
                f"blocks[{number}] is {np.array2string(block, threshold=8)}: "
                f"pass a non-empty list of integers from 0 to {m - 1}"
            )
    members = np.concatenate([np.empty(0, np.int64), *(block.astype(np.int64) for block in sets)])
    if (left_out := np.setdiff1d(np.arange(m), members)).size:
        raise ValueError(f"blocks leaves out row {left_out[0]}: put every row in some block")
    return Partition.of_sizes(members, [block.size for block in sets])


class Whitening:
    """For each block a square W with WᵀW = (SᵀAB⁻¹AᵀS)†, so that 2f_i = ‖W Sᵀr‖²."""

    def __init__(self, partition: Partition, probes: Matrix, directions: Rows) -> None:
        self.partition = partition
        self._vectors, n = probes.shape
        self.starts = _starts_of(partition.sizes**2)
        sizes = partition.sizes.astype(float)
        entry_cost = probes.row_cost / (n if probes.is_kernel else 1)
        afford(entry_cost * (sizes @ sizes) + eigh_work(1) * (sizes**3).sum() / FACTOR_SPEEDUP)
        members, starts = partition.members, partition.starts
        if probes.is_kernel:  # Its directions are the coordinates.
            blocks = np.split(members, starts[1:-1])
            self.entries = np.concatenate([probes.principal(block).ravel() for block in blocks])
        else:
            self.entries = np.empty(self.starts[-1])
            passes.block_products(
                probes.rows, directions, members, starts, np.zeros(n), self.entries
            )
        for size in np.unique(partition.sizes):
            places = self.starts[:-1][partition.sizes == size, None] + np.arange(size * size)
            check_time()
            grams = self.entries[places].reshape(-1, size, size)
            self.entries[places] = _inverse_roots(grams).reshape(places.shape)

    @cached_property
    def matrix(self) -> Array2D:
        """All W stacked, with a column for each sketch vector."""
        members, starts, sizes = self.partition.members, self.partition.starts, self.partition.sizes
        lengths = np.repeat(sizes, sizes)
        row_starts = _starts_of(lengths)
        shifts = np.repeat(np.repeat(starts[:-1], sizes) - row_starts[:-1], lengths)
        columns = members[np.arange(self.entries.size) + shifts]
        shape = members.size, self._vectors
        return sp.csr_array((self.entries, columns, row_starts), shape=shape, copy=True)


def _inverse_roots(grams: Floats) -> Floats:
    # Scaling to a unit diagonal keeps a short row from being taken for a dependent one.
    scale = np.sqrt(reciprocal(np.diagonal(grams, axis1=1, axis2=2)))
    values, vectors = np.linalg.eigh(grams * scale[:, :, None] * scale[:, None, :])
    if (values[:, 0] < -1e-6 * values[:, -1]).any():
        raise Breakdown(
            "A is not positive definite: one of its diagonal blocks has a negative eigenvalue. "
            'Use method="kaczmarz" or "auto"'
        )
    values[values < 16 * EPSILON * grams.shape[1] * values[:, -1:]] = 0
    return np.sqrt(reciprocal(values))[:, :, None] * vectors.mT * scale[:, None, :]
