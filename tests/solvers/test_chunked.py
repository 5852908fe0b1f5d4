"""Dask arrays, against LAPACK on the same matrix in memory."""

import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from solvers import Solver, solve


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def system(condition=10.0, noise=1.0, rank=12, seed=0, m=600, n=12):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    A = U * np.geomspace(1, 1 / condition, rank) @ V.T
    return A, A @ rng.standard_normal(n) + noise * rng.standard_normal(m) / m**0.5


def nearest(A, b, damp=0.0, x0=None):
    x0 = np.zeros(A.shape[1]) if x0 is None else x0
    stacked = np.vstack([A, damp * np.eye(x0.size)])
    return x0 + np.linalg.lstsq(stacked, np.append(b - A @ x0, 0 * x0), rcond=1e-13)[0]


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    condition=st.sampled_from([1, 1e3, 1e6, 1e10]),
    noise=st.sampled_from([0, 1e-6, 1]),
    rank=st.sampled_from([12, 7]),
    damp=st.sampled_from([0, 0, 1e-9, 0.1]),
    G=st.sampled_from([None, "sketch"]),
    chunks=st.sampled_from([(150, 12), (600, 12), (77, 5), ((0, 5, 595), 12)]),
    seed=st.integers(0, 99),
)
def test_it_agrees_with_lstsq(condition, noise, rank, damp, G, chunks, seed):
    A, b = system(condition, noise, rank, seed)
    x0 = np.cos(np.arange(12)) * (seed % 2)
    result = solve(da.from_array(A, chunks), b, G=G, damp=damp, x0=x0, seed=seed, rtol=1e-14)
    assert result.solved
    rounding = 1e-14 * (1 + np.linalg.norm(result.x))
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - b), abs=rounding)
    x = nearest(A, b, damp, x0)
    error = np.linalg.norm(result.x - x) / np.linalg.norm(x)
    assert error <= max(10 * result.error_estimate, 1e-13)
    if condition <= 1e6 and damp != 1e-9:
        assert error < 1e-8
    if noise:
        assert result.status == "least_squares"


def counted(A):
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    return da.from_array(A, (100, -1)).map_blocks(read, meta=A[:0]), reads


def test_few_passes_and_a_shared_factor():
    A, b = system(1e6)
    lazy, reads = counted(A)
    solver = Solver(xr.DataArray(lazy))
    first = solver.solve(da.from_array(b, 250))
    assert first.preconditioner == "normal" and first.condition == pytest.approx(1e6, rel=0.7)
    assert set(reads) == {100} and sum(reads) <= 10 * len(A)
    sides = np.column_stack([b, 2 * b])
    both = solver.solve(sides)
    np.testing.assert_allclose(both.x, np.column_stack([first.x, 2 * first.x]), rtol=1e-7)
    assert both.columns[0].work < first.work


@pytest.mark.parametrize("kind", ["float32", "integers", "sparse", "zero column", "zero"])
def test_other_entries(kind):
    A, b = system()
    A = {"float32": A.astype("f4"), "integers": (100 * A).astype(int), "zero": 0 * A}.get(kind, A)
    A[:, 3] *= kind != "zero column"
    lazy = da.from_array(A, (200, -1))
    result = solve(lazy.map_blocks(sp.csr_array) if kind == "sparse" else lazy, b)
    assert result.status == "least_squares"
    np.testing.assert_allclose(result.x, nearest(A.astype(float), b), atol=1e-11)


def test_limits_and_callbacks():
    A, b = system(1e4)
    lazy, seen = da.from_array(A, (200, -1)), []

    def stop(progress):
        seen.append((progress.residual, np.linalg.norm(A @ progress.x - b)))
        return progress.iteration == 3

    assert solve(lazy, b, G="sketch", callback=stop).status == "stopped"
    np.testing.assert_allclose(*np.transpose(seen))
    capped = solve(lazy, b, G="sketch", maxiter=2)
    assert (capped.status, capped.iterations) == ("maxiter", 2)
    assert solve(lazy, b, time_limit=0).status == "time_limit"
    assert solve(lazy, 0 * b).converged


def test_bad_entries_are_located():
    A, b = system()
    with pytest.raises(ValueError, match="b has shape"):
        solve(da.from_array(A), da.from_array(b[1:]))
    b[450] = np.inf
    with pytest.raises(ValueError, match=r"b\[400:\]\[50\] is inf"):
        solve(da.from_array(A, (200, -1)), da.from_array(b))
    A[205, 2] = np.nan
    with pytest.raises(ValueError, match=r"A\[200:\]\[5, 2\] is nan"):
        solve(da.from_array(A, (200, -1)), np.ones(600))


@pytest.mark.parametrize(
    "options", [{"method": "kaczmarz"}, {"bounds": (-99, 99)}, {"trace": True}, {"G": "jacobi"}]
)
def test_what_needs_the_whole_matrix_loads_it_and_says_so(options):
    A, b = system(noise=0)
    with pytest.warns(UserWarning, match="57,600 bytes are loaded") as caught:
        result = solve(da.from_array(A), b, seed=0, **options)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(result.x, solve(A, b, seed=0, **options).x)


@pytest.mark.slow
def test_dask_is_not_imported_for_other_arrays():
    program = "import sys, solvers; solvers.solve([[1.0]], [1.0]); sys.exit('dask' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_solver_survives_a_right_side_that_it_refuses():
    A, b = system()
    solver = Solver(da.from_array(A, (200, -1)), G="normal")
    with pytest.raises(ValueError, match="is nan"):
        solver.solve(da.from_array(np.append(b[:-1], np.nan), 200))
    np.testing.assert_allclose(solver.solve(b).x, nearest(A, b))


@pytest.mark.parametrize("G", ["normal", "sketch"])
def test_several_right_sides_share_their_passes(G):
    A, b = system(1e3)
    (lazy, reads), sides = counted(A), np.column_stack([b, 0 * b, A[:, 0], -b])
    solve(lazy, b, G=G, seed=0)
    alone = len(reads)
    result = solve(lazy, sides, G=G, seed=0)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, sides)[0], atol=1e-7)
    assert len(reads) - alone < 1.5 * alone
