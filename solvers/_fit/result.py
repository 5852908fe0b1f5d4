"""What `fit` returns."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solvers._result import Result
from solvers._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Candidates:
    """The dampings that `fit` compared, in ascending order, and the fit without bounds at each.

    Each field is an array with an entry for each candidate, so `pandas.DataFrame(vars(candidates))`
    is a table of them.
    """

    damp: Floats
    """The damping."""
    residual: Floats
    """The weighted norm of Ax − b."""
    size: Floats
    """‖L(x − x0)‖."""
    score: Floats
    """The robust cross-validation score ‖r‖²/tr(I − H)² · (0.1 + 0.9·tr(H²)/m), where H maps b to
    Ax. Less is better. A large system has estimates of the traces, from one random vector."""
    ruled_out: NDArray[np.bool_]
    """True where a smaller damping predicts b better beyond chance. The choice by cross-validation
    is the best score among the others."""
    settled: NDArray[np.bool_]
    """False where an iteration has not gone far enough, so that the figures are only rough."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Result):
    """The outcome of `fit`: a `Result` whose `residual` is weighted, with the chosen damping.

    With several frames, each of the `columns` is the `Fit` of one.
    """

    damp: Any
    """The damping of x. With several frames it is an array, with an entry for each."""
    candidates: Candidates | None = None
    """The dampings that were compared. None if `damp` was one number. With several frames, each of
    the `columns` has its own, and this field is None."""
    noise: Any = None
    """The `noise` that the damping was chosen by, or None if it was not."""
    _again: Callable[[ArrayLike], "Fit"] | None = None

    def at(self, damp: ArrayLike) -> "Fit":
        """The fit at another damping, for all frames or for each, from the same set-up.

        The result refers to A for this, so leave A and the penalty unchanged. A copy does not.
        """
        if self._again is None:
            raise ValueError(
                "This Fit is a copy without its matrix: call fit(A, b, damp=...) again"
            )
        return self._again(damp)

    def plot(self, axes: Any = None) -> "Figure":
        """Draw the score of each candidate and the L-curve, with the choice marked on both.

        If `noise` chose the damping, the residual and the noise take the place of the score.

        Args:
            axes: Two of Matplotlib's axes to draw on. The default is a new figure of `pyplot`.
        """
        from solvers._fit.drawing import draw  # Late, as it imports Matplotlib.

        return draw(self, axes)

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)} | {"_again": None}
