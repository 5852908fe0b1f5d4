"""Where an error that falls and then rises again is least."""

from typing import NamedTuple

import numpy as np

from pipeline._report.statistics.results import Runs

_RISE = 1.2
"""An error that stays above this many times its least value has risen again."""
ROUNDING_LEVEL = 1e-12
"""Relative errors below this differ by rounding alone."""


class Least(NamedTuple):
    """The least point of the mean error curve."""

    error: float
    step: float
    rises_again: bool


def least_error(runs: Runs) -> Least | None:
    """The checkpoint at which the mean error over the seeds is least, if errors are known.

    All seeds stop at the same step, as a user must, who does not know the true x.
    """
    steps, errors = runs["iteration"], runs["euclidean_error"]
    is_known = np.isfinite(steps) & np.isfinite(errors)
    if not is_known.any(axis=1).all():
        return None
    grid = np.unique(steps[is_known])
    curves = [np.interp(grid, k[i], e[i]) for k, e, i in zip(steps, errors, is_known, strict=True)]
    mean = np.mean(curves, axis=0)
    at = int(mean.argmin())
    # An error that only wanders on a plateau comes near its least value again.
    late = mean[grid >= (grid[at] + grid[-1]) / 2].min()
    rises = at > 0 and late > max(_RISE * mean[at], ROUNDING_LEVEL)
    return Least(float(mean[at]), float(grid[at]), bool(rises))
