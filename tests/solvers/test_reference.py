"""The paper's real matrices: iteration counts, statuses and the stopping point.

reference_iterations.tsv holds the mean steps of an independent implementation over ten seeds, and
the relative spread of one run.
"""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pipeline._config.datasets import resolve_datasets
from pipeline._config.library import Library
from solvers import Capped, Greedy, MaxDistance, solve
from storage import read_matrix


@cache
def load(data, name):
    (spec,) = resolve_datasets([name], Library()).values()
    return read_matrix(data(spec.file))


def experiment(A, seed):
    n = A.shape[1]
    return A @ np.random.default_rng(seed).standard_normal(n), np.full(n, 1000.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["sonar", "australian", "breast-cancer", "splice", "phishing", "bcsstk01", "nos4"]
)
def test_mean_iterations_match_the_reference_table(data, name):
    with Path(__file__).with_name("reference_iterations.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["dataset"] == name]
    assert len(rows) == 10
    A = load(data, name)
    for row in rows:
        rule = {"max_distance": MaxDistance(), "capped": Capped()}.get(row["rule"])
        options = {"rule": rule or Greedy(int(row["tau"])), "gamma": float(row["gamma"]), "rtol": 0}
        counts = []
        for seed in range(10):
            b, x0 = experiment(A, seed)
            atol = 1e-12 * np.linalg.norm(A @ x0 - b)
            result = solve(A, b, method=row["method"], x0=x0, atol=atol, seed=seed, **options)
            assert result.converged
            counts.append(result.iterations)
        allowed = 0.05 + 1.5 * float(row["relative_sd"])
        assert np.mean(counts) == pytest.approx(float(row["mean_iterations"]), rel=allowed), row


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0, 0.4, "adaptive"])
@pytest.mark.parametrize("rule", [Greedy(1), Greedy(5), MaxDistance(), Capped()], ids=repr)
def test_bcsstk01_ends_promptly_at_its_floor(data, rule, gamma):
    A = load(data, "bcsstk01")
    b, x0 = experiment(A, 0)
    options = {"method": "cd", "rule": rule, "gamma": gamma, "x0": x0, "rtol": 0, "seed": 0}
    result = solve(A, b, atol=1e-10, **options)
    assert result.status == "precision_floor"
    assert result.residual < 3e-6
    assert result.iterations < 1.3 * solve(A, b, atol=3e-6, **options).iterations


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), [("bcsstk01", "cd"), ("sonar", "kaczmarz")])
def test_too_much_momentum_diverges(data, name, method):
    A = load(data, name)
    b, x0 = experiment(A, 0)
    result = solve(A, b, method=method, rule=Greedy(5), gamma=0.9, x0=x0, atol=1e-10, seed=0)
    assert result.status == "diverged"
    assert result.iterations < 5000


def test_slow_progress_is_only_that(data):
    A = read_matrix(data("libsvm/breast-cancer"))
    b, x0 = experiment(A, 0)
    options = {"rule": Greedy(1), "x0": x0, "rtol": 0, "atol": 1e-10, "seed": 0}
    assert solve(A, b, method="kaczmarz", maxiter=5_000_000, **options).status == "maxiter"


@pytest.mark.first_case
@pytest.mark.parametrize("name", ["mushrooms", "phishing", "a9a", "svmguide3", "bcsstk02"])
def test_auto_finds_the_solution_of_least_norm(data, name):
    A = load(data, name)
    b, _ = experiment(A, 0)
    result = solve(A, b, seed=0)
    assert result.converged
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A.toarray(), b, 1e-10)[0], atol=1e-6)
