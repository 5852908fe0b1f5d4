"""The metrics that a sweep can ask for by name. They take their arguments as a user's own do."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import norm

METRIC_ARGUMENTS = ("x", "A", "b", "x_true", "x0", "k", "inequalities")
"""The names that a metric's parameters may have."""


def rse(x: np.ndarray, x_true: np.ndarray, x0: np.ndarray) -> float:
    """The relative squared error, ‖x − x*‖² / ‖x0 − x*‖²."""
    return np.square(_size(x - x_true) / (_size(x0 - x_true) or 1.0))


def normal_residual(x: np.ndarray, A: Any, b: np.ndarray, inequalities: np.ndarray) -> float:
    """‖Aᵀr‖ for the residual r, which is 0 at a least-squares solution."""
    r = A @ x - b
    r[inequalities] = np.maximum(r[inequalities], 0)
    return _size(A.T @ r.conj())


def share_satisfied(x: np.ndarray, A: Any, b: np.ndarray, inequalities: np.ndarray) -> float:
    """The share of the inequalities with aᵢᵀx ≤ bᵢ. NaN if there are none."""
    return float(np.mean((A @ x <= b)[inequalities])) if inequalities.any() else np.nan


def epochs(k: int, steps_per_epoch: float) -> float:
    return k / steps_per_epoch


def _size(vector: np.ndarray) -> float:
    return float(norm(vector, check_finite=False))


READY_METRICS: Mapping[str, Callable[..., float]] = {
    metric.__name__: metric for metric in (rse, normal_residual, share_satisfied, epochs)
}
