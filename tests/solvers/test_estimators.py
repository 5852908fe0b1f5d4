"""The estimators, against scikit-learn's own."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning
from sklearn import kernel_ridge, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from solvers import fit
from solvers.estimators import KernelRidge, Ridge


def regression(seed, targets=()):
    rng = np.random.default_rng(seed)
    m, n = rng.choice([15, 80]), rng.choice([4, 25])
    X = (rng.standard_normal((m, n)) + 1) * (rng.random((m, n)) < 0.6)
    y = X @ rng.standard_normal((n, *targets)) + 5 + rng.standard_normal((m, *targets))
    return rng, X, y, rng.integers(0, 4, m) * 0.5 if rng.random() < 0.5 else None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        Ridge(),
        Ridge("auto"),
        Ridge(positive=True),
        KernelRidge(),
        KernelRidge(kernel="rbf"),
        KernelRidge(kernel="precomputed"),
    ],
    ids=repr,
)
def test_scikit_learns_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    failed = {one["check_name"]: one["exception"] for one in results if one["status"] == "failed"}
    if estimator.alpha == "auto":  # Cross-validation counts a row once, whatever its weight.
        failed = {name: why for name, why in failed.items() if "weight_equivalence" not in name}
    assert len(results) > 40 and failed == {}


@pytest.mark.first_case
@pytest.mark.parametrize("seed", range(40))
def test_ridge_is_scikit_learns(seed):
    targets = [(), (1,), (3,)][seed % 3]
    rng, X, y, weights = regression(seed, targets)
    options = {
        "alpha": rng.uniform(0.1, 9, targets) if targets and rng.random() < 0.5 else 2.0,
        "fit_intercept": bool(rng.random() < 0.7),
        "positive": bool(rng.random() < 0.3),
    }
    theirs = linear_model.Ridge(tol=1e-12, **options).fit(X, y, weights)
    for given in (X, sp.csc_matrix(X)):
        ours = Ridge(**options).fit(given, y, weights)
        tolerance = 2e-3 if options["positive"] else 1e-7  # Theirs is then L-BFGS.
        assert_allclose(ours.coef_, theirs.coef_, atol=tolerance, strict=True)
        assert_allclose(ours.intercept_, theirs.intercept_, atol=tolerance, strict=True)
        assert_allclose(ours.predict(given), theirs.predict(X), atol=tolerance, strict=True)


@pytest.mark.first_case
@pytest.mark.parametrize("seed", range(21))
def test_kernel_ridge_is_scikit_learns(seed):
    targets = [(), (1,), (3,)][seed % 3]
    rng, X, y, weights = regression(seed, targets)
    kernels = [
        "rbf",
        "laplacian",
        "linear",
        "poly",
        "cosine",
        "precomputed",
        lambda u, v: u @ v + 1,
    ]
    options = {
        "kernel": kernels[seed % 7],
        "gamma": [None, 0.3][seed % 2],
        "alpha": rng.uniform(0.1, 2, targets or 1),
    }
    X = X @ X.T if options["kernel"] == "precomputed" else X
    expected = kernel_ridge.KernelRidge(**options).fit(X, y, weights).predict(X[:7] + 0.1)
    for given in (X, sp.csr_array(X))[: 1 if callable(options["kernel"]) else 2]:
        found = KernelRidge(**options).fit(given, y, weights).predict(X[:7] + 0.1)
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7, strict=True)


def test_auto_is_the_choice_of_fit_with_a_free_intercept():
    _, X, y, _ = regression(3)
    chosen = fit(np.column_stack([X, np.ones(len(X))]), y, penalty=[1] * X.shape[1] + [0])
    for given in (X, sp.csr_array(X)):
        ridge = Ridge("auto").fit(given, y)
        assert ridge.alpha_ == pytest.approx(chosen.damp**2, rel=1e-3)
        assert_allclose([*ridge.coef_, ridge.intercept_], chosen.x, atol=1e-4)


@pytest.mark.slow
def test_an_intercept_leaves_a_sparse_matrix_sparse():
    X = sp.random_array((20_000, 5000), density=1e-3, rng=0, format="csr")
    y = X @ np.ones(5000) + 7
    Ridge().fit(X, y)
    tracemalloc.start()
    ours = Ridge().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 5000 / 20
    assert_allclose(ours.coef_, linear_model.Ridge(tol=1e-12).fit(X, y).coef_, atol=1e-6)


def test_a_grid_search_of_a_pipeline_ends_as_with_scikit_learn():
    _, X, y, _ = regression(0)
    for ours, theirs in [
        (Ridge(), linear_model.Ridge()),
        (KernelRidge(kernel="rbf"), kernel_ridge.KernelRidge(kernel="rbf")),
    ]:
        grid = {f"{type(ours).__name__.lower()}__alpha": [0.01, 1, 100]}
        searches = [
            GridSearchCV(make_pipeline(StandardScaler(), one), grid, cv=3).fit(X, y)
            for one in (ours, theirs)
        ]
        assert_allclose(*(one.cv_results_["mean_test_score"] for one in searches))


@pytest.mark.parametrize(
    "estimator", [Ridge(max_iter=0), KernelRidge(kernel="rbf", max_iter=1, memory=0)]
)
def test_a_failed_solve_warns(estimator):
    with pytest.warns(ConvergenceWarning, match="maxiter") as caught:
        estimator.fit(*regression(0)[1:3])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("seed", range(4))
def test_without_a_penalty_a_constant_gets_nothing_and_cancelling_terms_a_warning(seed):
    rng = np.random.default_rng(seed)
    c, y, weights = rng.standard_normal(70), rng.standard_normal(70), rng.random(70)
    X = np.column_stack([c, np.full(70, 10 ** rng.uniform(-3, 6))])
    expected = linear_model.LinearRegression().fit(X[:, :1], y, weights).coef_
    assert_allclose(Ridge(0).fit(X, y, weights).coef_, [*expected, 0], atol=1e-12)
    with pytest.warns(LinAlgWarning, match="differ only by a constant"):
        Ridge(0).fit(np.column_stack([c, c + 1e4]), y)


def test_kernel_ridge_keeps_single_precision_and_names_an_unknown_kernel():
    _, X, y, _ = regression(0)
    for kernel in ("rbf", "poly"):
        single = X.astype(np.float32)
        assert KernelRidge(kernel=kernel).fit(single, y).predict(single).dtype == np.float32
    with pytest.raises(ValueError, match=r"kernel.*laplacian"):
        KernelRidge(kernel="laplace").fit(X, y)
