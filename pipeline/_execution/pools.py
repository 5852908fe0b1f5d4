"""Where workers come from: this machine, or a scheduler that someone else runs."""

import asyncio
import getpass
import logging
import os
import socket
import sys
import time
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Status
from distributed.utils import silence_logging_cmgr

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError
from pipeline._execution.backlog import Death
from pipeline._execution.dispatch import Load
from pipeline._execution.fork_server import deaf_to_ctrl_c, start_method
from pipeline._execution.job_scripts import DASHBOARD, QUIET_DASK, WORKER_ENVIRONMENT
from pipeline._execution.progress import say
from pipeline._siblings import ROOT, SIBLINGS

_CONNECT_SECONDS = 10
_DASK_SETTINGS = {
    **QUIET_DASK,
    "distributed.admin.large-graph-warning-threshold": "1PB",  # Matrices travel with a batch.
    "distributed.deploy.lost-worker-timeout": "365 days",  # Wait for a slow restart.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
}


class Pool:
    """A client and the workers behind it. Whatever `start` acquires, `stack` releases."""

    client: Client
    paused_jobs: frozenset[str] = frozenset()
    """The jobs that SLURM has suspended, whose workers stand still meanwhile."""

    def __init__(self, config: ClusterConfig, stack: ExitStack) -> None:
        self.config, self.stack = config, stack
        self._waited = 0.0
        self._tended = time.monotonic()
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))

    def start(self) -> None:
        raise NotImplementedError

    def scheduler_options(self) -> dict[str, Any]:
        # A run that holds the interpreter lock silences its worker, which is not dead for that.
        return {"dashboard": self.config.dashboard, "worker_ttl": "365 days"}

    def announce_dashboard(self, scheduler: Any) -> None:
        if self.config.dashboard:
            port, login = scheduler.http_server.port, f"{getpass.getuser()}@{socket.gethostname()}"
            say(
                f"The dashboard is at http://127.0.0.1:{port}/status. From another machine, first "
                f"run: ssh -N -L {port}:127.0.0.1:{port} {login}"
            )

    @contextmanager
    def in_background(self, coroutine: Coroutine[Any, Any, Any]) -> Iterator[Future[Any]]:
        """Run `coroutine` on the client's event loop, so that the caller can tend the pool.

        The coroutine is cancelled if the context ends before it does.
        """
        loop: Any = self.client.loop
        running = asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
        try:
            yield running
        finally:
            with suppress(RuntimeError):  # The loop has closed with its scheduler.
                running.cancel()

    def tend(self, load: Load) -> str:
        """Keep up the supply of workers. Returns a note for the progress display."""
        self._waited = (self._waited + self.elapsed()) * (not load.workers)
        if self._waited > self.config.startup_timeout:
            raise ClusterError(
                f"The Dask scheduler has had no usable worker for {self.config.startup_timeout:g} "
                "s (cluster.startup_timeout); start workers, or see why they die."
            )
        return "" if load.workers else "waiting for workers"

    def was_interrupted(self, death: Death) -> bool | None:
        """Whether a worker was ended from outside. None until `tend` has found that out."""
        return False

    def elapsed(self) -> float:
        """Seconds since the last call, not counting long pauses in which nobody was watching."""
        previous, self._tended = self._tended, time.monotonic()
        return min(self._tended - previous, 1.0)


class ExistingPool(Pool):
    def start(self) -> None:
        try:
            self.client = Client(
                self.config.address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, TypeError, ValueError) as error:
            raise ClusterError(
                f"Cannot join a Dask scheduler at {self.config.address} ({error}); "
                "check cluster.address."
            ) from error
        self.stack.callback(self.client.close)


class LocalPool(Pool):
    def start(self) -> None:
        self.stack.enter_context(_main_script_hidden())
        self.stack.enter_context(_our_packages_first())
        method = {"distributed.worker.multiprocessing-method": start_method()}
        self.stack.enter_context(dask.config.set(method))
        with deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=self.config.workers or _own_cores(),
                threads_per_worker=1,
                processes=True,
                memory_limit=0,  # Dask would pause a worker for ever over a solver's cache.
                host="127.0.0.1",
                dashboard_address=DASHBOARD,
                worker_dashboard_address=None,
                scheduler_kwargs=self.scheduler_options(),
                silence_logs=logging.CRITICAL,
                env=WORKER_ENVIRONMENT,
            )
        self.stack.callback(cluster.close)
        self.stack.callback(cluster.sync, _stop_workers, cluster)
        self.client = Client(cluster, set_as_default=False)
        self.stack.callback(self.client.close)
        self._cluster = cluster
        self.announce_dashboard(cluster.scheduler)

    def tend(self, load: Load) -> str:
        self._cluster.sync(_replace_nannies, self._cluster)
        return super().tend(load)


def _own_cores() -> int:
    """The number of cores to use, at most what SLURM has granted to this task.

    A site need not bind a job to its cores, and then the process sees the whole node.
    """
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(min(CPU_COUNT, int(granted)), 1) if granted.isdecimal() else CPU_COUNT


async def _replace_nannies(cluster: LocalCluster) -> None:
    """Replace the nannies that have given up, as one does if its worker dies while starting."""
    for name, nanny in list(cluster.workers.items()):
        if cluster.status == Status.running and nanny.status in (Status.closed, Status.failed):
            del cluster.workers[name]
            await cluster.scale(len(cluster.worker_spec))


async def _stop_workers(cluster: LocalCluster) -> None:
    """Stop the workers without Dask's five-second wait for a busy one: they hold nothing needed."""
    closing = (nanny.close(timeout=1) for nanny in cluster.workers.values())
    await asyncio.gather(*closing, return_exceptions=True)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Hide the user's script from new workers, which would otherwise each run it again.

    The script's functions are sent to them by value.
    """
    main = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {
        name: main[name] for name in ("__file__", "__spec__") if name in main
    }
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


@contextmanager
def _our_packages_first() -> Iterator[None]:
    """Let new workers, which inherit `sys.path`, find our packages before a user's `solvers.py`."""
    found = (PathFinder.find_spec(name) for name in ("pipeline", *SIBLINGS))
    with ExitStack() as stack:
        if any(spec and spec.origin and Path(spec.origin).parent.parent != ROOT for spec in found):
            sys.path.insert(0, str(ROOT))
            stack.callback(sys.path.remove, str(ROOT))
        yield
