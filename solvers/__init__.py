"""Randomized iterative solvers for linear systems. Start with `solve`, or `fit` for noisy data."""

from solvers._fit.differences import differences
from solvers._fit.entry import fit
from solvers._fit.result import Candidates, Fit
from solvers._methods.sampled.recipes import Sketches
from solvers._momentum import Conjugate
from solvers._points.kernel import Kernel
from solvers._result import Progress, Result, Status, Trace
from solvers._rules import (
    AdaptiveGreedy,
    BaiWu,
    Capped,
    Custom,
    Cyclic,
    Greedy,
    MaxDistance,
    Quantile,
    RowNorm,
    Shuffled,
    Uniform,
    Weighted,
)
from solvers._solve import Solver, solve

__all__ = [
    "AdaptiveGreedy",
    "BaiWu",
    "Candidates",
    "Capped",
    "Conjugate",
    "Custom",
    "Cyclic",
    "Fit",
    "Greedy",
    "Kernel",
    "MaxDistance",
    "Progress",
    "Quantile",
    "Result",
    "RowNorm",
    "Shuffled",
    "Sketches",
    "Solver",
    "Status",
    "Trace",
    "Uniform",
    "Weighted",
    "differences",
    "fit",
    "solve",
]
