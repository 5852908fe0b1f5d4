"""Computing Dask arrays on a pool of workers, which is kept supplied while a computation runs."""

from collections.abc import Callable
from concurrent.futures import wait
from time import monotonic, sleep
from typing import Any

from dask.core import flatten
from dask.local import get_sync
from distributed import KilledWorker

from pipeline._errors import ClusterError
from pipeline._execution.backlog import Death
from pipeline._execution.dispatch import Load
from pipeline._execution.job_scripts import WorkerName
from pipeline._execution.pools import Pool
from pipeline._execution.signals import Signals

_WATCH_SECONDS = 0.5


class PoolScheduler:
    """A scheduler for Dask arrays that computes on a pool or, without one, in this process."""

    def __init__(
        self, pool: Pool | None, signals: Signals, show: Callable[[int, str], None]
    ) -> None:
        self._pool, self._signals, self._show, self._count = pool, signals, show, 0

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        self._count += 1
        self._show(self._count, "")
        if (pool := self._pool) is None:
            return get_sync(graph, keys)
        while True:
            try:
                return self._compute(pool, graph, keys)
            except KilledWorker as error:
                worker = WorkerName.of(error.last_worker.name)
                death = Death(worker.job, worker.restarts, monotonic())
                if not self._was_interrupted(pool, death):
                    raise ClusterError(
                        "One block of the matrix has killed several workers. Give them more "
                        "memory, or save the matrix in smaller chunks."
                    ) from error

    def _compute(self, pool: Pool, graph: Any, keys: Any) -> Any:
        futures, most = pool.client.get(graph, keys, sync=False), 1

        async def gather() -> Any:
            return await pool.client.gather(futures, asynchronous=True)

        try:
            # The fetch can wait for minutes on a worker that is suspended or out of reach.
            with pool.in_background(gather()) as fetch:
                while not fetch.done():
                    left, note = self._tend(pool)
                    most = max(most, left)
                    done = f"{1 - left / most:.0%} done" if left else ""
                    self._show(self._count, ", ".join(filter(None, [done, note])))
                    wait([fetch], _WATCH_SECONDS)
                return fetch.result()
        except KilledWorker:
            pool.client.cancel(list(flatten([futures])))  # Else a retry meets the same error.
            raise

    def _tend(self, pool: Pool) -> tuple[int, str]:
        """Keep up the pool's workers. Returns the number of tasks left, and a progress note."""
        workers, left = pool.client.run_on_scheduler(_workers_and_tasks)
        jobs = {address: WorkerName.of(name).job for address, name in workers.items()}
        paused = [address for address, job in jobs.items() if job in pool.paused_jobs]
        if paused and len(paused) < len(workers):  # Other workers take over the paused ones' work.
            pool.client.run_on_scheduler(_forget, paused)
        alive, wanted = frozenset(jobs.values()), pool.config.jobs * pool.config.cores
        with self._signals.deferred():
            return left, pool.tend(Load(wanted, None, len(workers), alive, alive))

    def _was_interrupted(self, pool: Pool, death: Death) -> bool:
        while (answer := pool.was_interrupted(death)) is None:
            self._tend(pool)
            sleep(_WATCH_SECONDS)
        return answer


def _workers_and_tasks(dask_scheduler: Any) -> tuple[dict[str, str], int]:
    names = {address: str(worker.name) for address, worker in dask_scheduler.workers.items()}
    done = "memory", "released", "erred", "forgotten"
    return names, sum(task.state not in done for task in dask_scheduler.tasks.values())


async def _forget(addresses: list[str], dask_scheduler: Any) -> None:
    for address in addresses:
        await dask_scheduler.remove_worker(
            address, expected=True, close=False, stimulus_id="paused"
        )
