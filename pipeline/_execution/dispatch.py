"""Feeding a backlog to Dask workers: one coroutine for each, with at most two batches in flight.

Batches are pinned to their worker. The driver thus knows which matrices a worker holds and which
runs it held when it died, and the scheduler never sees more than a few tasks for each worker.
"""

import asyncio
import math
import os
import pickle
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import cloudpickle
from distributed import Client, Future, KilledWorker

from pipeline._errors import ClusterError
from pipeline._execution import on_worker
from pipeline._execution.backlog import STRIKES, Backlog, Death, Item
from pipeline._execution.on_worker import Batch, Failure, Finished
from pipeline._execution.parcel import Parcel

_POLL_SECONDS = 0.25
_IDLE_SECONDS = 0.02
_SCHEDULER_SECONDS = 60.0
_TRANSFERS = 2
"""How many workers are sent a large matrix at a time. A piece is copied a few times on its way."""
_KILLED = (
    f"Its worker died {STRIKES} times during this run: a crash, too little memory, "
    "or a run longer than the walltime."
)


class _WorkerLost(Exception):
    pass


@dataclass(frozen=True)
class Load:
    """The state of a dispatch, as other threads may read it."""

    unsettled: int
    seconds_left: float | None = None
    workers: int = 0
    connected_jobs: frozenset[str] = frozenset()
    busy_jobs: frozenset[str] = frozenset()
    may_hire: bool = True
    """Whether the work is worth waiting for new workers."""


class Site(Protocol):
    """What a dispatch asks of its pool, from the client's thread."""

    paused_jobs: frozenset[str]

    def was_interrupted(self, death: Death) -> bool | None: ...


@dataclass
class _Worker:
    address: str
    session: Future
    job: str = ""
    restarts: int = 0
    matrices: set[Hashable] = field(default_factory=set)
    flying: deque[tuple[list[Item], Future]] = field(default_factory=deque)
    loading: list[Item] = field(default_factory=list)
    """The batch whose matrices are being sent to the worker."""
    retire_at: float = math.inf
    is_fresh: bool = True
    """Whether the worker is new, and so has as much of its walltime left as any worker can."""
    busy_since: float = 0.0
    lent: set[Item] = field(default_factory=set)
    """The items that the worker held when it was suspended, which other workers were given too."""

    @property
    def held(self) -> list[Item]:
        """The items that would be lost if the worker died."""
        items = [*self.loading, *(item for batch, _ in self.flying for item in batch)]
        return [item for item in items if item not in self.lent]


class Dispatch:
    """Calls ``deliver(item.task, outcome)`` for each item, and again while that returns true.

    Runs on the client's loop.
    """

    def __init__(
        self,
        client: Client,
        items: list[Item],
        work: Callable[[Any, Any], Any],
        matrices: Mapping[Any, Any],
        deliver: Callable[[int, Any], bool | None],
        site: Site,
    ) -> None:
        self.load, self._site = Load(len(items)), site
        self._accused: list[Item] = []
        self._client, self._items, self._deliver = client, items, deliver
        self._parcel = cache(lambda name: Parcel(matrices[name]))
        self._transfers = asyncio.Semaphore(_TRANSFERS)
        self._worn_jobs: set[str] = set()  # The jobs that have lost a worker.
        self._backlog = Backlog(items)
        self._topic = f"sketchsolve-{uuid.uuid4().hex}"
        search_path = [os.path.realpath(entry) for entry in sys.path]
        self._package = pickle.dumps((search_path, cloudpickle.dumps(work), self._topic))
        self._overdue: deque[Finished] = deque()
        self._ready: dict[str, _Worker] = {}
        self._ended = asyncio.Event()
        self._submitted = 0

    async def run(self) -> None:
        self._client.subscribe_topic(self._topic, self._receive_overdue)
        serving: dict[str, asyncio.Task[None]] = {}
        ended = asyncio.create_task(self._ended.wait())
        try:
            while self._backlog.unsettled:
                addresses = await self._addresses()
                for address, task in list(serving.items()):
                    if task.done():
                        del serving[address]
                        if not task.cancelled():
                            task.result()
                    elif address not in addresses or self._blocks_a_transfer(address):
                        task.cancel()
                for address in addresses - serving.keys():
                    serving[address] = asyncio.create_task(self._serve(address))
                self._relieve_paused()
                self._judge()
                while self._overdue:
                    self._settle(self._overdue.popleft())
                self._publish()
                await asyncio.wait([ended], timeout=_POLL_SECONDS)
        finally:
            self._ended.set()
            for task in serving.values():
                task.cancel()
            await asyncio.gather(*serving.values(), return_exceptions=True)
            self._publish()

    async def _addresses(self) -> set[str]:
        try:
            return set(await asyncio.wait_for(self._client.nthreads(), _SCHEDULER_SECONDS))
        except (OSError, AttributeError, RuntimeError) as error:
            raise ClusterError(
                "Lost the Dask scheduler. Finished runs are saved; run the same command again."
            ) from error

    async def _serve(self, address: str) -> None:
        worker = _Worker(address, self._submit(address, on_worker.open_session, self._package))
        try:
            worker.job, worker.restarts, seconds = await self._result(
                self._submit(address, on_worker.slurm_job, worker.session)
            )
            worker.retire_at = time.monotonic() + seconds
            worker.is_fresh = worker.job not in self._worn_jobs
            self._ready[address] = worker
            await self._feed(worker)
            del self._ready[address]
            with suppress(Exception):  # The worker may close before it replies.
                await self._client.run(on_worker.retire, workers=[address])
            await self._ended.wait()  # Otherwise the worker would be served anew while it closes.
        except _WorkerLost:
            pass  # If another worker takes its address, that one starts afresh.
        finally:
            self._ready.pop(address, None)
            if not self._ended.is_set():
                self._take_back(worker)
            for future in (worker.session, *(future for _, future in worker.flying)):
                future.release()

    def _take_back(self, worker: _Worker) -> None:
        self._worn_jobs.add(worker.job)
        if (now := time.monotonic()) >= worker.retire_at and not worker.is_fresh:
            self._backlog.excuse(worker.held, now - worker.busy_since)
        elif self._is_paused(worker):
            self._backlog.put_back(worker.held)
        elif accused := self._backlog.blame(worker.held, Death(worker.job, worker.restarts, now)):
            self._accused.append(accused)

    def _judge(self) -> None:
        """Fail a run that has lost too many workers, once it is clear that SLURM ended none."""
        for item in list(self._accused):
            excuses = {death: self._site.was_interrupted(death) for death in item.strikes}
            if None in excuses.values() and not any(excuses.values()):
                continue
            self._accused.remove(item)
            item.strikes = tuple(death for death in item.strikes if not excuses[death])
            if any(excuses.values()):
                self._backlog.put_back([item])
            else:
                self._overdue.append(Finished(item.index, Failure(_KILLED), None))

    def _is_paused(self, worker: _Worker) -> bool:
        return worker.job in self._site.paused_jobs

    def _blocks_a_transfer(self, address: str) -> bool:
        worker = self._ready.get(address)
        return bool(worker and worker.loading and self._is_paused(worker))

    def _relieve_paused(self) -> None:
        """Give the runs of suspended workers to others too. Whichever ends first is stored."""
        for worker in filter(self._is_paused, self._ready.values()):
            if not worker.loading:
                self._backlog.put_back(held := worker.held)
                worker.lent.update(held)

    async def _feed(self, worker: _Worker) -> None:
        """Send batches to a worker and collect results, until it has no time for the next batch."""
        while True:
            while self._has_room(worker) and (batch := self._backlog.take(len(self._ready))):
                if self._can_start(worker, batch):
                    await self._send(worker, batch)
                    continue
                self._backlog.put_back(batch)
                if not worker.flying:
                    return
                break
            if not worker.flying:
                worker.is_fresh = False
                await asyncio.sleep(_IDLE_SECONDS)
                continue
            batch, future = worker.flying[0]
            if (reply := await self._result(future)) is None:
                raise _WorkerLost
            finished, held = pickle.loads(reply)
            for result in finished:
                self._settle(result)
            worker.flying.popleft()
            worker.is_fresh, worker.busy_since = False, time.monotonic()
            worker.matrices = held | {item.matrix for b, _ in worker.flying for item in b}
            self._backlog.put_back([item for item in batch if item not in worker.lent])
            worker.lent.difference_update(batch)

    def _has_room(self, worker: _Worker) -> bool:
        """Whether to send the worker another batch now.

        A second batch hides the round trip, but is not sent if it could wait while others idle.
        """
        if self._is_paused(worker) or worker.lent:
            return False
        if len(worker.flying) != 1:
            return not worker.flying
        batch, _ = worker.flying[0]
        return (
            not (self._backlog.suspects or batch[0].suspect)
            and self._backlog.waiting > len(self._ready)
            and self._backlog.seconds(batch) < on_worker.SLICE_SECONDS
        )

    def _can_start(self, worker: _Worker, batch: list[Item]) -> bool:
        new = {item.matrix for item in batch} - worker.matrices
        if worker.flying and any(self._parcel(name).arrays for name in new):
            return False  # The matrix's pieces would wait behind a run, and block other transfers.
        left = worker.retire_at - time.monotonic()
        return (worker.is_fresh and not worker.flying) or self._backlog.known_seconds(batch) < left

    async def _send(self, worker: _Worker, batch: list[Item]) -> None:
        if not worker.flying:
            worker.busy_since = time.monotonic()
        new = {item.matrix for item in batch} - worker.matrices
        worker.matrices |= new
        worker.loading = batch
        for name in new:
            await self._send_arrays(worker, name)
        calls = [(item.index, item.spec, item.matrix) for item in batch]
        headers = {name: self._parcel(name).header for name in new}
        package = cloudpickle.dumps(Batch(calls, headers, bool(worker.flying)))
        future = self._submit(worker.address, on_worker.run_batch, worker.session, package)
        worker.flying.append((batch, future))
        worker.loading = []

    async def _send_arrays(self, worker: _Worker, name: Hashable) -> None:
        if not (parcel := self._parcel(name)).arrays:
            return
        async with self._transfers:
            for piece in parcel.pieces():
                package = pickle.dumps((name, piece))
                future = self._submit(worker.address, on_worker.receive, worker.session, package)
                try:
                    await self._result(future)
                finally:
                    future.release()

    def _submit(self, address: str, function: Callable[..., Any], *args: Any) -> Future:
        self._submitted += 1
        return self._client.submit(
            function, *args, workers=[address], pure=False, priority=-self._submitted
        )

    async def _result(self, future: Future) -> Any:
        # Dask logs a traceback if its fetch is cancelled. Releasing the future ends it instead,
        # with an exception that must be looked at for asyncio not to log that one.
        fetch = asyncio.ensure_future(future)
        fetch.add_done_callback(lambda _: fetch.cancelled() or fetch.exception())
        try:
            await asyncio.wait([fetch])
            return fetch.result()
        except Exception as error:
            if isinstance(error, KilledWorker) or future.status != "error":
                raise _WorkerLost from error
            raise ClusterError(
                f"A worker cannot take work ({type(error).__name__}: {error}). Workers need the "
                "same Python, sketchsolve and user modules as this process."
            ) from error

    def _receive_overdue(self, event: tuple[float, dict[str, bytes]]) -> None:
        self._overdue.extend(pickle.loads(event[1]["finished"]))

    def _settle(self, result: Finished) -> None:
        item = self._items[result.item]
        if item.settled:
            return
        if self._deliver(item.task, result.outcome):
            self._items.append(self._backlog.repeat(item, result.seconds, len(self._items)))
        else:
            self._backlog.settle(item, result.seconds)
            if not self._backlog.unsettled:
                self._ended.set()

    def _publish(self) -> None:
        workers = self._ready.values()
        self.load = Load(
            self._backlog.unsettled,
            self._backlog.seconds_left(),
            sum(not self._is_paused(worker) for worker in workers),
            frozenset(worker.job for worker in workers),
            frozenset(worker.job for worker in workers if worker.flying or worker.loading),
        )
