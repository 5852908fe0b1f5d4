"""SciPy's solvers, as a sweep names them and as its report describes them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Baseline:
    """What one of SciPy's solvers needs."""

    needs_positive_definite: bool = False
    needs_square: bool = False
    takes_damp: bool = False
    factors: str | None = None
    """For a direct solver, whether its factors are "sparse" or "dense"."""
    revision: int = 1
    """The version of the way that we call the solver, like `Method.revision` for our methods."""


BASELINES = {
    "scipy_lsqr": Baseline(takes_damp=True, revision=2),
    "scipy_lsmr": Baseline(takes_damp=True, revision=2),
    "scipy_cg": Baseline(needs_positive_definite=True),
    "scipy_pcg": Baseline(needs_positive_definite=True),
    "scipy_bicgstab": Baseline(needs_square=True),
    "scipy_splu": Baseline(needs_square=True, factors="sparse"),
    "scipy_lu": Baseline(needs_square=True, factors="dense"),
    "scipy_cholesky": Baseline(needs_positive_definite=True, factors="dense"),
    "scipy_lstsq": Baseline(factors="dense", revision=2),
}

PLANS = "auto", "direct"
"""Our methods that choose and check as part of their work, and so are charged the whole call."""
