"""Damped and bounded problems, against `lstsq`, `nnls` and `lsq_linear` on the stacked system."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import lsqr

from solvers import (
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
    solve,
)
from solvers.registry import METHODS
from tests.solvers import problems

DAMP = 0.7
storages = pytest.mark.parametrize(
    "storage", ["dense", pytest.param("sparse", marks=pytest.mark.slow)]
)
shapes = pytest.mark.parametrize("shape", ["tall", "wide", "deficient"])


def case(shape, storage="dense", *, is_complex=False):
    rng = np.random.default_rng(4)
    A = problems.matrix(shape, rng)
    b, x0 = rng.standard_normal(len(A)), rng.standard_normal(A.shape[1])
    if is_complex:
        A, b = A * np.exp(1j * rng.uniform(0, 6, A.shape)), b + 1j * b[::-1]
    return A, problems.stored(A, storage), b, x0


def stacked(A, b, x0, damp=DAMP, *, real_x=False):
    if real_x and np.iscomplexobj(A):
        A, b = np.vstack([A.real, A.imag]), np.append(b.real, b.imag)
    return np.vstack([A, damp * np.eye(A.shape[1])]), np.append(b, damp * x0)


def assert_optimal(result, A, b, x0, damp=DAMP):
    expected = np.linalg.lstsq(*stacked(A, b, x0, damp))[0]
    assert result.status == "least_squares"
    assert norm(result.x - expected) <= 1e-7 * norm(expected)
    assert result.residual == pytest.approx(norm(A @ result.x - b), rel=1e-9, abs=1e-13 * norm(b))
    if result.error_estimate is not None:  # The allowance is for the error of `lstsq` itself.
        assert norm(result.x - expected) <= (3 * result.error_estimate + 1e-11) * norm(expected)


@pytest.mark.first_case
@storages
@shapes
@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].takes_damp])
def test_every_method_reaches_the_optimum(method, shape, storage):
    A, given, b, x0 = case(shape, storage)
    assert_optimal(solve(given, b, method=method, damp=DAMP, x0=x0, seed=0), A, b, x0)


def test_damp_and_x0_mean_what_they_do_in_lsqr():
    A, _, b, x0 = case("wide")
    theirs = lsqr(A, b, damp=2, atol=1e-14, btol=1e-14, x0=x0)[0]
    assert_allclose(solve(A, b, damp=2, x0=x0).x, theirs, atol=1e-10)


RULES = [
    Uniform(),
    Greedy(3),
    MaxDistance(),
    Capped(),
    Capped(0.3, 2, 4),
    BaiWu(),
    Cyclic(),
    Shuffled(),
    RowNorm(),
    AdaptiveGreedy(),
    Weighted(np.arange(45) + 20),
    Custom(lambda losses, u, k: losses.argmax(), 4),
]


@pytest.mark.slow
@storages
def test_kaczmarz_under_every_rule_and_with_momentum(storage):
    A, given, b, x0 = case("tall", storage)
    momenta = [{"rule": Greedy(3), "gamma": gamma} for gamma in (0.3, "adaptive")]
    for options in [
        *({"rule": rule} for rule in RULES),
        *momenta,
        {"rule": Capped(), "gamma": 0.2},
    ]:
        result = solve(given, b, method="kaczmarz", damp=DAMP, x0=x0, seed=0, **options)
        assert_optimal(result, A, b, x0)


@pytest.mark.slow
def test_a_very_sparse_gram_matrix_and_lazy_momentum():
    A = sp.eye_array(400, 401, format="csr") + sp.eye_array(400, 401, k=1)
    b = np.cos(np.arange(400))
    for options in ({"rule": MaxDistance()}, {"rule": Uniform(), "gamma": 0.2}):
        result = solve(A, b, method="kaczmarz", damp=DAMP, seed=0, **options)
        assert_optimal(result, A.toarray(), b, np.zeros(401))


@pytest.mark.first_case
@storages
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.2, 0.5)])
def test_the_iterates_are_hildreths(storage, bounds):
    A, given, b, x0 = case("tall", storage)
    z, y = x0.copy(), np.zeros(len(b))
    for k in range(100):
        a = A[i := k % len(b)]
        t = 0.9 * (b[i] - a @ np.clip(z, *bounds) - DAMP**2 * y[i]) / (a @ a + DAMP**2)
        z += t * a
        y[i] += t
    options = {"rule": Cyclic(), "omega": 0.9, "rtol": 0, "maxiter": 100}
    box = bounds if np.isfinite(bounds[0]) else None
    result = solve(given, b, method="kaczmarz", damp=DAMP, x0=x0, bounds=box, **options)
    assert_allclose(result.x, np.clip(z, *bounds), atol=1e-12)


@pytest.mark.first_case
@storages
@pytest.mark.parametrize("size", [(900, 12), (12, 900), (40, 40)])
@pytest.mark.parametrize("G", ["sketch", "normal", "columns"])
def test_the_named_preconditioners(G, size, storage):
    rng = np.random.default_rng(0)
    A, b = problems.conditioned(rng, *size, 1e6), rng.standard_normal(size[0])
    x0 = rng.standard_normal(size[1])
    result = solve(problems.stored(A, storage), b, method="cg_ls", G=G, damp=1e-3, x0=x0, seed=0)
    assert_optimal(result, A, b, x0, 1e-3)
    assert result.preconditioner == ("normal" if (G, size) == ("sketch", (40, 40)) else G)


@pytest.mark.first_case
@storages
@shapes
@pytest.mark.parametrize("method", ["auto", "kaczmarz", "cg_ls", "direct"])
def test_complex_systems(method, shape, storage):
    A, given, b, x0 = case(shape, storage, is_complex=True)
    assert_optimal(solve(given, b, method=method, damp=DAMP, x0=1j * x0, seed=0), A, b, 1j * x0)


@given(
    st.integers(1, 60),
    st.integers(1, 60),
    st.sampled_from([1, 1e3, 1e12]),
    st.floats(-4, 3),
    st.integers(-80, 80),
    st.sampled_from(["auto", "direct", "cg_ls"]),
)
def test_any_shape_condition_damping_and_scale(m, n, condition, log_damp, exponent, method):
    rng, scale, damp = np.random.default_rng([m, n]), 10.0**exponent, 10**log_damp
    A, b = problems.conditioned(rng, m, n, condition), rng.standard_normal(m)
    result = solve(scale * A, scale * b, method=method, damp=scale * damp, seed=0)
    U, values, Vt = np.linalg.svd(A, full_matrices=False)
    expected = Vt.T @ (values / (values**2 + damp**2) * (b @ U))
    assert result.status == "least_squares" and norm(result.x - expected) <= 1e-6 * norm(expected)


@storages
@shapes
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "kaczmarz"}, {"rule": Shuffled()}], ids=str)
def test_bounds_give_the_constrained_minimiser(options, is_complex, shape, storage):
    A, given, b, x0 = case(shape, storage, is_complex=is_complex)
    lower = np.where(np.arange(x0.size) % 3, -0.1, -np.inf)
    result = solve(given, b, damp=DAMP, x0=x0, bounds=(lower, 0.3), seed=0, **options)
    expected = lsq_linear(*stacked(A, b, x0, real_x=True), (lower, 0.3), tol=1e-15).x
    assert result.status == "least_squares" and result.x.dtype == float
    assert_allclose(result.x, expected, atol=1e-6)
    assert (result.x >= lower).all() and 0 < (result.x > 0.3 - 1e-15).sum() < x0.size


@pytest.mark.parametrize("method", ["auto", "kaczmarz", "cg_ls", "direct"])
def test_a_start_that_is_optimal_already(method):
    A, b = np.array([[1.0, 2], [1, 2]]), np.array([1.0, -1])
    result = solve(A, b, method=method, damp=1, seed=0)
    assert result.status == "least_squares" and norm(result.x) < 1e-14
    assert solve(A, 0 * b, method=method, damp=1).converged
    assert solve(0 * A, b, method=method, damp=1, x0=[3, 4]).x == pytest.approx([3, 4])


@pytest.mark.parametrize("method", ["auto", "kaczmarz"])
def test_bounds_that_hold_everything(method):
    for bounds, expected in [((0, None), [0, 0]), ((2, 2), [2, 2]), (([1, -9], [1, 9]), [1, -0.5])]:
        result = solve(np.eye(2), [-1, -1], method=method, damp=1, bounds=bounds, seed=0)
        assert result.status == "least_squares" and result.x == pytest.approx(expected)


def test_bounds_make_x_real_without_damping_too():
    A, _, _, x = case("tall", is_complex=True)
    assert_allclose(solve(A, A @ abs(x), bounds=(0, None), seed=0).x, abs(x), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("scan", ["b1", "b2"])
@pytest.mark.parametrize(("method", "share"), [("kaczmarz", 0.1), ("auto", 0.1), ("auto", 1e-4)])
def test_magnetic_particle_scans(data, scan, method, share):
    def read(name):
        with h5py.File(data(f"measured/mpi_{name}.mat")) as file:
            (values,) = (array[()] for array in file.values())
        return (values["real"] + 1j * values["imag"]).T

    A, b, x0 = read("S"), read(scan).ravel(), np.zeros(64)
    damp = share * norm(A) / 8
    assert_optimal(solve(A, b, method=method, damp=damp, seed=0), A, b, x0, damp)
    result = solve(A, b, method=method, damp=damp, bounds=(0, None), seed=0)
    expected = nnls(*stacked(A, b, x0, damp, real_x=True))[0]
    assert result.status == "least_squares" and norm(result.x - expected) <= 1e-7 * norm(expected)


@pytest.mark.parametrize("method", ["kaczmarz", "cg_ls", "direct"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_traces_callbacks_and_averages_are_of_the_callers_system(method, shape):
    A, _, b, x0 = case(shape)
    best, seen = np.linalg.lstsq(*stacked(A, b, x0))[0], []
    options = {"x_star": best, "error_tol": 1e-3, "trace": "full", "cesaro": True, "seed": 0}
    result = solve(A, b, method=method, damp=DAMP, x0=x0, **options)
    assert result.status == "accurate" and result.x_average.shape == x0.shape
    assert result.trace.residual[[0, -1]] == pytest.approx(
        [norm(A @ x - b) for x in (x0, result.x)]
    )
    assert result.trace.euclidean_error[-1] == pytest.approx(
        norm(result.x - best) / norm(x0 - best), abs=1e-14
    )
    solve(A, b, method=method, damp=DAMP, callback=seen.append)
    assert seen[-1].residual == pytest.approx(norm(A @ seen[-1].x - b))


@pytest.mark.parametrize(
    "options", [{"method": "kaczmarz"}, {"method": "cg_ls"}, {"G": "sketch"}], ids=str
)
def test_A_is_not_copied(options):
    A = np.random.default_rng(0).standard_normal((20_000, 100))
    solve(A[:3000], A[:3000, 0], damp=30, **options)
    tracemalloc.start()
    result = solve(A, A[:, 0], damp=30, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.solved and peak < A.nbytes / 2


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, 135),
        ({"damp": 0.1}, 135),
        ({"block_size": 10}, 15),
        ({"method": "rabk", "block_size": 9}, 15),
        ({"method": "cd_ls"}, 66),
        ({"method": "cg_ls"}, 3),
    ],
    ids=str,
)
def test_sweeps(options, steps):
    A, _, b, _ = case("tall")
    A[3] = 0  # As a ray that misses the image, which must not end the run.
    result = solve(A, b, sweeps=3, seed=0, **options)
    assert (result.status, result.solved, result.iterations) == ("swept", True, steps)
    named = {**options, "method": result.method, "rule": result.rule}
    assert_allclose(result.x, solve(A, b, rtol=0, maxiter=steps, seed=0, **named).x, atol=1e-13)


@pytest.mark.first_case
@pytest.mark.parametrize("damp", [0, 0.05])
def test_stopping_at_the_noise_level(damp):
    rng = np.random.default_rng(0)
    A = problems.conditioned(rng, 200, 200, 1e6) * 20
    x, noise = A.T @ rng.standard_normal(200), rng.standard_normal(200) / 5
    level = 1.3 * norm(noise)
    result = solve(A, A @ x + noise, sweeps=1000, atol=level, damp=damp, omega=0.3, seed=0)
    assert (
        result.converged and 0.8 * level < result.residual <= level and result.iterations < 20_000
    )
    assert norm(result.x - x) < 0.2 * norm(x) < norm(np.linalg.solve(A, A @ x + noise) - x)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"damp": damp}, "damp is") for damp in (-1, np.nan, np.inf, 1e-200, "1")),
        ({"damp": 1, "method": "cg"}, "does not support damp"),
        ({"damp": 1, "method": "greedy_block"}, "does not support damp"),
        ({"damp": 1, "method": "kaczmarz", "G": "jacobi"}, "change the norm"),
        ({"damp": 1, "rule": Quantile()}, "no outliers"),
        ({"damp": 1, "bounds": (0, 1), "method": "cg_ls"}, "does not support bounds"),
        ({"damp": 1, "bounds": (0, 1), "gamma": 0.1}, "neither momentum"),
        ({"bounds": (0, 1), "x0": [1j, 0]}, "makes x real"),
        ({"sweeps": 0}, "sweeps is 0"),
        ({"sweeps": 2, "maxiter": 2}, "only one"),
        ({"sweeps": 2, "method": "direct"}, "sweeps cannot stop early.*leave out sweeps"),
    ],
    ids=str,
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        solve(np.eye(2), [1, 2], **options)
