"""A family of sketches in the form that the kernels take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from solvers._kernels.rows import Identity, Rows
from solvers._methods.engine import unchanged
from solvers._methods.sampled.blocks import Partition, Whitening
from solvers._problem.matrix import Matrix
from solvers._problem.norms import reciprocal
from solvers._types import Floats


@dataclass(frozen=True)
class Sketched:
    """Sketch vectors s_j. Each is a sketch by itself, unless a partition groups them."""

    probes: Matrix
    """The rows Aᵀs_j."""
    directions: Matrix | None
    """The rows B⁻¹Aᵀs_j. None if they are the identity's, and `probes` is then symmetric."""
    squares: Floats
    """‖Aᵀs_j‖² in the B⁻¹ norm."""
    sketch: Callable[[Floats], Floats] = unchanged
    """r ↦ Sᵀr."""
    times_B: Callable[[Floats], Floats] = unchanged
    partition: Partition | None = None
    work: float = 0.0
    """The multiply-adds that it took to make the probes."""

    @property
    def count(self) -> int:
        return self.squares.size if self.partition is None else self.partition.count

    @property
    def direction_rows(self) -> Rows:
        return Identity(self.squares.size) if self.directions is None else self.directions.rows

    @cached_property
    def whitening(self) -> Whitening:
        partition = self.partition or Partition.regular(np.arange(self.squares.size), 1)
        return Whitening(partition, self.probes, self.direction_rows)

    @cached_property
    def weights(self) -> Floats:
        return reciprocal(self.squares)

    def sizes(self) -> Floats:
        """The squared Frobenius norm of each sketch's AᵀS_i, in the B⁻¹ norm."""
        if self.partition is None:
            return self.squares
        return self.partition.sums(self.squares[self.partition.members])

    def losses(self, residual: Floats) -> Floats:
        sketched = self.sketch(residual)
        if self.partition is None:
            return (sketched * np.sqrt(self.weights)) ** 2 / 2
        return self.partition.sums((self.whitening.matrix @ sketched) ** 2) / 2


def row_products(left: Matrix, right: Matrix) -> Floats:
    if left.sparse or right.sparse:
        return (sp.csr_array(left.array) * right.array).sum(axis=1)
    return np.vecdot(left.array, right.array)
