"""A noisy system on disk that is larger than its workers, beside Dask's own `lstsq`."""

import logging
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, get_task_stream

from benchmarks.harness import duration, print_table
from solvers import solve
from storage._formats import open_chunked

ROWS, COLUMNS, CONDITION, NOISE = 1_500_000, 500, 1e6, 1e-3
_SLAB, _TINY_BLOCKS = 30_000, 2_000
_PEER_BLOCK = 10_000
"""Rows. The peer is slower on our blocks of 128 MiB."""


def write_system(folder: Path) -> np.ndarray:
    """Returns the solution. Each slab of the noise is orthogonal to its rows of A."""
    rng = np.random.default_rng(0)
    V = np.linalg.qr(rng.standard_normal((COLUMNS, COLUMNS)))[0]
    mixing, x = np.geomspace(1, 1 / CONDITION, COLUMNS)[:, None] * V, rng.standard_normal(COLUMNS)
    A = np.lib.format.open_memmap(folder / "A.npy", "w+", float, (ROWS, COLUMNS))
    b = np.empty(ROWS)
    for first in range(0, ROWS, _SLAB):
        G, noise = rng.standard_normal((_SLAB, COLUMNS)), rng.standard_normal(_SLAB)
        G -= np.outer(noise, noise @ G / (noise @ noise))
        A[first : first + _SLAB] = slab = G @ mixing
        b[first : first + _SLAB] = slab @ x + NOISE * noise
    A.flush()
    np.save(folder / "b.npy", b)
    return x


def _traffic(dask_worker):
    return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)


def _measured(name, call, x, kill_after):
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1.5GB"}
    options |= {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(_load_kernels)
        return _timed(name, call, x, client, kill_after)


def _load_kernels():
    with dask.config.set(scheduler="synchronous"):
        for G in ("normal", "sketch"):
            solve(da.ones((4, 1), chunks=2), np.arange(4.0), G=G)


def _timed(name, call, x, client, kill_after):
    if kill_after:
        victim = min(client.run(os.getpid).values())
        threading.Timer(kill_after, os.kill, (victim, signal.SIGKILL)).start()
    with get_task_stream(client) as stream:
        start = time.perf_counter()
        found = call()
        seconds = time.perf_counter() - start
    passes = sum("combined-aggregate" in str(task["key"]) for task in stream.data)
    moved = sum(client.run(_traffic).values())
    error = np.linalg.norm(found - x) / np.linalg.norm(x)
    return [name, duration(seconds), str(passes or ""), f"{moved / 1e6:,.0f} MB", f"{error:.0e}"]


def _overhead():
    """With blocks so small that only the scheduling takes time."""
    A, x = da.random.default_rng(0).random((40 * _TINY_BLOCKS, 5), chunks=(40, 5)), np.ones(5)
    b = (A @ x).compute()
    return _measured(
        f"`solve` on {_TINY_BLOCKS:,} blocks of 40 × 5", lambda: solve(A, b).x, x, None
    )


def table() -> None:
    with tempfile.TemporaryDirectory() as folder:
        x = write_system(Path(folder))
        A, b = open_chunked(Path(folder, "A.npy")), open_chunked(Path(folder, "b.npy"), vector=True)

        def ours(**arguments):
            result = solve(A, b, seed=0, **arguments)
            assert result.status == "least_squares"
            return result.x

        def theirs():
            small = A.rechunk((_PEER_BLOCK, -1)), b.rechunk(_PEER_BLOCK)
            return da.linalg.lstsq(*small)[0].compute()

        calls = [
            ("`solve(A, b)`", ours, None),
            ("The same, with a worker killed after 5 s", ours, 5),
            ('With `G="sketch"`', lambda: ours(G="sketch"), None),
            ("`dask.array.linalg.lstsq`", theirs, None),
        ]
        rows = [_measured(name, call, x, kill) for name, call, kill in calls]
        rows.append(_overhead())
        print_table(["Call", "Time", "Passes", "Between workers", "Error in x"], rows)
