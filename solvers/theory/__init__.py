"""Convergence constants and bounds, for systems small enough to decompose."""

from solvers.theory._analysis import Analysis, Bounds
from solvers.theory._analyze import analyze

__all__ = ["Analysis", "Bounds", "analyze"]
