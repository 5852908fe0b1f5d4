"""Open a matrix that stays on disk, and the cluster that works on it, for action=solve."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from time import monotonic
from typing import Any

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import UsageError
from pipeline._execution import open_cluster
from storage._datasets import Data, DatasetSpec, stated, with_rhs
from storage._formats import is_zarr, open_chunked

_LARGE_BYTES = 2**30
_LINE_SECONDS = 5.0


def say(text: str) -> None:
    """Print to standard error, as scripts read the status from standard output's first line."""
    print(text, file=sys.stderr)


def open_system(spec: DatasetSpec, cluster: ClusterConfig, is_plain: bool) -> Data | None:
    """Open A in chunks, with b. Return None if A is better read whole.

    `is_plain` says that the method and its options can work on chunks.
    """
    is_chosen = cluster.kind != "serial" and cluster != ClusterConfig()
    if isinstance(A := _in_chunks(spec, is_plain, is_chosen), str):
        if is_chosen:
            say(f"warning: cluster={cluster.kind} is not used, as {A}. This process solves alone.")
        return None
    path = Path(str(spec.path))
    say(f"Reading {path.name} in {A.numblocks[0]:,} blocks: {len(A):,} × {A.shape[1]:,}.")
    b = None
    if spec.rhs and spec.rhs_read.given().keys() <= {"variable"}:
        b = open_chunked(Path(spec.rhs), vector=True, variable=spec.rhs_read.variable)
    if b is None:
        return with_rhs(A, spec, say=say)
    if len(b) != len(A):
        raise UsageError(f"{spec.rhs} has {len(b):,} values, but {spec.name} has {len(A):,} rows.")
    return stated(Data(A, b), spec, None, say)


def _in_chunks(spec: DatasetSpec, is_plain: bool, has_cluster: bool) -> Any:
    """A as a Dask array, or else the reason why it is read whole."""
    not_chunked = "only a Zarr array or a .npy file is solved in chunks"
    if spec.path is None or spec.fingerprint:
        return not_chunked
    if spec.read.given().keys() - {"variable"}:
        return "the options under read need the whole matrix"
    if spec.labels or spec.inequalities:
        return "inequalities are not solved in chunks"
    path = Path(spec.path)
    if not is_zarr(path) and not is_plain:
        return "this method or these options need the whole matrix"
    if not (is_zarr(path) or has_cluster or path.stat().st_size > _LARGE_BYTES):
        return "the matrix is small"
    if (A := open_chunked(path, variable=spec.read.variable)) is None:
        return not_chunked
    if not is_zarr(path) and (A.shape[0] < 2 * A.shape[1] or A.dtype.kind == "c"):
        return "chunks are for a real matrix with at least twice as many rows as columns"
    return A


@contextmanager
def computing(config: ClusterConfig) -> Iterator[None]:
    """Compute Dask arrays on the cluster within this context, and log each pass over A."""
    started = last_line = monotonic()
    last_pass = 0

    def show(number: int, note: str) -> None:
        nonlocal last_line, last_pass
        if number != last_pass or monotonic() - last_line > _LINE_SECONDS:
            last_pass, last_line = number, monotonic()
            clock = timedelta(seconds=round(last_line - started))
            say(f"{clock} pass {number} over the matrix{note and ', '}{note}")

    with open_cluster(config) as cluster, cluster.as_scheduler(show), warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: say(f"warning: {text}")
        yield
