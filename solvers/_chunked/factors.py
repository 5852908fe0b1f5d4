"""The factored G of a chunked matrix: AᵀA, and sketches in case that is too ill-conditioned."""

import math
from functools import partial

import numpy as np

from solvers._chunked import blocks
from solvers._chunked.matrix import Chunked, ChunkedResiduals
from solvers._methods.factors.gram import GramFactors
from solvers._methods.factors.normal import factored_product
from solvers._methods.factors.options import ZETAS, Factorisation
from solvers._methods.factors.sketch import factored_sketch
from solvers._problem.matrix import Matrix
from solvers._problem.residuals import Residuals
from solvers._problem.settings import Settings
from solvers._types import Floats

_SKETCH_SIZES = 4, 24
"""The least and the greatest height of a sketch, as multiples of n. A larger sketch saves passes,
which cost far more than its QR."""
_SKETCH_SHARE = 32
"""A sketch may take `memory` divided by this, as a worker holds several while it adds them up."""


def factorisations(A: Matrix, settings: Settings) -> list[Factorisation]:
    """The factorisations of a `Chunked` matrix or of its stacked damped form.

    Their costs depend on the cluster, and count as 0.
    """
    chunks, n, found = A.base, A.shape[1], []
    assert isinstance(chunks, Chunked)
    if settings.preconditioner != "sketch":
        found.append(Factorisation("normal", 0, 8 * 3 * n * n, partial(_normal, A, chunks)))
    if settings.preconditioner != "normal":
        size = np.clip(settings.memory // (_SKETCH_SHARE * 8 * n * n), *_SKETCH_SIZES)
        for zeta in ZETAS:
            rows = math.ceil(size * (n + 8) / zeta) * zeta
            draw = blocks.Draw(rows, zeta, int(settings.entropy.words[3]))
            found.append(
                Factorisation("sketch", 0, 8 * 8 * rows * n, partial(_sketch, A, chunks, draw))
            )
    return found


def _normal(A: Matrix, chunks: Chunked) -> GramFactors:
    assert chunks.product is not None
    return factored_product(A, chunks.product.copy().T, A.size * A.shape[1] / 2)


def _sketch(A: Matrix, chunks: Chunked, draw: blocks.Draw) -> GramFactors:
    n = A.shape[1]

    def times(residuals: Residuals) -> Floats:
        """Apply the sketch to the residuals at x0, where those of the damping rows are zero."""
        misfits = residuals.misfits
        assert isinstance(misfits, ChunkedResiduals)
        count = misfits.norms.size
        head = chunks.total(
            partial(draw.times_residuals, misfits.X), draw.rows * count, B=misfits.B
        )[0]
        return np.vstack([head.reshape(-1, count), np.zeros((n * bool(A.damp), count))])

    sketched = chunks.total(draw.times_matrix, draw.rows * n)[0].reshape(-1, n)
    if A.damp:
        sketched = np.vstack([sketched, A.damp * np.eye(n)])
    return factored_sketch(A, sketched, draw.zeta, times)
