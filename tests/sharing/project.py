"""An author's small project, and ways to look at the folders that it writes."""

import os
import re
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

import storage

SOLVER = """import numpy as np
from steps import LENGTH

def descent(A, b, x0, seed, scale="none"):
    x, random = x0, np.random.default_rng(seed)
    weights = np.ones(x.size) if scale == "none" else np.loadtxt(scale)
    while True:
        g = weights * (A.T @ (b - A @ x))
        x = x + LENGTH * random.uniform(0.9, 1) * (g @ (g / weights)) / np.sum((A @ g) ** 2) * g
        yield x
"""
DATA = """import os
import numpy as np

def draw(seed):
    random = np.random.default_rng(seed)
    A = np.linalg.qr(random.standard_normal((120, 6)))[0] * (1 + random.random(6))
    A[3, 2] += float(os.environ.get("NUDGE", 0))
    return A
"""
SWEEP = """solvers: {mine: {_target_: mine.descent}}
datasets: {drawn: {_target_: made.draw, per_seed: true}}
grid: {dataset: [drawn, A.csv], method: [mine, scipy_lsqr], seeds: 2}
solver: {rtol: 1e-8}
report: {figures: [ranking]}
"""


def write(folder=".", line_end="\n"):
    Path(folder).mkdir(exist_ok=True)
    files = {"mine.py": SOLVER, "steps.py": "LENGTH = 1.0\n", "made.py": DATA, "s.yaml": SWEEP}
    for name, text in files.items():
        Path(folder, name).write_bytes(text.replace("\n", line_end).encode())
    A = np.random.default_rng(0).standard_normal((30, 6))
    np.savetxt(Path(folder, "A.csv"), A, delimiter=",")
    np.savetxt(Path(folder, "scale.txt"), np.linspace(1, 2, 6))
    return f"+sweep={Path(folder, 's.yaml')}"


def assert_same_runs(first, second):
    """The current runs of two folders have the same values, but for their times and labels."""
    left_out = ["time", "solve_time", "setup_time", "run_id", "version"]
    one, other = (storage.load(f).reset_index("run").drop_vars(left_out) for f in (first, second))
    shared = [name for name in one.variables if name in other.variables]
    for runs in (one, other):  # A superseded run may have left a column without values.
        for name in set(runs.variables) - set(shared):
            assert all(value != value or value == "" for value in runs[name].values.ravel())
    for name in shared:
        xr.testing.assert_equal(one[name].variable, other[name].variable)


def counts(said):
    """The numbers of runs that verify calls identical, different by rounding, and disagreeing."""
    words = "identical", "differ only by rounding", "disagree"
    return tuple(int(re.search(rf"^  {word} +(\d+)", said, re.M)[1]) for word in words)


def change(folder, name, index, function):
    """Change one stored value, as any user of Zarr can."""
    array = zarr.open_array(Path(folder, "traces.zarr", name), mode="r+")
    array[index] = function(array[index])


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def all_text(folder):
    """Every file of a folder, and every text of its store, which is compressed on disk."""
    runs = storage.load(folder, superseded=True)
    texts = [str(v.values.tolist()) for v in runs.variables.values() if v.dtype.kind in "OUT"]
    return "\n".join([*texts, *map(os.fsdecode, contents(folder).values())])
