"""`time_limit` and `memory` hold. The clock here is a false one, so that no test is timed."""

import gc
import itertools
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

from benchmarks.limit_families import FAMILIES, calls, dummies, system
from solvers import Solver, solve
from tests.solvers import random_sparse, random_systems
from tests.solvers.problems import conditioned, laplacian, peak_of

SPARSE = [name for name in FAMILIES if name not in ("slow operator", "dense, half rank")]
pytestmark = pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")


@pytest.mark.first_case
@pytest.mark.parametrize("family", [*SPARSE, "dense, half rank"])
def test_every_family_keeps_to_the_memory(family):
    A, b = system(family, 4000)

    def attempt(**arguments):
        with suppress(ValueError):
            solve(A, b, seed=0, maxiter=300, **arguments)

    for arguments, memory in itertools.product(calls(family).values(), (2**22, 2**20)):
        attempt(memory=memory, **arguments)  # This compiles what the call needs.
        _, peak = peak_of(lambda: attempt(memory=memory, **arguments))  # noqa: B023
        assert peak < 2 * memory + 80 * sum(A.shape), (arguments, memory)


@pytest.mark.first_case
@pytest.mark.parametrize("family", SPARSE)
def test_a_solver_that_ran_out_of_time_anywhere_gives_its_answer_later(family, monkeypatch):
    A, b = system(family, 1500)
    for arguments in calls(family).values():
        solver, endings = Solver(A, seed=0, **arguments), set()
        with monkeypatch.context() as patch:
            patch.setattr(time, "perf_counter", itertools.count(time.perf_counter()).__next__)
            for readings in (0, 2, 3, 5, 8):  # Each look at the clock takes a second.
                late = solver.solve(b, time_limit=readings, maxiter=100)
                assert late.residual == pytest.approx(norm(A @ late.x - b), rel=1e-3, abs=1e-4)
                endings.add(late.status)
        fresh = Solver(A, seed=0, **arguments).solve(b, maxiter=100)
        assert "time_limit" in endings and solver.solve(b, maxiter=100).solved >= fresh.solved


@pytest.mark.parametrize(
    "options", [{}, {"trace": True}, {"damp": 1e-7}, {"bounds": (0, None)}, {"method": "cg_ls"}]
)
@pytest.mark.parametrize("limit", [25, 60, 150, 300])
def test_few_products_of_an_operator_begin_after_the_limit(options, limit, monkeypatch):
    M, clock = conditioned(np.random.default_rng(0), 200, 200, 1e8), [0.0]

    def slowly(matrix):
        def times(vector):
            clock[0] += 1
            return matrix @ vector

        return times

    A = LinearOperator(M.shape, slowly(M), slowly(M.T), dtype=float)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    solve(A, np.ones(200), time_limit=limit, **options)
    assert clock[0] <= limit + 12


@pytest.mark.parametrize("method", ["direct", "cg_ls"])
def test_the_clock_is_read_between_many_right_sides(method, monkeypatch):
    rng = np.random.default_rng(0)
    solver, B = Solver(rng.standard_normal((900, 900)), method=method), rng.random((900, 3000))
    solver.solve(B[:, 0], maxiter=1)
    B[:, -1] = 0
    monkeypatch.setattr(time, "perf_counter", itertools.count(0, 0.1).__next__)
    columns = solver.solve(B, time_limit=1).columns
    assert columns[0].iterations and columns[-1].converged
    assert (columns[-2].status, columns[-2].iterations) == ("time_limit", 0)


@pytest.mark.parametrize(
    "family", ["arrow", "bordered grid", "Markov chain", "fit with a constraint"]
)
def test_dense_rows_and_columns_fill_nothing(family):
    A, _ = system(family, 20_000)
    b = A @ (x := np.cos(np.arange(A.shape[1])))
    result = solve(A, b, method="direct", memory=10**8)
    assert result.solved and norm(result.x - x) < 1e-6 * norm(x)
    assert result.work < 2000 * A.nnz


@pytest.mark.first_case
@pytest.mark.parametrize("seed", range(40))
def test_a_design_with_many_null_vectors_gets_the_shortest_fit(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(30, 60)
    cells = [
        np.repeat(np.arange(4 * groups), 3),
        np.arange(12 * groups) // 12,
        rng.integers(3, size=12 * groups),
    ]
    columns = [np.eye(codes.max() + 1)[codes] for codes in cells]
    covariates = rng.standard_normal((12 * groups, 2)) * 10.0 ** rng.integers(-1, 4, 2)
    M = np.hstack(
        [*columns, covariates, np.ones((12 * groups, seed % 2)), np.zeros((12 * groups, seed % 3))]
    )
    M = M.T if seed % 4 == 3 else M
    b, x0 = rng.standard_normal(len(M)), rng.standard_normal(M.shape[1])
    result = solve(sp.csr_array(M), b, x0=x0, method="direct", memory=M.nbytes // 2)
    x = x0 + np.linalg.lstsq(M, b - M @ x0)[0]
    assert (result.status, result.preconditioner) == ("least_squares", "normal")
    assert norm(result.x - x) < 1e-8 * norm(x)


@pytest.mark.first_case
@pytest.mark.parametrize("first", [0, 24, 48])
def test_sparse_systems_with_dense_lines_agree_with_a_dense_svd(first):
    for outcome, words in map(random_sparse.audit, range(first, first + 24)):
        assert outcome == "right", words


@pytest.mark.parametrize("seed", [1292, 2636])
def test_rounding_along_a_null_vector_does_not_reach_x(seed):
    assert random_sparse.audit(seed)[0] != "false"


def test_a_direction_that_the_augmented_factors_lose_is_not_left_out_of_the_estimate():
    assert random_systems.audit(8611)[0] == "right"


def test_long_columns_cost_few_steps_and_keep_the_nearest_solution():
    A = sp.csr_array(dummies(3000, 5, is_local=False))
    b, x0 = np.cos(np.arange(3000)), np.sin(np.arange(A.shape[1]))
    plain, taken_up = (solve(A, b, x0=x0, method="cg_ls", G=G) for G in (None, "long_columns"))
    x = x0 + np.linalg.lstsq(A.toarray(), b - A @ x0)[0]
    assert norm(taken_up.x - x) < 1e-9 * norm(x) and taken_up.iterations < 0.7 * plain.iterations
    assert Solver(A, memory=400_000).explain()[0][:2] == ("cg_ls", "long_columns")


def test_a_weak_direction_among_many_null_vectors_is_not_lost():
    A = sp.csr_array(dummies(3000, 1))
    rng, z = np.random.default_rng(0), A[:, [-1]].toarray()
    weak = rng.standard_normal(z.shape)
    A = sp.hstack([A, z + 1e-9 * weak], format="csr")
    result = solve(A, weak[:, 0], memory=10**7, maxiter=2000)
    assert not result.solved or result.residual < 1e-3 * norm(weak)


def test_hubs_do_not_fill_the_levels_of_multigrid():
    for family in ("power-law graph", "arrow"):
        A, b = system(family, 10_000)
        assert solve(A, A @ b, method="cg", G="amg", memory=110 * A.nnz, maxiter=200).converged


@pytest.mark.parametrize(
    "options",
    [{"method": "direct"}, {"G": "ilu"}, {"method": "cg", "G": laplacian(80, 80, shift=1)}],
)
def test_a_solver_holds_no_memory_that_only_its_own_thread_could_free(options):
    psutil = pytest.importorskip("psutil")
    A, sizes = laplacian(80, 80, shift=1e-3), []

    def used():
        solver = Solver(A, **options)
        solver.solve(np.ones(6400), maxiter=3)
        return solver

    with ThreadPoolExecutor(1) as pool:
        for _ in range(24):
            pool.submit(used).result()
            gc.collect(1)
            sizes.append(psutil.Process().memory_info().rss)
    assert sizes[-1] - max(sizes[:8]) < 2e7


@pytest.mark.parametrize("family", ["grid in 2D", "dummies", "saddle point", "dense, half rank"])
def test_a_call_leaves_nothing_large_for_the_garbage_collector(family):
    A, b = system(family, 4000)
    for arguments in calls(family).values():
        solve(A, b, maxiter=60, **arguments)
        gc.disable()
        tracemalloc.start()
        try:
            solve(A, b, maxiter=60, **arguments)
            assert tracemalloc.get_traced_memory()[0] < 8 * A.size + 50_000, arguments
        finally:
            tracemalloc.stop()
            gc.enable()


def test_a_singular_matrix_that_only_just_fits_is_not_iterated_on_for_long():
    A, b = system("dense, half rank", 2000)
    result = solve(A, b, memory=A.nbytes)
    assert (result.status, result.preconditioner) == ("least_squares", "lstsq")
    assert result.iterations < 5 * len(A)


def _in_h5py(A, folder):
    file = pytest.importorskip("h5py").File(folder / "A.h5", "w")
    return file.create_dataset("A", data=A, chunks=(1000, 7))


def _in_zarr(A, folder):
    return pytest.importorskip("zarr").create_array(folder / "A.zarr", data=A, chunks=(1000, 7))


def _in_xarray(A, folder):
    import xarray as xr

    xr.DataArray(A, name="A").to_zarr(
        folder / "A.zarr", consolidated=False, encoding={"A": {"chunks": (1000, 7)}}
    )
    return xr.open_zarr(folder / "A.zarr", chunks=None, consolidated=False).A


def _in_frame(A, _):
    import dask.dataframe as dd
    import pandas as pd

    return dd.from_pandas(pd.DataFrame(A), npartitions=30)


@pytest.mark.parametrize("stored", [_in_h5py, _in_zarr, _in_xarray, _in_frame, lambda A, _: A])
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_large_input_stays_where_it_is(stored, tmp_path):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((60_000, 50), "float32"), rng.standard_normal(60_000)
    given, x = stored(A, tmp_path), np.linalg.lstsq(A.astype(float), b)[0]
    solve(given, b, memory=2**22)
    result, peak = peak_of(lambda: solve(given, b, memory=2**22))
    assert result.solved and norm(result.x - x) < 1e-9 * norm(x) and peak < A.nbytes
    if given is not A:
        with pytest.warns(UserWarning, match="bounds is not supported on chunks"):
            assert solve(given, b, bounds=(0, None), memory=2**22).solved
    assert solve(given, b, bounds=(0, None)).solved  # It fits in the default memory.
