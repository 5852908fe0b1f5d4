"""What can only be measured on fresh processes: start-up."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import duration, print_table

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
