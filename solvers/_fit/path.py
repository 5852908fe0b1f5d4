"""What a set-up must tell about all dampings, so that one of them can be chosen."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from solvers._fit.problem import FitProblem
from solvers._problem.norms import norms, reciprocal
from solvers._types import Floats

_ROBUSTNESS = 0.1
"""Lukas's parameter γ. Plain cross-validation has γ = 1."""
PER_DECADE = 5
"""The dampings that are tried first, for each factor of 10."""
BEYOND_LARGEST = 100
"""With a damping of this many times the largest singular value, x has all but stopped moving."""


class Figures(NamedTuple):
    """One frame's fit without bounds, at several dampings. H maps b to the fitted Ax."""

    damp: Floats
    residual: Floats
    size: Floats
    """‖L(x − x0)‖."""
    freedom: Floats
    """tr(I − H), the degrees of freedom that are left in the residual."""
    terms: Floats
    """tr(I − H)²/tr((I − H)²), the number of equal terms that white noise would have in ‖r‖²."""
    influence: Floats
    """tr(H²)/m."""
    settled: NDArray[np.bool_]
    """Whether an iteration has found the figures closely enough. The others are rough."""

    @property
    def root_score(self) -> Floats:
        """The square root of the robust cross-validation score, which keeps it in range."""
        factor = _ROBUSTNESS + (1 - _ROBUSTNESS) * self.influence
        return np.nan_to_num(
            self.residual / self.freedom * np.sqrt(factor), nan=np.inf, posinf=np.inf
        )


class Path(Protocol):
    """The regularisation path of each frame."""

    def span(self, frame: int) -> tuple[float, float]:
        """The least and the greatest damping that are worth trying, by what is known so far."""

    def figures(self, damps: Floats, frame: int) -> Figures: ...

    def improve(self, damp: float, frame: int) -> bool:
        """Work for a while on the figures at this damping. False if no more can be done."""


class Probed:
    """The frames b − Ax0 and then one vector z of random signs, each scaled to unit length.

    Fitting z as if it were data estimates the traces, as zᵀMz has the mean tr M (Girard).
    """

    def __init__(self, problem: FitProblem, seed: int) -> None:
        # A stream of its own, as the caller may have drawn A or b with the same seed.
        signs = np.random.default_rng([seed, *b"probe"]).choice([-1.0, 1.0], problem.A.shape[0])
        if problem.roots is not None:
            signs *= problem.roots > 0
        sides = np.column_stack([problem.unexplained, signs])
        self._lengths, self._rows = norms(sides), problem.rows
        self.sides = np.ascontiguousarray(sides * reciprocal(self._lengths))

    def figures(
        self,
        damps: Floats,
        frame: int,
        own: "Optimum",
        probe: "Optimum",
        settled: NDArray[np.bool_],
    ) -> Figures:
        length = self._lengths[frame]
        influence = np.clip(1 - 2 * probe.value + probe.residual, 0, 1)
        residual, size = length * np.sqrt(own.residual), length * own.size
        freedom, terms = self._rows * probe.value, self._rows * probe.value**2 / probe.residual
        return Figures(damps, residual, size, freedom, terms, influence, settled)


class Optimum(NamedTuple):
    """The fit of a right-hand side z of unit length, at several dampings."""

    value: Floats
    """The least value of the objective, which is zᵀ(I − H)z."""
    residual: Floats
    """The squared residual, which is zᵀ(I − H)²z."""
    size: Floats
    """‖Lx‖, not squared."""
