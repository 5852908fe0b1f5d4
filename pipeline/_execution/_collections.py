"""A pool as the scheduler of Dask arrays. It is tended for as long as a computation runs."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dask.core import flatten
from dask.local import get_sync
from distributed import KilledWorker

from pipeline._errors import ClusterError

from ._dispatch import Load
from ._pools import Pool
from ._signals import Signals

_WATCH_SECONDS = 0.5


class PoolScheduler:
    """Without a pool, it computes in this process."""

    def __init__(
        self, pool: Pool | None, signals: Signals, show: Callable[[int, str], None]
    ) -> None:
        self._pool, self._signals, self._show, self._count = pool, signals, show, 0

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        self._count += 1
        self._show(self._count, "")
        if (pool := self._pool) is None:
            return get_sync(graph, keys)
        futures, most = pool.client.get(graph, keys, sync=False), 1
        while pending := [future for future in flatten([futures]) if not future.done()]:
            names, left = pool.client.run_on_scheduler(_workers_and_tasks)
            jobs = frozenset(job[1] for name in names if (job := re.match(r"job-(\d+)", name)))
            wanted, most = pool.config.jobs * pool.config.cores, max(most, left)
            with self._signals.deferred():
                note = pool.tend(Load(wanted, None, len(names), jobs, jobs))
            done = f"{1 - left / most:.0%} done" if left else ""
            self._show(self._count, ", ".join(filter(None, [done, note])))
            with suppress(TimeoutError):
                pending[0].exception(_WATCH_SECONDS)
        try:
            return pool.client.gather(futures)
        except KilledWorker as error:
            raise ClusterError(
                "One block of the matrix has killed several workers. Give them more memory, or "
                "save the matrix in smaller chunks."
            ) from error


def _workers_and_tasks(dask_scheduler: Any) -> tuple[list[str], int]:
    names = [str(worker.name) for worker in dask_scheduler.workers.values()]
    done = "memory", "released", "erred", "forgotten"
    return names, sum(task.state not in done for task in dask_scheduler.tasks.values())
