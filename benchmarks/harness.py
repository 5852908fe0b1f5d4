"""Timing side by side, and the table that the benchmarks print."""

import ctypes
import platform
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pipeline._config.datasets import resolve_datasets
from pipeline._config.library import Library
from storage._datasets import obtain


def medians(*calls: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> list[float]:
    """Wall seconds of each call after one warm-up. They take turns, so they share any drift."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + warm_up):
        for call, seconds in zip(calls, times, strict=True):
            started = time.perf_counter()
            call()
            seconds.append(time.perf_counter() - started)
    return [statistics.median(seconds[warm_up:]) for seconds in times]


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


@dataclass(frozen=True)
class Comparison:
    work: str
    beside: str
    ours: float
    theirs: float

    def cells(self) -> list[str]:
        ratio = self.ours / self.theirs
        shown = f"{1 / ratio:.3g}× faster" if ratio < 0.5 else f"{ratio:.2f}× its time"
        return [self.work, self.beside, duration(self.ours), duration(self.theirs), shown]


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return f"{next(models, platform.processor())}, Python {platform.python_version()}"


def dataset(name: str) -> np.ndarray | sp.csr_array:
    return obtain(resolve_datasets([name], Library())[name]).matrix


def gaussian(m: int, n: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((m, n))


def consistent_side(A: np.ndarray | sp.csr_array, seed: int = 0) -> np.ndarray:
    return A @ np.random.default_rng(seed).standard_normal(A.shape[1])


def geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(list(values))


def added_memory(call: Callable[[], object]) -> int:
    """The bytes by which the call raises this process's resident memory, at its peak."""

    def status(key: str) -> int:
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(key))

    ctypes.CDLL(None).malloc_trim(0)  # Memory that earlier work has freed would be used unseen.
    Path("/proc/self/clear_refs").write_text("5")  # It forgets the earlier peak.
    before = status("VmRSS")
    call()
    return status("VmHWM") - before
