"""The traces of `solve` against the bounds."""

import numpy as np
import pytest

from solvers import Capped, Greedy, MaxDistance, Uniform, solve
from solvers.theory import analyze
from tests.theory.literal import METHODS, make_case

FIELDS = ("relative_error", "cesaro_error", "loss", "cesaro_loss")
RULES = [Uniform(), Greedy(2), MaxDistance(), Capped()]
SETTINGS = [(m, rule) for m in METHODS for rule in RULES if m != "steepest" or rule == Uniform()]


def trace(A, x0, x_star, steps, **options):
    stop = {"rtol": 0, "maxiter": steps}
    record = {"trace": "full", "cesaro": True, "x_star": x_star}
    return solve(A, A @ x_star, x0=x0, **stop, **record, **options).trace


@pytest.mark.first_case
@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize("own_G", [False, True])
@pytest.mark.parametrize(("method", "rule"), SETTINGS)
def test_measured_means_lie_under_the_bounds(method, rule, own_G, momentum):
    rng = np.random.default_rng(5)
    case = make_case(rng, method, own_G, m=12, n=8, rank=6)
    case.rule, case.omega = rule, 0.8
    gamma = momentum * case.analyze().max_gamma / 2
    x_star = rng.standard_normal(8)
    x0 = x_star + case.error(rng)
    options = {"rule": rule, "omega": case.omega, "gamma": gamma, **case.options}
    traces = [trace(case.A, x0, x_star, 25, seed=seed, **options) for seed in range(16)]

    assert all(np.array_equal(t.iteration, traces[0].iteration) for t in traces)
    assert traces[0].loss[0] == pytest.approx(case.f(x0 - x_star))
    bounds = case.analyze(gamma).bounds(traces[0].iteration, x0, x_star)
    for name in FIELDS:
        power = 2 if name.endswith("error") else 1
        values = np.array([getattr(t, name) for t in traces]) ** power
        # Some bounds are attained, so the sample mean is allowed its sampling error.
        low = values.mean(axis=0) - 3 * values.std(axis=0, ddof=1) / np.sqrt(len(traces))
        assert np.all(low <= getattr(bounds, name) ** power * (1 + 1e-9)), name


@pytest.mark.first_case
@pytest.mark.parametrize("method", ["gaussian", "block_kaczmarz", "block_cd"])
def test_random_sketches_are_those_of_solve_with_the_same_seed(method):
    rng = np.random.default_rng(0)
    A = make_case(rng, "cd", own_G=False, n=8).A
    x0, x_star = rng.standard_normal((2, 8))
    options = {"method": method, "rule": MaxDistance()}
    options |= {} if method == "gaussian" else {"block_size": 3}
    measured = trace(A, x0, x_star, 20, seed=3, **options)
    analysis = analyze(A, seed=3, **options)
    assert analysis.expected_loss(x0, x_star) == pytest.approx(measured.loss[0])
    other = analyze(A, seed=4, **options)
    assert other.expected_loss(x0, x_star) != pytest.approx(measured.loss[0])
    limit = analysis.bounds(measured.iteration, x0, x_star).relative_error
    assert np.all(measured.relative_error <= limit * (1 + 1e-9))


def test_steepest_descent_from_its_worst_start_needs_the_predicted_iterations():
    A, x0 = np.diag([1.0, 10.0]), np.array([1.0, 0.1])
    k = analyze(A, method="steepest").iterations(1e-3)
    errors = [
        trace(A, x0, np.zeros(2), n, method="steepest").relative_error[-1] for n in (k - 1, k)
    ]
    assert errors[0] > 1e-3 >= errors[1]
