"""Clocks that stand still while Numba compiles a kernel or loads it from its cache."""

import threading
import time
from typing import Any

from numba.core import event

from solvers._kernels.cache import LOADING


class _Compiling(threading.local):
    depth = 0
    cpu = 0.0
    wall = 0.0


_compiling = _Compiling()


class _Listener(event.Listener):
    def on_start(self, _: Any) -> None:
        _compiling.depth += 1
        if _compiling.depth == 1:
            self._count(-1)

    def on_end(self, _: Any) -> None:
        _compiling.depth -= 1
        if _compiling.depth == 0:
            self._count(1)

    @staticmethod
    def _count(sign: int) -> None:
        _compiling.cpu += sign * time.thread_time()
        _compiling.wall += sign * time.perf_counter()


for _kind in ("numba:compiler_lock", LOADING):
    event.register(_kind, _Listener())


def cpu_time() -> float:
    """The CPU seconds of this thread alone, so that other work in the process is not counted."""
    return time.thread_time() - _compiling.cpu


def wall_time() -> float:
    return time.perf_counter() - _compiling.wall
