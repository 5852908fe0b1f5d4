"""Conjugate momentum against its formulas, its special cases, and systems that could mislead it."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import lstsq, norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import cg

from solvers import Conjugate, Cyclic, Greedy, MaxDistance, Quantile, Shuffled, Solver, solve
from solvers.theory import analyze
from storage.problems import tomography
from tests.solvers import literal, problems, random_conjugate


def by_the_formulas(frame, choose, x, omega, momentum, count):
    """The iterate after `count` steps. It knows the solution, so it needs no sum of gains."""
    solution = lstsq(frame.A, frame.b)[0]
    root, moves, start = np.linalg.cholesky(frame.B).T, [], x
    for k in range(count):
        x = frame.step(choose(k, x), x, x, omega, 0)
        if (k + 1) % momentum.steps == 0:
            span = np.column_stack([x - start, *moves[-momentum.directions :]])
            move = span @ lstsq(root @ span, root @ (solution - start))[0]
            start = x = start + move
            moves.append(move)
    return x


@pytest.mark.first_case
@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("name", "shape", "rule"),
    [
        ("kaczmarz", "tall", Cyclic()),
        ("kaczmarz", "wide", MaxDistance()),
        ("kaczmarz", "deficient", Cyclic()),
        ("cd", "definite", MaxDistance()),
        ("cd_ls", "tall", Cyclic()),
        ("block_kaczmarz", "tall", Cyclic()),
        ("block_cd", "definite", MaxDistance()),
    ],
    ids=str,
)
def test_the_iterates_follow_the_formulas(name, shape, rule, storage):
    rng = np.random.default_rng(0)
    A = problems.matrix(shape, rng)
    b, x0 = A @ rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[1])
    arguments, sketches, B = problems.definition(name, A, rng)
    frame = literal.Framework(A, b, sketches, B, B)

    def choose(k, x):
        return np.argmax(literal.probabilities(rule, frame.losses(x), k))

    for omega, momentum in (1.0, Conjugate(3, 4)), (1.4, Conjugate(2, 5)), (0.6, Conjugate(20, 3)):
        options = {"rule": rule, "omega": omega, "gamma": momentum, "x0": x0, "rtol": 0}
        result = solve(problems.stored(A, storage), b, maxiter=31, **arguments, **options)
        assert_allclose(
            result.x, by_the_formulas(frame, choose, x0, omega, momentum, 31), atol=1e-8
        )


@pytest.mark.first_case
@pytest.mark.parametrize("method", ["kaczmarz", "cd", "rabk", "fdbk"])
def test_one_move_after_each_step_is_adaptive_momentum(method):
    A = problems.positive_definite(np.random.default_rng(0), 40)
    rule = Cyclic() if method in ("kaczmarz", "cd") else None
    options = {"method": method, "rule": rule, "rtol": 0, "maxiter": 25, "seed": 3}
    found = [solve(A, A.sum(axis=1), gamma=g, **options).x for g in (Conjugate(1, 1), "adaptive")]
    assert_allclose(*found, atol=1e-9)


def test_the_whole_residual_gives_cg_and_the_published_residuals():
    """The figures are from the README of PLSS, by Brust and Saunders."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    A = sp.kronsum(line, line, format="csr")
    b = A @ np.ones(400)

    def after(k):
        return solve(A, b, method="rabk", block_size=400, gamma=Conjugate(1, 1), rtol=0, maxiter=k)

    residuals = [after(k).residual for k in (0, 1, 2, 20)]
    assert_allclose(residuals, [9.3808, 8.5457, 10.515, 6.4755], rtol=5e-5)
    assert min(k for k in range(1, 80) if after(k).residual < 1e-6) == 73
    assert_allclose(after(30).x, A.T @ cg(A @ A.T, b, rtol=0, maxiter=30)[0], atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_with_all_moves_kept_it_ends_within_the_rank(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(20, 80, 2)
    rank, steps = int(rng.integers(5, min(m, n) + 1)), int(rng.integers(3, 20))
    A = problems.conditioned(rng, m, n, 100, rank)
    b, momentum = A @ rng.standard_normal(n), Conjugate(rank - 1, steps)
    options = {"rule": Shuffled(), "gamma": momentum, "rtol": 0, "seed": seed}
    x = solve(A, b, method="kaczmarz", maxiter=rank * steps, **options).x
    assert_allclose(x, lstsq(A, b, 1e-12)[0], atol=1e-7)


@pytest.mark.first_case
@pytest.mark.parametrize(
    "choices",
    [{"methods": ["kaczmarz"], "rules": [Shuffled()]}, {"rules": [Greedy(3), MaxDistance()]}],
    ids=["kaczmarz", "all methods"],
)
def test_no_system_blows_it_up_or_gets_a_false_status(choices):
    outcomes = [random_conjugate.audit(seed, **choices) for seed in range(250)]
    assert not [words for outcome, words in outcomes if outcome in random_conjugate.FAULTS]
    assert sum(outcome == "right" for outcome, _ in outcomes) > 100


def noisy(seed):
    rng = np.random.default_rng(seed)
    A = problems.conditioned(rng, 150, 20, 10 ** rng.uniform(0.3, 2), rng.choice([15, 20]))
    return A, A @ rng.standard_normal(20) + 10 ** rng.uniform(-9, -2) * rng.standard_normal(150)


@pytest.mark.parametrize("seed", range(6))
def test_without_a_solution_it_does_as_well_as_the_plain_method_and_says_what_to_try(seed):
    A, b = noisy(seed)
    options = {"method": "kaczmarz", "rule": Shuffled(), "seed": seed}
    plain, result = (solve(A, b, gamma=gamma, **options) for gamma in (0, "conjugate"))
    assert result.status == plain.status == "inconsistent"
    assert result.residual <= plain.residual * (1 + 1e-9)
    assert "pass damp or use cd_ls" in result.attempts[0].ending


@pytest.mark.parametrize("seed", range(8))
def test_a_tolerance_just_above_the_noise_is_met_without_a_long_wait(seed):
    A, b = noisy(seed)
    tolerance = (1.6, 2, 3, 10)[seed % 4] * norm(A @ lstsq(A, b, 1e-12)[0] - b)
    options = {"method": "kaczmarz", "rule": Shuffled(), "seed": seed, "rtol": 0, "atol": tolerance}
    plain, result = (solve(A, b, gamma=gamma, **options) for gamma in (0, "conjugate"))
    assert result.converged and result.iterations < plain.iterations + 100_000


@pytest.mark.parametrize("seed", range(8))
def test_a_run_that_has_strayed_returns_no_worse_x_than_x0_however_it_ends(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((80, 30)) * np.geomspace(1e-4, 1e4, 80)[:, None]
    b = A @ np.ones(30) + 100 * rng.standard_normal(80)
    options = {"method": "kaczmarz", "rule": Shuffled(), "gamma": "conjugate", "seed": seed}
    result = solve(A, b, maxiter=4000 * (seed + 1), **options)
    assert "strayed" in result.attempts[0].ending and result.residual <= 1.001 * norm(b)
    first = solve(A, b, **options).attempts[0].iterations
    stopped = solve(A, b, callback=lambda progress: progress.iteration >= first, **options)
    assert stopped.status == "stopped" and stopped.residual <= 1.001 * norm(b)


@pytest.mark.first_case
@pytest.mark.parametrize("method", ["kaczmarz", "cd_ls", "block_kaczmarz", "rabk", "fdbk"])
def test_damping_gives_noisy_data_a_solution(method):
    A, b = noisy(1)
    result = solve(A, b, method=method, gamma="conjugate", damp=0.05, seed=0)
    assert result.status == "least_squares" and len(result.attempts) == 1
    assert_allclose(result.x, np.linalg.solve(A.T @ A + 0.05**2 * np.eye(20), A.T @ b), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kaczmarz", "cd"])
def test_a_complex_system_gains_too(method):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((60, 8)) + 1j * rng.standard_normal((60, 8))) @ np.triu(
        np.ones((8, 8))
    )
    A = A.conj().T @ A if method == "cd" else A
    x = rng.standard_normal(8) + 1j * rng.standard_normal(8)
    plain, result = (solve(A, A @ x, method=method, gamma=g, seed=0) for g in (0, "conjugate"))
    assert result.converged and 2 * result.iterations < plain.iterations
    assert_allclose(result.x, x, atol=1e-6)


def test_the_result_names_a_momentum_that_repeats_it_and_a_solver_keeps_no_moves():
    A, options = noisy(2)[0], {"method": "kaczmarz", "rule": Shuffled(), "seed": 1}
    first, solver = (
        solve(A, A[:, 0], gamma="conjugate", **options),
        Solver(A, gamma="conjugate", **options),
    )
    solver.solve(A[:, 1])
    assert first.gamma.directions == 20 and first.gamma.steps > 1
    assert_array_equal(solve(A, A[:, 0], gamma=first.gamma, trace=True, **options).x, first.x)
    assert_array_equal(solver.solve(A[:, 0]).x, first.x)


def test_the_search_counts_as_work_and_its_moves_as_memory(tmp_path):
    A = np.random.default_rng(0).standard_normal((400, 300))
    options = {"method": "kaczmarz", "rule": Shuffled(), "rtol": 0, "maxiter": 1000, "seed": 0}
    plain, searched = (solve(A, A[:, 0], gamma=g, **options).work for g in (0, Conjugate(8, 10)))
    products = sum(min(earlier, 8) for earlier in range(100))
    assert 2 * 300 * products < searched - plain < 2 * 300 * (products + 100 * 6)
    with pytest.raises(ValueError, match=r"raise memory, or use gamma=Conjugate\(directions=7\)"):
        solve(A, A[:, 0], gamma="conjugate", memory=8 * 300 * 10, **options)
    small = solve(A, A[:, 0], gamma=Conjugate(7), memory=8 * 300 * 10, **options)
    np.save(tmp_path / "A.npy", A)
    mapped = solve(
        np.load(tmp_path / "A.npy", mmap_mode="r"), A[:, 0], gamma=Conjugate(7), **options
    )
    assert_allclose(mapped.x, small.x, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"G": "jacobi"}, "takes no G with gamma='conjugate'"),
        ({"rule": Quantile()}, "outliers leave none"),
        ({"bounds": (0, 1)}, "neither momentum nor G with bounds"),
        ({"l1": 1.0}, "takes no gamma='conjugate' with l1"),
        ({"sweeps": 3}, "needs damp"),
        ({"method": "cg_ls"}, "does not support gamma='conjugate'"),
        ({"method": "extended_kaczmarz"}, "does not support gamma='conjugate'"),
    ],
)
def test_what_it_cannot_serve_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(np.eye(3), np.ones(3), **{"method": "kaczmarz", "gamma": "conjugate", **options})


@pytest.mark.parametrize(
    "arguments", [{"directions": 0}, {"steps": 0}, {"steps": 2.5}, {"steps": 10**19}]
)
def test_its_parameters_are_checked(arguments):
    with pytest.raises((ValueError, TypeError), match=next(iter(arguments))):
        Conjugate(**arguments)


def test_the_bounds_without_momentum_hold_for_it():
    rng = np.random.default_rng(0)
    A, x = problems.conditioned(rng, 60, 30, 5), rng.standard_normal(30)
    setting = {"method": "kaczmarz", "rule": Greedy(2), "omega": 1.3}
    analysis = analyze(A, gamma="conjugate", **setting)
    options = {"gamma": Conjugate(2, 5), "rtol": 0, "maxiter": 200, "x_star": x, "trace": True}
    traces = [solve(A, A @ x, seed=seed, **setting, **options).trace for seed in range(20)]
    measured = np.sqrt(np.mean([trace.relative_error**2 for trace in traces], axis=0))
    assert (measured <= analysis.bounds(traces[0].iteration, 0 * x, x).relative_error + 1e-12).all()
    assert analysis.rate() == analyze(A, **setting).rate()
    with pytest.raises(ValueError, match="takes no G"):
        analyze(A, gamma="conjugate", G="jacobi", **setting)


@pytest.mark.slow
def test_auto_uses_it_for_damped_tomography_but_not_with_bounds():
    problem = tomography(64, 90)
    A, b = problem["A"], problem["A"] @ problem["x_true"].ravel()
    options = {"damp": 4.0, "rtol": 1e-7, "memory": 2**23}
    result = solve(A, b, seed=0, **options)
    assert (result.method, result.gamma) == ("kaczmarz", Conjugate(5, len(b)))
    assert norm(A.T @ (A @ result.x - b) + 16 * result.x) <= 1e-7 * norm(A.T @ b)
    assert solve(A, b, bounds=(0, None), seed=0, **options).gamma == 0
