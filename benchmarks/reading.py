"""Reading five million values from text, beside the library call for each kind of file."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.harness import added_memory, duration, medians, print_table
from storage import read_matrix, read_vector

VALUES = 5_000_000
READERS = {
    "matrix": read_matrix,
    "vector": read_vector,
    "`scipy.io.mmread`": scipy.io.mmread,
    "`pandas.read_csv`": lambda path: pd.read_csv(path, index_col=0).to_numpy(),
    "`numpy.loadtxt`": np.loadtxt,
}


def print_peak(reader, path):
    print(added_memory(partial(READERS[reader], path)))


def _peak(reader, path):
    program = f"from benchmarks.reading import print_peak; print_peak({reader!r}, {str(path)!r})"
    return int(subprocess.check_output([sys.executable, "-c", program]))


def _rows(folder):
    rng = np.random.default_rng(0)
    A = sparse.random_array((10**6, 10**6), density=VALUES / 1e12, format="csr", rng=rng)
    scipy.io.mmwrite(folder / "A.mtx", A)
    pd.DataFrame(rng.standard_normal((VALUES // 100, 100))).to_csv(folder / "A.csv")
    np.savetxt(folder / "b.txt", rng.standard_normal(VALUES))
    for what, name, *readers in [
        ("Matrix Market, 10⁶ × 10⁶", "A.mtx", "matrix", "`scipy.io.mmread`"),
        ("CSV of pandas, 50000 × 100", "A.csv", "matrix", "`pandas.read_csv`"),
        ("One column", "b.txt", "vector", "`numpy.loadtxt`"),
    ]:
        path = folder / name
        ours, theirs = medians(*(partial(READERS[one], path) for one in readers), repeats=5)
        mine, others = (_peak(one, path) for one in readers)
        times = f"{duration(ours)}, {duration(theirs)}", f"{ours / theirs:.2f}×"
        sizes = f"{mine / 1e6:.0f} MB, {others / 1e6:.0f} MB", f"{mine / others:.2f}×"
        yield [what, readers[1], *times, *sizes]


def table() -> None:
    columns = ["File", "Beside", "Time: ours, theirs", "Ratio", "Memory: ours, theirs", "Ratio"]
    # `mmread` uses all cores, as in a user's call.
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(os.cpu_count()):
        print_table(columns, _rows(Path(folder)))
