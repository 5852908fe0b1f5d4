"""Many rows are screened in float32. The choices must still be those of double precision."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solvers import Capped, MaxDistance, solve
from solvers._kernels import screen
from solvers._methods.sampled.assembly import SampledEngine
from tests.solvers import literal
from tests.solvers.test_fast_paths import plain
from tests.solvers.test_sampling import assert_distributed, counts

M = 1101
KINDS = ["dense", "sparse", "one_hot"]


def system(kind, n=24):
    """Ill-conditioned enough to need thousands of steps, with rows of unequal length."""
    rng = np.random.default_rng(0)
    if kind == "one_hot":
        A = (rng.random((M, 4 * n)) < np.geomspace(0.3, 0.003, 4 * n)) | np.eye(
            M, 4 * n, dtype=bool
        )
        A[:, 0] = True
    else:
        A = rng.standard_normal((M, n)) * np.geomspace(1, 0.02, n) * rng.uniform(0.1, 9, (M, 1))
    if kind == "sparse":
        A = np.hstack([A * (rng.random(A.shape) < 0.3), A[:, :1], np.zeros((M, n))])
    A = A.astype(float)
    return A, A if kind == "dense" else sp.csr_array(A), A @ rng.standard_normal(A.shape[1])


@pytest.fixture(autouse=True)
def engines(monkeypatch):
    """The engine of each solve in a test, all of which must have a screen unless it clears them."""
    found, start = [], SampledEngine.__init__
    monkeypatch.setattr(SampledEngine, "__init__", lambda *a: (start(*a), found.append(a[0]))[0])
    yield found
    assert all(isinstance(engine.process.sampler, screen.Screen) for engine in found)


@pytest.mark.first_case
@pytest.mark.parametrize("gamma", [0, 0.4])
@pytest.mark.parametrize("kind", KINDS)
def test_max_distance_makes_the_literal_choices_in_any_memory(kind, gamma):
    A, stored, b = system(kind)
    expected = plain(A, b, 400, gamma, "kaczmarz", greedy=True)
    options = {"method": "kaczmarz", "rule": MaxDistance(), "gamma": gamma, "rtol": 0}
    for memory in (2**30, 600_000):
        x = solve(stored, b, maxiter=400, memory=memory, **options).x
        assert_allclose(x, expected, rtol=0, atol=1e-11)


@pytest.mark.first_case
@pytest.mark.parametrize("rule", [Capped(0.0), Capped(0.5), Capped(1.0)], ids=repr)
def test_capped_frequencies(rule):
    distances = np.random.default_rng(0).permutation(np.linspace(1, 3, M))
    tally = counts(rule, 100_000, distances=distances, lengths=np.linspace(1, 2, M))
    assert_distributed(tally, literal.probabilities(rule, distances**2))


@pytest.mark.parametrize("rule", [MaxDistance(), Capped(0.0)], ids=repr)
def test_ties_in_float32_are_settled_exactly(rule):
    distances = 1 + 1e-10 * np.random.default_rng(0).permutation(M)
    tally = counts(rule, 50, distances=distances, lengths=np.linspace(1, 2, M))
    assert tally[distances.argmax()] == 50


def test_the_capped_threshold_is_settled_exactly():
    losses = np.append(np.linspace(1, 9, M - 2), [0, 0])
    threshold = (losses.sum() + 9 * M) / (2 * M - 2)  # With two more losses at it, and θ = 1/2.
    losses[-2:] = threshold * (1 + 1e-10), threshold * (1 - 1e-10)
    tally = counts(Capped(), 8000, distances=np.sqrt(losses), lengths=np.ones(M), omega=1e-15)
    assert tally[-2] > 0
    assert tally[-1] == 0


@pytest.mark.first_case
@pytest.mark.parametrize("gamma", [0, 0.4])
@pytest.mark.parametrize("kind", KINDS)
def test_the_copy_keeps_to_its_error_bound(engines, kind, gamma):
    A, stored, b = system(kind)
    options = {"method": "kaczmarz", "rule": Capped(), "gamma": gamma, "rtol": 0, "seed": 0}
    for steps in (1, 30, 100, 300, 700):
        solve(stored, b, maxiter=steps, **options)
        engine = engines[-1]
        copy, state = engine.process.sampler.residual[:M], engine.process.sampler.state
        exact = (A @ engine.correction() + engine.offsets) / state[screen.SCALE]
        lengths = np.linalg.norm(A, axis=1)
        assert 0 < np.abs((copy - exact) / lengths).max() <= state[screen.ERROR]


@pytest.mark.parametrize("rule", [MaxDistance(), Capped()], ids=repr)
def test_every_way_to_end(rule):
    A, _, b = system("dense")
    options = {"method": "kaczmarz", "rule": rule, "seed": 0}
    for size in (1e-200, 1, 1e200):
        result = solve(A, size * b, rtol=1e-12, **options)
        assert result.status == "converged"
        assert_allclose(result.x / size, np.linalg.lstsq(A, b)[0], atol=1e-8)
    assert solve(A, b, rtol=0, **options).status == "precision_floor"
    assert solve(A, b + np.cos(np.arange(M)), **options).status == "inconsistent"
    assert solve(A, b, gamma=1.5, **options).status == "diverged"
    ones = np.ones((M, 1))  # One step solves it exactly, and all later losses are 0.
    assert solve(ones, ones[:, 0], rtol=0, maxiter=9, **options).x == [1.0]


def test_batches_change_no_bit():
    A, _, b = system("dense")
    options = {"method": "kaczmarz", "rule": Capped(), "gamma": 0.3, "seed": 0}
    traced = solve(A, b, trace=True, cesaro=True, **options)
    assert np.array_equal(traced.x, solve(A, b, **options).x)


@pytest.mark.parametrize("length", [0, 1e-30, 1e30])
def test_a_row_beyond_float32_keeps_the_residual_in_float64(engines, length):
    A, _, b = system("dense")
    A[7], b[7] = length * A[7], length * b[7]
    x = solve(A, b, method="kaczmarz", rule=MaxDistance(), rtol=0, maxiter=20_000).x
    assert_allclose(x, np.linalg.lstsq(A[8:], b[8:])[0], atol=1e-8)
    assert not isinstance(engines.pop().process.sampler, screen.Screen)
