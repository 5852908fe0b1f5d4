"""The randomized Hadamard transform Q, after which any rows are as good as any others."""

import math

import numpy as np
import scipy.sparse as sp

from solvers._kernels import hadamard
from solvers._problem.matrix import Matrix
from solvers._types import Floats


class Mixing:
    """Q = H D/√N, with random signs in D, for vectors that are padded with zeros to length N."""

    def __init__(self, length: int, generator: np.random.Generator) -> None:
        self.size = 1 << (length - 1).bit_length()
        self.passes = self.size.bit_length()
        """A transform's passes over the entries: one for the signs, and log₂ N of additions."""
        self._signs = generator.choice([-1.0, 1.0], length) / math.sqrt(self.size)

    def times(self, vector: Floats) -> Floats:
        mixed = np.zeros(self.size)
        mixed[: vector.size] = self._signs * vector
        hadamard.transform(mixed, 1)
        return mixed

    def transposed_times(self, vector: Floats) -> Floats:
        mixed = vector.copy()
        hadamard.transform(mixed, 1)
        return self._signs * mixed[: self._signs.size]

    def matrix(self, A: Matrix, *, both_sides: bool) -> Floats:
        """QA, or QAQᵀ."""
        m, n = A.shape
        mixed = np.zeros((self.size, self.size if both_sides else n))
        if A.sparse:
            entries = sp.coo_array(A.array)
            mixed[entries.row, entries.col] = self._signs[entries.row] * entries.data
        else:
            np.multiply(A.array, self._signs[:, None], out=mixed[:m, :n])
        if both_sides:
            mixed[:m, :n] *= self._signs
            hadamard.transform_rows(mixed[:m])
        hadamard.transform(mixed.reshape(-1), mixed.shape[1])
        return mixed
