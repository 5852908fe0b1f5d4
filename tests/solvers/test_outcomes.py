"""Statuses, stopping, traces and callbacks."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import lstsq, norm
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg

from solvers import AdaptiveGreedy, Capped, Greedy, MaxDistance, Uniform, solve
from solvers.registry import CHECKPOINTS, METHODS
from tests.solvers import problems


def system(method="kaczmarz", m=300, n=30, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    A = A.T @ A if problems.is_for_square(method) else A
    return A, A @ rng.standard_normal(n)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_meets_the_awkward_cases(method):
    A, b = system(method)
    zero = solve(A, 0 * b, method=method)
    assert (zero.status, zero.iterations, zero.x.any()) == ("converged", 0, False)
    solution = lstsq(A, b)[0]
    assert solve(A, b, method=method, x0=solution).iterations == 0
    assert solve(A, b, method=method, rtol=0, maxiter=7, seed=0).iterations == 7
    floor = solve(A, b, method=method, rtol=1e-25, seed=0)
    assert floor.status == ("precision_floor" if floor.residual else "converged")
    assert floor.residual < 1e-14 * norm(b)
    assert floor.iterations <= 4 * solve(A, b, method=method, seed=0).iterations + 300
    homogeneous = solve(A, 0 * b, method=method, x0=solution, seed=0)
    assert homogeneous.converged
    assert not homogeneous.x.any()
    for scale_A, scale_b in [(1e100, 1e100), (1e-100, 1e-100), (1e100, 1e-100), (1e-100, 1e100)]:
        result = solve(A * scale_A, b * scale_b, method=method, seed=0)
        assert result.converged
        assert_allclose(result.x * (scale_A / scale_b), solution, atol=1e-8)


@pytest.mark.first_case
@pytest.mark.parametrize("scale", [1e100, 1e-100])
@pytest.mark.parametrize("method", ["kaczmarz", "cd", "cd_ls", "block_kaczmarz", "block_cd"])
def test_extreme_scales_with_G_or_adaptive_momentum(method, scale):
    A, b = system(method)
    for options in [{"G": scale * np.arange(1, 31)}, {"gamma": "adaptive"}, {"rule": Capped()}]:
        options = {"rule": Greedy(2), **options}
        result = solve(A * scale, b * scale, method=method, seed=0, **options)
        assert_allclose(result.x, lstsq(A, b)[0], atol=1e-8)


@pytest.mark.parametrize("noise", [1, 1e-7])
@pytest.mark.parametrize("shape", ["tall", "deficient"])
@pytest.mark.parametrize("method", [m for m in METHODS if not problems.is_for_square(m)])
def test_a_system_without_a_solution(method, shape, noise):
    rng = np.random.default_rng(1)
    A = problems.matrix(shape, rng)
    b = A @ rng.standard_normal(A.shape[1]) + noise * rng.standard_normal(len(A)) * A.any(axis=1)
    result, best = solve(A, b, method=method, seed=0), lstsq(A, b)[0]
    assert result.residual == pytest.approx(norm(A @ result.x - b))
    if not METHODS[method].finds_least_squares:
        assert result.status == "inconsistent"
        return
    assert result.status == "least_squares"
    assert result.residual == pytest.approx(norm(A @ best - b), rel=1e-7)
    if method != "cd_ls":
        assert_allclose(result.x, best, atol=1e-7)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_zero_rows(storage):
    A, b = system()
    A[[0, 17]] = b[[0, 17]] = 0
    A = problems.stored(A, storage)
    for rule in (Uniform(), Greedy(5), MaxDistance(), Capped()):
        assert solve(A, b, method="kaczmarz", rule=rule, seed=0).converged
    b[17] = 1
    assert solve(A, b, method="kaczmarz", seed=0).status == "inconsistent"
    assert solve(A, b, seed=0).status == "least_squares"
    assert solve(0 * A, b, method="kaczmarz").status == "inconsistent"
    assert solve(0 * A, b).status == "least_squares"


@pytest.mark.parametrize("method", ["kaczmarz", "cd_ls", "extended_kaczmarz"])
def test_an_ill_conditioned_system_is_not_taken_for_anything_else(method):
    A = np.array([[1, 1], [1, 1 + 1e-6], [1, 1 - 1e-6]])
    result = solve(A, A @ [1, -1], method=method, rtol=1e-3, maxiter=300_000, seed=0)
    assert result.status == "maxiter"


def test_a_growing_residual_is_not_divergence_if_the_rows_differ_in_length():
    A = np.array([[1e-8, 1e-8], [1e8, 0]])
    assert solve(A, [1e-8, 0], method="kaczmarz", rule=Uniform(), atol=1e-15, seed=0).converged


@pytest.mark.parametrize("tuning", [{}, {"rule": Greedy(2)}], ids=["untuned", "tuned"])
def test_auto_changes_course(tuning):
    rng = np.random.default_rng(0)
    indefinite = problems.positive_definite(rng, 30)
    indefinite[0, 1] = indefinite[1, 0] = 25
    assert np.linalg.eigvalsh(indefinite)[0] < 0
    b = rng.standard_normal(30)
    assert_allclose(solve(indefinite, b, seed=0, **tuning).x, lstsq(indefinite, b)[0], atol=1e-7)
    laplacian = 2 * np.eye(30) - np.roll(np.eye(30), 1, 0) - np.roll(np.eye(30), -1, 0)
    singular = solve(laplacian, b, seed=0, **tuning)
    assert singular.status == "least_squares"
    assert_allclose(singular.x, lstsq(laplacian, b)[0], atol=1e-6)
    assert solve([[1, 2], [2, 1]], [1, -1], seed=0, **tuning).converged
    assert solve([[1, -1], [-1, 1]], [1, 1], seed=0, **tuning).status == "least_squares"


@pytest.mark.parametrize("gap", [1e-3, 1e-7, 1e-9])
@pytest.mark.parametrize("seed", range(4))
def test_running_off_along_the_null_space_is_not_the_precision_floor(gap, seed):
    rng = np.random.default_rng(seed)
    differences = np.diff(np.eye(30), axis=0)
    A = differences.T * rng.uniform(0.5, 2, 29) @ differences
    b = A @ rng.standard_normal(30) + gap
    result = solve(A, b)
    assert result.status == "least_squares"
    assert_allclose(result.x, lstsq(A, b, 1e-12)[0], atol=1e-6)


@given(
    st.integers(1, 25), st.integers(1, 25), st.integers(1, 25), st.booleans(), st.integers(0, 99)
)
def test_auto_agrees_with_the_pseudo_inverse(m, n, rank, consistent, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    b = A @ rng.standard_normal(n) if consistent else rng.standard_normal(m)
    result, best = solve(A, b, seed=seed), lstsq(A, b, 1e-11)[0]
    solvable = consistent or m == min(m, n, rank)
    assert result.status == ("converged" if solvable else "least_squares")
    assert norm(result.x - best) <= 1e-5 * norm(best)


@pytest.mark.parametrize("G", [None, np.linspace(1, 2, 30)], ids=["plain", "preconditioned"])
def test_cg_follows_scipy(G):
    A, b = system("cg")
    theirs = []
    M = None if G is None else np.diag(1 / G)
    cg(A, b, M=M, rtol=1e-12, callback=lambda x: theirs.append(x.copy()))
    for k, x in enumerate(theirs, start=1):
        assert_allclose(solve(A, b, method="cg", G=G, rtol=0, maxiter=k).x, x, atol=1e-11)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("method", "rule", "m"),
    [
        ("kaczmarz", Uniform(), 300),
        ("kaczmarz", Greedy(5), 20_000),
        ("kaczmarz", MaxDistance(), 300),
        ("cd", Greedy(5), 40),
        ("cd_ls", Uniform(), 60),
    ],
)
def test_a_run_stops_soon_after_it_meets_the_tolerance(method, rule, m):
    lateness = []
    for seed in range(8):
        A, b = system(method, m, seed=seed)
        options = {"method": method, "rule": rule, "seed": seed}
        stopped = first = solve(A, b, **options).iterations
        for k in np.linspace(0.999 * stopped, 0.85 * stopped, 30).astype(int):
            if solve(A, b, rtol=0, maxiter=k, **options).residual <= 1e-10 * norm(b):
                first = k
        lateness.append(stopped / first - 1)
    assert np.mean(lateness) < 0.03


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("kaczmarz", {"rule": Greedy(3), "gamma": 0.3}),
        ("kaczmarz", {"rule": AdaptiveGreedy(), "gamma": "adaptive"}),
        ("kaczmarz", {"rule": Capped()}),
        ("cd", {"rule": Greedy(3), "gamma": 0.3}),
        ("steepest", {}),
        ("auto", {}),
    ],
)
def test_watching_a_run_does_not_change_its_bits(method, options):
    A, b = system(method, m=33)
    plain = solve(A, b, method=method, seed=5, **options)
    seen = []

    def callback(progress):
        seen.append(progress.iteration)
        assert progress.residual == pytest.approx(norm(A @ progress.x - b))
        progress.x[:] = np.nan

    watched = solve(
        A, b, method=method, seed=5, trace=True, cesaro=True, callback=callback, **options
    )
    assert np.array_equal(watched.x, plain.x)
    assert watched.iterations == plain.iterations == seen[-1]


@pytest.mark.parametrize("steps", [0, 1, 126, 127, 128, 129, 256, 1000, 54_321])
def test_checkpoints_are_bounded_and_even(steps):
    A, b = system(m=31)
    options = {"method": "kaczmarz", "rule": Uniform(), "rtol": 0, "seed": 0, "cesaro": True}
    result = solve(A, b, maxiter=steps, trace=True, **options)
    trace = result.trace
    assert min(steps + 1, CHECKPOINTS // 2) <= len(trace.iteration) <= CHECKPOINTS
    assert (trace.iteration[0], trace.iteration[-1]) == (0, steps)
    assert len(set(np.diff(trace.iteration[:-1]))) <= 1
    assert (np.diff(trace.time) >= 0).all()
    assert (trace.residual[-1], trace.time[-1]) == (result.residual, result.solve_time)
    middle = len(trace.iteration) // 2
    shorter = solve(A, b, maxiter=trace.iteration[middle], **options)
    assert trace.residual[middle] == pytest.approx(shorter.residual)
    assert trace.cesaro_residual[middle] == pytest.approx(norm(A @ shorter.x_average - b))


@pytest.mark.slow
def test_a_trace_too_large_to_keep_its_iterates_is_the_same():
    A, b = sp.eye_array(20_000, format="csr"), np.ones(20_000)
    options = {"method": "kaczmarz", "rule": Uniform(), "trace": True, "x_star": b, "seed": 0}
    kept, eager = (solve(A, b, maxiter=50_000, memory=size, **options).trace for size in (2**30, 0))
    assert np.array_equal(kept.relative_error, eager.relative_error)
    assert np.array_equal(kept.iteration, eager.iteration)


def test_limits_end_an_endless_run():
    A, b = system()
    endless = {"method": "kaczmarz", "rule": Uniform(), "rtol": 0, "maxiter": 10**15}
    b += 1
    assert solve(A, b, time_limit=0.01, **endless).status == "time_limit"
    stopped = solve(A, b, callback=lambda progress: progress.iteration > 10_000, **endless)
    assert stopped.status == "stopped"
    assert stopped.residual == pytest.approx(norm(A @ stopped.x - b), rel=1e-14)
