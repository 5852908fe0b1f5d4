"""What is asked of a cluster: compute runs, map a function, and compute Dask arrays."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from time import monotonic
from typing import TYPE_CHECKING, Any, Protocol

from pipeline._config.cluster import ClusterConfig, check_cluster
from pipeline._errors import ClusterError
from pipeline._execution.backlog import Backlog, Item
from pipeline._execution.signals import Signals

if TYPE_CHECKING:
    from pipeline._execution.pools import Pool
    from storage._store import RunKey, RunRecord

_WATCH_SECONDS = 0.2
_GREETING_SECONDS = 2.0
"""The seconds within which a live worker answers. `Cluster.map` waits no longer for one."""


@dataclass(frozen=True, slots=True)
class Task:
    """A run to compute.

    Attributes:
        run: The key under which the store files the run.
        spec: The work function's first argument.
        matrix: The key of the work function's second argument among the sweep's matrices.
        cost: A rough guess of the run's seconds. Measured times soon correct the scale.
        group: A key shared by runs that take about equally long, such as the seeds of one setting.
        round: A number such as the seed. Runs of one round and matrix are computed close together.
    """

    run: RunKey
    spec: Any
    matrix: Hashable
    cost: float = 0.01
    group: Hashable = None
    round: int = 0


class Sink(Protocol):
    """What takes the finished runs, such as the store's `Writer`."""

    def declare(self, runs: Iterable[RunKey]) -> None: ...
    def add(self, run: RunKey, record: RunRecord) -> None: ...
    def check(self) -> None: ...
    def flush(self) -> None: ...


@contextmanager
def open_cluster(config: ClusterConfig) -> Iterator[Cluster]:
    """Open a cluster, whose workers start on first use and stop on exit.

    While it is open, Ctrl-C, SIGTERM and SIGHUP raise `Interrupted`.
    """
    check_cluster(config)
    signals, stack = Signals(), ExitStack()
    with signals.caught():
        try:
            yield Cluster(config, signals, stack)
        finally:
            with signals.deferred():
                stack.close()


class Cluster:
    def __init__(self, config: ClusterConfig, signals: Signals, stack: ExitStack) -> None:
        self._config, self._signals, self._stack = config, signals, stack
        self._pool: Pool | None = None

    def execute(
        self,
        tasks: Sequence[Task],
        work: Callable[[Any, Any], RunRecord],
        matrices: Mapping[Any, Any],
        writer: Sink,
        conclude: Callable[[list[RunRecord]], RunRecord | None] = itemgetter(0),
    ) -> Counter[str]:
        """Store ``work(task.spec, matrices[task.matrix])`` for each task; count their statuses.

        A run that raises, or keeps killing its worker, is stored with the status "error".
        `conclude` is given a task's records so far, and returns the one to store, or None to have
        the task done again.
        """
        from pipeline._execution.on_worker import Failure
        from pipeline._execution.progress import SweepDisplay
        from storage._store import RunRecord

        statuses: Counter[str] = Counter()
        if not tasks:
            return statuses

        unconcluded: dict[int, list[RunRecord]] = {}
        delivering, has_ended = threading.Lock(), threading.Event()

        def deliver(index: int, outcome: Any) -> bool:
            latest = RunRecord("error", error=outcome.text) if type(outcome) is Failure else outcome
            with delivering:
                if has_ended.is_set():
                    return False
                records = [*unconcluded.pop(index, []), latest]
                if (record := conclude(records)) is None:
                    unconcluded[index] = records
                    return True
                writer.add(tasks[index].run, record)
            statuses[record.status] += 1
            return False

        def store_unconcluded() -> None:
            """Store the runs that were waiting to be timed again, since they have finished once."""
            with self._signals.deferred(), delivering:
                has_ended.set()
                for index, records in unconcluded.items():
                    writer.add(tasks[index].run, records[0])

        def watch(unsettled: int, seconds_left: float | None, note: str) -> None:
            writer.check()
            display.update(unsettled, seconds_left, note)

        with self._signals.deferred():
            writer.declare(task.run for task in tasks)
        items = [
            Item(i, t.spec, t.matrix, t.cost, t.cost if t.group is None else t.group, t.round)
            for i, t in enumerate(tasks)
        ]
        with SweepDisplay(len(tasks)) as display:
            compute = self._in_process if self._config.kind == "serial" else self._on_workers
            try:
                compute(items, work, matrices, deliver, watch)
            finally:
                store_unconcluded()
            with self._signals.deferred():
                writer.flush()
            display.update(0, None)
        return statuses

    def map(self, function: Callable[..., Any], *iterables: Iterable[Any]) -> Iterator[Any]:
        """Like the built-in `map`, on the live workers. Calls they leave run in this process.

        This is for short work, which is not worth a wait in a queue.
        """
        from pipeline._execution.on_worker import Failure

        kind = self._config.kind
        if kind == "serial" or (kind in ("slurm", "allocation") and self._pool is None):
            return map(function, *iterables)
        calls = enumerate(zip(*iterables, strict=False))
        items = [Item(i, arguments, None, 1.0, None) for i, arguments in calls]
        outcomes: list[Any] = [None] * len(items)
        work = partial(_call, function)
        if items:
            store, may_hire = outcomes.__setitem__, kind == "local"
            self._on_workers(items[:], work, {None: None}, store, lambda *_: None, may_hire)
        outcomes = [outcomes[item.index] or work(item.spec, None) for item in items]
        for outcome in outcomes:
            if type(outcome) is Failure:
                raise ClusterError(outcome.text)
            if outcome[1] is not None:
                raise outcome[1]
        return (value for value, _ in outcomes)

    @contextmanager
    def as_scheduler(self, show: Callable[[int, str], None]) -> Iterator[None]:
        """Compute Dask arrays on this cluster for as long as the context lasts.

        `show` is called with the number of each computation, and a note on its progress.
        """
        import dask.config

        from pipeline._execution.arrays import PoolScheduler

        pool = None if self._config.kind == "serial" else self._started_pool()
        with dask.config.set(scheduler=PoolScheduler(pool, self._signals, show).get):
            yield

    def _in_process(
        self,
        items: list[Item],
        work: Callable[[Any, Any], Any],
        matrices: Mapping[Any, Any],
        deliver: Callable[[int, Any], bool | None],
        watch: Callable[[int, float | None, str], None],
    ) -> None:
        from threadpoolctl import threadpool_limits

        from pipeline._execution.on_worker import attempt

        backlog = Backlog(items)
        with threadpool_limits(1):
            while backlog.unsettled:
                watch(backlog.unsettled, backlog.seconds_left(), "")
                [item] = backlog.take(workers=1, limit=1)
                result = attempt(item.index, work, item.spec, matrices[item.matrix])
                self._signals.check()
                if deliver(item.task, result.outcome):
                    backlog.repeat(item, result.seconds, item.index)
                else:
                    backlog.settle(item, result.seconds)

    def _on_workers(
        self,
        items: list[Item],
        work: Callable[[Any, Any], Any],
        matrices: Mapping[Any, Any],
        deliver: Callable[[int, Any], bool | None],
        watch: Callable[[int, float | None, str], None],
        may_hire: bool = True,
    ) -> None:
        """Compute `items` on the pool. Without `may_hire`, return early if no worker is left."""
        from pipeline._execution.dispatch import Dispatch

        pool = self._started_pool()
        dispatch = Dispatch(pool.client, items, work, matrices, deliver, pool)
        last_worker = monotonic()
        with pool.in_background(dispatch.run()) as running:
            while not running.done():
                load = replace(dispatch.load, may_hire=may_hire)
                last_worker = monotonic() if load.workers or may_hire else last_worker
                if monotonic() - last_worker > min(
                    _GREETING_SECONDS, self._config.startup_timeout / 2
                ):
                    return
                with self._signals.deferred():
                    note = pool.tend(load)
                left = load.seconds_left if load.workers else None
                if load.unsettled:
                    watch(load.unsettled, left and left / load.workers, note)
                wait([running], _WATCH_SECONDS)
            running.result()

    def _started_pool(self) -> Pool:
        from pipeline._execution.allocation import AllocationPool
        from pipeline._execution.pools import ExistingPool, LocalPool
        from pipeline._execution.slurm import SlurmPool

        if self._pool is None:
            kinds = {
                "local": LocalPool,
                "existing": ExistingPool,
                "slurm": SlurmPool,
                "allocation": AllocationPool,
            }
            with self._signals.deferred():
                pool = kinds[self._config.kind](self._config, self._stack)
                pool.start()
            self._pool = pool
        return self._pool


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], _: None) -> tuple[Any, Any]:
    """Carry an exception back whole, so that `Cluster.map` raises what `map` would."""
    try:
        return function(*arguments), None
    except Exception as error:
        return None, error
