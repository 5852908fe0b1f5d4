"""scikit-learn's `Ridge` and `KernelRidge` on our solvers. They need `pip install '.[sklearn]'`."""

import math
import warnings
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels
    from sklearn.utils import check_random_state, gen_batches
    from sklearn.utils.extmath import safe_sparse_dot
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "solvers.estimators needs scikit-learn 1.6 or newer: install the extra sketchsolve[sklearn]"
    ) from error

from solvers._checks import check_non_negative, real_array, unknown_name
from solvers._fit.entry import fit
from solvers._fit.problem import checked_weights
from solvers._points.kernel import Kernel
from solvers._problem.objective import ERROR_PER_RTOL
from solvers._problem.settings import DEFAULT_MEMORY
from solvers._result import Result
from solvers._solve import solve
from solvers._types import EPSILON, Floats

__all__ = ["KernelRidge", "Ridge"]

_SOLVERS = "auto", "svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs"
_KERNELS = *kernel_metrics(), "precomputed"
_CANCELLING = (
    "The terms of this fit are so large that their sum loses half its digits, as when two features "
    "differ only by a constant. Centre the features, drop one of them, or raise alpha"
)
_BATCH_ENTRIES = 2**22
"""A kernel of scikit-learn's is evaluated for a prediction in parts of this many entries."""


class _Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """What both estimators do with their data."""

    def _checked(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Floats | None]:
        X, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            multi_output=True,
            y_numeric=True,
        )
        if sample_weight is None:
            return X, y, None
        weights = np.full(len(y), sample_weight) if np.isscalar(sample_weight) else sample_weight
        return X, y, checked_weights("sample_weight", weights, len(y))

    def _checked_points(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse="csr", reset=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _by_alpha(alpha: Any, targets: int) -> list[tuple[float, np.ndarray]]:
    """Each distinct alpha, with a mask of the targets that have it."""
    alphas = real_array("alpha", alpha).ravel()
    if alphas.size not in (1, targets) or alphas.min() < 0:
        raise ValueError(f"alpha is {alpha!r}: pass a number of at least 0, or one for each target")
    return [(float(one), np.broadcast_to(alphas == one, targets)) for one in np.unique(alphas)]


def _centred(X: Any, weights: Floats | None) -> tuple[Floats, Floats]:
    """X less its mean, and that mean. A row is subtracted first, so a constant column becomes 0."""
    row = X[0 if weights is None else weights.argmax()].astype(float)
    centred = X - row
    centred -= (rest := np.average(centred, axis=0, weights=weights))
    return centred, row + rest


def _coefficients(result: Result, remedy: str) -> Floats:
    if not result.solved:
        message = f"The solve ended as {result.status.value!r}, so the fit may be poor. {remedy}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return result.x.reshape(len(result.x), -1)


class Ridge(_Regressor):
    """Least squares with the penalty alpha·‖w‖², as scikit-learn's `Ridge`, by `solvers.fit`.

    Args:
        alpha: The weight of the penalty, for all targets or for each. "auto" chooses one for each
            target by robust cross-validation.
        fit_intercept: Whether to fit an intercept, which has no penalty. A sparse X stays sparse.
        copy_X: Has no effect, as X is never changed.
        max_iter: The limit on the steps of the solve.
        tol: About the relative error in the coefficients at which an iteration may end.
        solver: Any of scikit-learn's names. It has no effect, as the method is chosen by its cost.
        positive: Whether the coefficients must be at least 0.
        random_state: The seed of the solver. The default is a fixed one.

    Attributes:
        coef_: The coefficients, with a row for each target if there are several.
        intercept_: The intercept of each target.
        alpha_: The alpha that was used, which for "auto" is the chosen one.
        n_iter_: The steps that each target took.
    """

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        solver: str = "auto",
        positive: bool = False,
        random_state: Any = None,
    ) -> None:
        self.alpha, self.fit_intercept, self.copy_X = alpha, fit_intercept, copy_X
        self.max_iter, self.tol, self.solver = max_iter, tol, solver
        self.positive, self.random_state = positive, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the coefficients. If the solve fails, that gives a `ConvergenceWarning`."""
        X, y, weights = self._checked(X, y, sample_weight)
        if self.solver not in _SOLVERS:
            raise unknown_name("solver", str(self.solver), _SOLVERS)
        (m, n), Y, A = X.shape, np.asarray(y, float).reshape(len(y), -1), X
        is_chosen, targets = isinstance(self.alpha, str) and self.alpha == "auto", Y.shape[1]
        x_mean, y_mean = np.zeros(n), np.zeros(targets)
        if self.fit_intercept:
            y_mean = np.average(Y, axis=0, weights=weights)
            if not sp.issparse(X):
                A, x_mean = _centred(X, weights)
        # Centring would fill a sparse X, and would hide the intercept from cross-validation.
        if has_ones := self.fit_intercept and (is_chosen or sp.issparse(X)):
            ones = np.ones((m, 1))
            A = (
                sp.hstack([A, sp.csr_array(ones)], "csr")
                if sp.issparse(A)
                else np.hstack([A, ones])
            )
        state = 0 if self.random_state is None else self.random_state
        fitted = partial(
            fit,
            A,
            weights=weights,
            penalty=np.append(np.ones(n), 0) if has_ones else None,
            bounds=([0] * n + [None] * has_ones, None) if self.positive else None,
            rtol=check_non_negative("tol", self.tol) / ERROR_PER_RTOL,
            maxiter=self.max_iter,
            seed=int(check_random_state(state).randint(2**31 - 1)),
        )
        W, alphas, self.n_iter_ = (
            np.zeros((A.shape[1], targets)),
            np.zeros(targets),
            np.zeros(targets, int),
        )
        groups = [(None, np.ones(targets, bool))] if is_chosen else _by_alpha(self.alpha, targets)
        for alpha, own in groups:
            result = fitted((Y - y_mean)[:, own], damp=None if alpha is None else math.sqrt(alpha))
            W[:, own] = _coefficients(result, "Raise max_iter, tol or alpha")
            alphas[own] = np.square(result.damp) if alpha is None else alpha
            self.n_iter_[own] = [column.iterations for column in result.columns or [result]]
        if (math.sqrt(EPSILON) * np.abs(x_mean) @ np.abs(W[:n]) > np.abs(Y).max(axis=0)).any():
            warnings.warn(_CANCELLING, LinAlgWarning, stacklevel=2)
        intercepts = (y_mean - x_mean @ W[:n] + W[n:].sum(axis=0)).astype(X.dtype)
        self.coef_ = (W[:n, 0] if targets == 1 else W[:n].T).astype(X.dtype)
        self.intercept_ = (
            0.0 if not self.fit_intercept else intercepts[0] if y.ndim == 1 else intercepts
        )
        self.alpha_ = float(alphas[0]) if targets == 1 else alphas
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted linear function at the rows of X."""
        return (
            safe_sparse_dot(self._checked_points(X), self.coef_.T, dense_output=True)
            + self.intercept_
        )


class KernelRidge(_Regressor):
    """Kernel ridge regression, as scikit-learn's `KernelRidge`, on a `solvers.Kernel`.

    Args:
        alpha: The shift on the diagonal of the kernel matrix, for all targets or for each.
        kernel: Any that scikit-learn's takes. "rbf" and "laplacian" on a dense X are compiled.
        gamma: The factor of the distance or product in a named kernel. The default is 1/features.
        degree: The degree of the polynomial kernel.
        coef0: The constant in the polynomial and sigmoid kernels.
        kernel_params: Further keywords for a `kernel` that is a function.
        tol: The relative residual at which the solve ends. scikit-learn's has no such parameter.
        max_iter: The limit on the steps of the solve. scikit-learn's has none.
        memory: The limit in bytes for the preconditioner or the factors. scikit-learn's has none.

    Attributes:
        dual_coef_: The solution of (K + alpha·I)c = y.
        X_fit_: The training points.
        n_iter_: The steps that the solves took.
    """

    def __init__(
        self,
        alpha: Any = 1,
        *,
        kernel: Any = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        tol: float = 1e-8,
        max_iter: int | None = None,
        memory: float = DEFAULT_MEMORY,
    ) -> None:
        self.alpha, self.kernel, self.gamma, self.degree = alpha, kernel, gamma, degree
        self.coef0, self.kernel_params = coef0, kernel_params
        self.tol, self.max_iter, self.memory = tol, max_iter, memory

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the dual coefficients. If the solve fails, that gives a `ConvergenceWarning`."""
        X, y, weights = self._checked(X, y, sample_weight)
        if not callable(self.kernel) and self.kernel not in _KERNELS:
            raise unknown_name("kernel", str(self.kernel), _KERNELS)
        if self.kernel == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(f"X has shape {X.shape}, but a precomputed kernel must be square")
        Y, weights = y.reshape(len(y), -1), np.ones(len(y)) if weights is None else weights
        kept, coefficients, self.n_iter_ = np.flatnonzero(weights), np.zeros(Y.shape), 0
        limits = {
            "rtol": check_non_negative("tol", self.tol),
            "maxiter": self.max_iter,
            "memory": self.memory,
        }
        for alpha, own in _by_alpha(self.alpha, Y.shape[1]):
            K = self._compiled(X[kept], shift := alpha / weights[kept])
            K = K or Kernel(kept, partial(self._by_indices, X), shift=shift)
            result = solve(K, Y[np.ix_(kept, own)], seed=0, **limits)  # type: ignore[arg-type]
            coefficients[np.ix_(kept, own)] = _coefficients(
                result, "Raise alpha, memory or max_iter"
            )
            self.n_iter_ += result.iterations
        self.dual_coef_, self.X_fit_ = coefficients.reshape(y.shape), X
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted function at the rows of X."""
        X = self._checked_points(X)
        if K := self._compiled(self.X_fit_, 0.0):
            values = K.predict(X, self.dual_coef_)
        else:
            parts = gen_batches(X.shape[0], max(_BATCH_ENTRIES // len(self.dual_coef_), 1))
            tiles = (self._pairwise(X[part].astype(float), self.X_fit_) for part in parts)
            values = np.concatenate([tile @ self.dual_coef_ for tile in tiles])
        return values.astype(np.result_type(X.dtype, self.X_fit_.dtype), copy=False)

    def _compiled(self, X: Any, shift: Any) -> Kernel | None:
        gamma = 1 / X.shape[1] if self.gamma is None else check_non_negative("gamma", self.gamma)
        if self.kernel not in ("rbf", "laplacian") or sp.issparse(X) or not gamma:
            return None
        if self.kernel == "rbf":
            return Kernel(X, "rbf", scale=(2 * gamma) ** -0.5, shift=shift)
        return Kernel(X, "laplace", scale=1 / gamma, shift=shift)

    def _by_indices(self, X: Any, left: Floats, right: Floats) -> Any:
        """The kernel between rows of X, whose indices serve as points, so that X may be sparse."""
        rows, columns = (indices[:, 0].astype(int) for indices in (left, right))
        if self.kernel == "precomputed":
            return X[np.ix_(rows, columns)]
        return self._pairwise(X[rows].astype(float), X[columns].astype(float))

    def _pairwise(self, left: Any, right: Any) -> Any:
        named = {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
        keywords = (self.kernel_params or {}) if callable(self.kernel) else named
        return pairwise_kernels(left, right, self.kernel, filter_params=True, **keywords)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags
