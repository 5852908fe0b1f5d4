"""G = MᵀM + μI for a sparse M. The tiny shift lets G be factored in two common cases.

M may have too many null vectors to list, as a design with dummies has. I − μG⁻¹ all but removes a
null vector, and all but keeps a direction whose σ² is well above μ. A few rounds of that filter
stand in for a basis of the null space.

M may have a few dense rows, such as a constraint. The shift makes the product of the other rows
definite, and block elimination then adds the dense ones.
"""

import math
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from solvers._checks import Breakdown
from solvers._costs import SPARSE_ENTRY_COST
from solvers._deadline import afford
from solvers._methods.factors.elimination import Entries
from solvers._methods.factors.gram import GramFactors
from solvers._methods.factors.inverse import NullSpace, probe
from solvers._methods.factors.lu import Eliminate
from solvers._methods.factors.normal import ILL_CONDITIONED, MOST_SENSITIVITY, SparseProduct
from solvers._methods.factors.triangle import inverse_norm
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, scaled
from solvers._types import Floats

_SHIFT = 1e-11
"""μ, as a share of a typical column's square. A round then leaves about 10⁻⁴ of a null vector."""
_ROUNDS, _LEFT = 3, 1e-10
"""The rounds of the filter, and the share of a null vector that they may leave."""
_MOST_REFINEMENTS = 8
_NO_NULL_PART = 1e-8
"""A random vector has a larger part than this along any null vector, but for a very rare chance."""
_MOST_LISTED = 24
"""Null vectors along a few very long columns lose μ in rounding. So many are found one by one."""


def shifted_normal(A: Matrix, product: SparseProduct, eliminate: Eliminate) -> GramFactors:
    lengths = product.lengths[product.lengths > 0]
    shift = _SHIFT * float(np.median(lengths)) ** 2
    factors = _Factors(product, shift / lengths**2, eliminate)
    work, no_basis = product.work + factors.setup_work, np.empty((lengths.size, 0))
    filtered = _Filtered(GramFactors("normal", A, product.lengths, factors, no_basis, work), shift)
    if not filtered.sensitivity <= MOST_SENSITIVITY:
        raise Breakdown(ILL_CONDITIONED)
    return GramFactors("normal", A, product.lengths, filtered, filtered, work)


class _Factors:
    """The factors of G with unit columns: of its sparse part S, and then of S + DᵀD."""

    sensitivity = math.inf

    def __init__(self, product: SparseProduct, shifts: Floats, eliminate: Eliminate) -> None:
        self._product, D = product.matrix, product.dense_rows.toarray()
        S = sp.csr_array(product.matrix.array + sp.diags_array(shifts))
        factors = eliminate(Entries(S.data, S.indices, S.indptr), True)
        self._by_S, self._D = factors.solve, D
        self.solve_work = factors.entries + 4.0 * D.size
        self.setup_work = factors.work + len(D) * self.solve_work
        if len(D):
            afford(SPARSE_ENTRY_COST * len(D) * self.solve_work)
            self._W = factors.solve(D.T, False)
            core = scipy.linalg.lu_factor(np.eye(len(D)) + D @ self._W, check_finite=False)
            self._by_core = partial(scipy.linalg.lu_solve, core, check_finite=False)

    def solve(self, vector: Floats) -> Floats:
        """Govaerts' mixed block elimination, which stays accurate if S is nearly singular."""
        if not len(self._D):
            return self._by_S(vector, False)
        image = self._by_core(self._W.T @ vector)
        y = self._by_S(vector - self._D.T @ image, False)
        return y - self._W @ self._by_core(self._D @ y - image)

    def times(self, vectors: Floats) -> Floats:
        return self._product.times(vectors) + self._D.T @ (self._D @ vectors)


class _Filtered:
    """The null space of M, and the factors of MᵀM with a unit diagonal, both from those of G."""

    def __init__(self, G: GramFactors, shift: float) -> None:
        self._G, self._shift, self._live = G, shift, np.flatnonzero(G.lengths)
        assert isinstance(G.null, NullSpace)
        self._listed, null = G.null, self._null_part(probe(G.lengths.size))
        self._rounds = _ROUNDS if null.any() else 0
        self.dimension = bool(self._rounds) + G.null.dimension
        """At least this many null vectors exist."""
        most = self._listed.dimension + _MOST_LISTED
        while norm(left := self._filter(null)) > _LEFT * norm(null):
            part = self._listed.remove(self._null_part(left / norm(left)))
            if norm(part) * norm(left) <= _LEFT * norm(null):
                break
            if self._listed.dimension == most:
                raise Breakdown(ILL_CONDITIONED)
            self._listed = self._listed.including(part)
        self.solve_work = (1 + self._rounds) * G.solve_work
        self.sensitivity = inverse_norm(self.solve, self._live.size)

    def _null_part(self, vector: Floats) -> Floats:
        """What the filter would remove from the vector, once M confirms that it is null, or 0."""
        G = self._G
        for _ in range(_MOST_REFINEMENTS):
            vector = G.null.remove(vector - G.solve(G.times_MtM(vector)))
            if norm(vector) < _NO_NULL_PART:
                return np.zeros(vector.size)
            if G.is_null(vector):
                return vector
        raise Breakdown("its factors have lost a direction of A")

    def remove(self, vector: Floats) -> Floats:
        if (G := self._G).tall or not self._rounds:
            return self._filter(vector)
        # For a wide A this is a residual, whose large null part only A itself removes wholly.
        return self._filter(self._filter(G.solve(G.times_MtM(vector))))

    def _filter(self, vector: Floats) -> Floats:
        vector = self._listed.remove(vector)
        for _ in range(self._rounds):
            vector = self._listed.remove(vector - self._shift * self._G.solve(vector))
        return vector

    def _unscaled(self, vectors: Floats, scale: Floats) -> Floats:
        whole = np.zeros((self._G.lengths.size, *vectors.shape[1:]))
        whole[self._live] = scaled(scale, vectors)
        return whole

    def solve(self, vector: Floats) -> Floats:
        lengths = self._G.lengths[self._live]
        solved = self._filter(self._G.solve(self._listed.remove(self._unscaled(vector, lengths))))
        return scaled(lengths, solved[self._live])

    def times(self, vectors: Floats) -> Floats:
        inverse = 1 / self._G.lengths[self._live]
        return inverse * self._G.times(self._unscaled(vectors, inverse))[self._live]
