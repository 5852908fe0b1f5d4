"""What the signs and sums of a square sparse matrix show about it, without any solve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from solvers._types import EPSILON, Array2D, Floats, Indices

_ROUNDING, _STRICT = 2e-14, 1e-12
"""The margins for diagonal dominance, as shares of a row's absolute sum. A weakly dominant row may
fall short by the first, and a strictly dominant row exceeds the second."""


class Components(NamedTuple):
    """A null space that is spanned by the indicators of some sets of unknowns."""

    labels: Indices
    weights: Floats
    """For each label, 1/size if its set is in the null space, and else 0."""

    @property
    def dimension(self) -> int:
        return int(np.count_nonzero(self.weights))

    def part(self, vector: Floats) -> Floats:
        """The projection of the vector on the null space."""
        if self.weights.size == 1:
            return np.full(vector.size, vector.sum() * self.weights[0])
        return (np.bincount(self.labels, vector, self.weights.size) * self.weights)[self.labels]

    def members(self) -> Indices:
        """The index of one unknown from each set that is in the null space."""
        one = np.empty(self.weights.size, np.int64)
        one[self.labels] = np.arange(self.labels.size)
        return one[self.weights > 0]


class Graph:
    def __init__(
        self, array: Array2D, diagonal: Floats, absolute_sums: Floats, is_symmetric: bool
    ) -> None:
        """`array` is in CSR form, and `absolute_sums` has the sum of |a_ij| for each row."""
        self._array, self._sums, self.is_symmetric = array, absolute_sums, is_symmetric
        self.sign = -1.0 if diagonal.max() <= 0 else 1.0
        """The sign that makes the diagonal positive. A Laplacian often has a negative one."""
        self._diagonal = self.sign * diagonal
        self._excess = 2 * np.abs(diagonal) - absolute_sums

    @cached_property
    def has_definite_diagonal(self) -> bool:
        """Whether the diagonal has one sign, and is zero only in rows that are empty."""
        return bool(((self._diagonal > 0) | (self._sums == 0)).all())

    @property
    def _rounding(self) -> Floats:
        """For each row, the share of its absolute sum that may be rounding. A hub has more."""
        return np.maximum(_ROUNDING, EPSILON / 8 * np.diff(self._array.indptr))

    @cached_property
    def is_dominant(self) -> bool:
        """Whether no row's diagonal entry is outweighed by the others, beyond rounding."""
        return bool((self._excess >= -self._rounding * self._sums).all())

    @cached_property
    def row_sums(self) -> Floats:
        """The row sums of sign·A, each as a share of the row's sum of absolute values."""
        sums = self.sign * (self._array @ np.ones(self._sums.size))
        return sums / np.where(self._sums > 0, self._sums, 1)

    @cached_property
    def has_one_signed_edges(self) -> bool:
        """Whether all entries off the diagonal have the other sign than the diagonal."""
        data = self._array.data
        alike = np.count_nonzero(data > 0 if self.sign > 0 else data < 0)
        return self.has_definite_diagonal and bool(alike == np.count_nonzero(self._diagonal))

    @property
    def is_like_laplacian(self) -> bool:
        """Whether sign·A is the Laplacian of a directed graph, plus a diagonal of at least 0."""
        return self.is_dominant and self.has_one_signed_edges

    @property
    def is_diffusive(self) -> bool:
        """Whether sign·A may be definite, with constants among its weakest vectors."""
        return self.has_definite_diagonal and bool(np.mean(self.row_sums < -1e-6) < 0.1)

    @cached_property
    def null_space(self) -> Components | None:
        """The null space if diagonal dominance reveals it, and else None."""
        if not self.is_dominant:
            return None
        is_strict = self._excess > _STRICT * self._sums
        if is_strict.all():
            return Components(np.zeros(self._sums.size, np.int64), np.zeros(1))
        edges = self._array if self._array.data.all() else self._array != 0
        count, labels = connected_components(edges, connection="strong")
        is_held = np.bincount(labels, is_strict, count) > 0
        if not is_held.all():
            is_level = (np.abs(self.row_sums) <= self._rounding)[~is_held[labels]]
            if not (self.is_symmetric and self.has_one_signed_edges and is_level.all()):
                return None
        return Components(labels, ~is_held / np.bincount(labels))
