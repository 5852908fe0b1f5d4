"""action=solve on a matrix that stays on disk."""

import json
import os
import signal
import socket
import tracemalloc
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import sparse

from pipeline._cli import main
from pipeline._config.cluster import ClusterConfig
from pipeline._execution import open_cluster
from pipeline._execution.parcel import Parcel
from pipeline._work.facts import examine
from solvers import solve
from storage import read_matrix
from storage._datasets import content_hash
from storage._formats import open_chunked
from tests.solvers.test_chunked import nearest, system

from . import toy


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("storage._formats.chunked._BLOCK_BYTES", 2**14)
    A, b = system(1e4)
    np.save("A.npy", np.asfortranarray(A))
    np.savetxt("b.csv", b)
    group = zarr.open_group("both.zarr", mode="w")
    group.create_array("A", data=A, chunks=(50, 4))
    group.create_array("b", data=b)
    return A, b


def assert_solves(files, capsys, *arguments, damp=0.0):
    assert main(["action=solve", "output=x.npy", f"damp={damp}", *arguments]) == 0
    np.testing.assert_allclose(np.load("x.npy"), nearest(*files, damp), rtol=1e-8)
    assert "pass 2 over the matrix" in capsys.readouterr().err


def test_a_zarr_group_in_this_process(files, capsys):
    assert_solves(files, capsys, "matrix=both.zarr", "rhs=both.zarr", "cluster=serial", damp=0.1)
    np.testing.assert_array_equal(read_matrix("both.zarr"), files[0])


@pytest.mark.parametrize("name", ["A.npy", "both.zarr/A", "old.zarr", "sharded.zarr"])
@pytest.mark.parametrize("change", ["removed", "rewritten"])
def test_a_block_is_read_only_from_the_file_that_the_driver_saw(files, name, change):
    A = files[0] * (np.arange(len(files[0])) >= 50)[:, None]  # Zarr stores no chunk of zeros.
    np.save("A.npy", A)
    zarr.open("both.zarr/A")[:] = A
    zarr.create_array("old.zarr", data=A, chunks=(50, 4), zarr_format=2)
    zarr.create_array("sharded.zarr", data=A, chunks=(10, 4), shards=(50, 8))
    lazy = open_chunked(Path(name))
    np.testing.assert_array_equal(lazy.compute(), A)
    if name == "A.npy":
        Path(name).unlink() if change == "removed" else np.save(name, -A)
    else:
        zarr.open(name)[60:200] = 0 if change == "removed" else 1
    with pytest.raises(OSError, match=rf"The node {socket.gethostname()} .*{name}"):
        lazy.compute()


def test_a_block_is_no_larger_for_a_tall_chunk(files):
    zarr.create_array("tall.zarr", data=files[0], chunks=(700, 3))
    lazy = open_chunked(Path("tall.zarr"))
    assert 2**13 < 8 * max(lazy.chunks[0]) * lazy.shape[1] <= 2**14
    np.testing.assert_array_equal(lazy.compute(), files[0])


def test_a_cluster_that_is_not_used_is_mentioned(files, capsys):
    np.savetxt("A.csv", files[0])
    assert main(["action=solve", "matrix=A.csv", "rhs=b.csv", "cluster=slurm"]) == 0
    assert "cluster=slurm is not used, as only a Zarr array" in capsys.readouterr().err


@pytest.mark.slow
def test_an_npy_file_on_local_workers(files, capsys):
    assert_solves(files, capsys, "matrix=A.npy", "rhs=b.csv", "cluster.workers=2")


def test_a_zarr_array_on_slurm(files, capsys, slurm, tmp_path):
    (tmp_path / "site.yaml").write_text(json.dumps(slurm | {"jobs": 1}))
    assert_solves(files, capsys, "matrix=both.zarr/A", "rhs=b.csv", "cluster=site.yaml")
    assert not toy.jobs(tmp_path)


@pytest.mark.slow
def test_a_worker_that_is_killed_midway_changes_no_bit(tmp_path):
    A, b = system(1e6)

    def read(block):
        toy.note(tmp_path, "reads", os.getpid())
        if len(toy.notes(tmp_path, "reads")) > 14 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(A, (100, -1))
    with open_cluster(ClusterConfig(workers=2)) as cluster, cluster.as_scheduler(lambda *_: None):
        result = solve(lazy.map_blocks(read, meta=A[:0]), b, seed=0)
        np.testing.assert_array_equal(result.x, solve(lazy, b, seed=0).x)
    assert (tmp_path / "killed").exists() and result.status == "least_squares"


@pytest.mark.slow
def test_the_pool_is_tended_while_a_result_is_fetched(tmp_path):
    fetching, tended = tmp_path / "fetching", tmp_path / "tended"

    class SlowToSend:
        def __reduce__(self):
            fetching.touch()
            toy.wait_until(tended.exists, 10)
            return str, ("sent",)

    def show(*_):
        if fetching.exists():
            tended.touch()

    with open_cluster(ClusterConfig(workers=2)) as cluster, cluster.as_scheduler(show):
        assert dask.delayed(SlowToSend)().compute() == "sent"


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_the_driver_makes_no_second_copy_of_a_large_matrix(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline._work.facts._DENSE_ENTRIES", 0)
    monkeypatch.setattr("pipeline._work.facts._LANCZOS_STEPS", 2)
    monkeypatch.setattr("pipeline._execution.parcel.PIECE_BYTES", 2**16)
    monkeypatch.setattr("storage._datasets.identity._SLAB_ENTRIES", 2**14)
    A = 1 + np.eye(1500)
    path = tmp_path / ("A.npy" if kind == "dense" else "A.npz")
    np.save(path, A) if kind == "dense" else sparse.save_npz(path, sparse.csr_array(A), False)
    tracemalloc.start()
    try:
        read = read_matrix(path)
        assert examine(read).positive_definite and content_hash(read)
        assert sum(len(piece.data) for piece in Parcel(read).pieces()) >= A.nbytes
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.6 * path.stat().st_size
