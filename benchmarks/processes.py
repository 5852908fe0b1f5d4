"""What can only be measured on fresh processes: start-up, and a whole sweep."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import storage
from benchmarks.harness import Comparison, duration, print_table

WORKERS = 2
SMALL_SOLVE = (
    "import numpy as np; from solvers import solve, Greedy;"
    "A = np.random.default_rng(0).standard_normal((200, 20));"
    "assert solve(A, A @ np.ones(20), method='kaczmarz', rule=Greedy(5), gamma=0.3).converged"
)


def _small_solve(cache: str) -> float:
    started = time.perf_counter()
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", SMALL_SOLVE], env=environment, check=True)
    return time.perf_counter() - started


def start_up() -> None:
    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            pairs.append([_small_solve(cache), _small_solve(cache)])
    cold, warm = map(statistics.median, zip(*pairs, strict=True))
    rows = [["cold", duration(cold)], ["warm", duration(warm)]]
    print_table(["Kernel cache", "Import and a small greedy solve"], rows)


def sweep() -> Iterator[Comparison]:
    """One run, as it takes minutes: from the launch of Python to the last result on disk."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out")
        command = [sys.executable, "-m", "pipeline", "+sweep=gk_momentum", f"output={output}"]
        started = time.time()
        printed = subprocess.run(
            [*command, f"cluster.workers={WORKERS}"], check=True, capture_output=True, text=True
        ).stdout
        assert not re.search("waiting for data", printed), printed
        wall = (output / "traces.zarr" / "zarr.json").stat().st_mtime - started
        runs = storage.load(output)
        solver = float((runs.solve_time + runs.setup_time).sum()) / WORKERS
    beside = f"its summed solver time ÷ {WORKERS} workers"
    yield Comparison("`gk_momentum` before drawing", beside, wall, solver)
