"""Randomized iterative solvers for linear systems. Start with `solve`."""

from solvers._methods.sampled.recipes import Sketches
from solvers._momentum import Conjugate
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
    "Capped",
    "Conjugate",
    "Custom",
    "Cyclic",
    "Greedy",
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
    "solve",
]
