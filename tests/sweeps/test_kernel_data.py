"""A `Kernel` as a sweep's data set."""

from pathlib import Path

import numpy as np
import pytest

import storage

MODULE = """
import numpy as np
from solvers import Kernel

def points(n, shift):
    X = np.random.default_rng(0).standard_normal((n, 2))
    return Kernel(X, shift=shift), np.sin(X[:, 0])

def by_hand(A, b):
    return np.linalg.solve(A[:], b)
"""
SWEEP = """
datasets:
  points: {_target_: mine.points, n: [%d], shift: [0.5, 1]}
solvers:
  by_hand: {_target_: mine.by_hand}
grid:
  dataset: [points]
  method: [auto, cg, cd, block_cd, kaczmarz, scipy_cg, scipy_pcg, scipy_cholesky, by_hand]
  seeds: 1
solver: {rtol: 1e-6}
timing: {repeats: 1}
"""


@pytest.mark.slow
@pytest.mark.parametrize("n", [90, 1600])
def test_a_sweep_runs_what_takes_a_kernel_and_keeps_its_runs(cli, n):
    Path("mine.py").write_text(MODULE)
    Path("points.yaml").write_text(SWEEP % n)
    keys = (
        "+sweep=points.yaml",
        "cluster=serial",
        "output=out",
        *["grid.method=[auto,cg,kaczmarz]"] * (n > 99),
    )
    first = cli(*keys)
    assert first.status == 0 and "which a Kernel does not hold" in first.out + first.err
    runs = storage.load("out")
    assert set(runs.status.values) == {"converged"} and runs.sizes["run"] == (14 if n < 99 else 4)
    assert np.nanmin(runs.relative_error.values, axis=1).max() < 1e-4
    assert "0 to do" in "".join(map(str, vars(cli(*keys)).values()))
    assert cli("action=verify", "output=out", "cluster=serial").status == 0
