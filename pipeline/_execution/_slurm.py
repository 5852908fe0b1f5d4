"""Workers in SLURM jobs: as many jobs as there is work for, each replaced when it ends.

The jobs are counted by asking SLURM. Dask's own adaptive scaling counts workers instead, and so
neither replaces a job of several workers nor tells waiting in the queue from failing to connect.
"""

import logging
import math
import re
import shutil
import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from distributed import Client, Scheduler, SpecCluster
from distributed.utils import get_ip_interface

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError

from . import _slurm_commands as slurm
from ._dispatch import Load
from ._job_script import (
    DASHBOARD,
    protocol,
    render,
    sbatch_options,
    sessions_folder,
    with_site_defaults,
)
from ._pools import Pool
from ._progress import say
from ._session import SessionFolder
from ._slurm_commands import State

_ASK_SECONDS = 5.0
_FAILURES = 3
_LONGEST_PAUSE_SECONDS, _PATIENCE_SECONDS = 120.0, 3600.0
"""Between two tries of sbatch, and for all of them while no job is alive."""
_SIGHTINGS = 3
"""A job that is unlisted, or that can never start, is believed to be so after this many asks."""
_OUT_OF_MEMORY = re.compile(
    r"oom[-_ ]kill|out.?of.?memory|exceeded .*memory limit|MemoryError", re.IGNORECASE
)


@dataclass
class _Job:
    cluster: str = ""
    state: State | None = None
    sightings: int = 0
    """The asks in a row that gave this state."""
    running: bool = False
    connected: bool = False
    silent_seconds: float = 0.0


class SlurmPool(Pool):
    def __init__(self, config: ClusterConfig, stack: ExitStack) -> None:
        super().__init__(with_site_defaults(config), stack)
        self.jobs: dict[str, _Job] = {}
        self._ended: dict[str, _Job] = {}
        self._failed: list[str] = []  # The latest jobs in a row that never connected.
        self._ever_connected = False
        self._cluster_name = ""
        self._ask_due = self._submit_due = 0.0
        self._refused_since: float | None = None
        self._may_have_strays = False  # An sbatch that timed out may have submitted its job.

    def start(self) -> None:
        if shutil.which("sbatch") is None:
            raise ClusterError("cluster=slurm needs sbatch, which is not on PATH.")
        host = self._scheduler_host()
        try:
            self._folder = SessionFolder(sessions_folder(self.config), self.stack)
            security = self._folder.write_credentials() if self.config.tls else None
        except OSError as error:
            raise ClusterError(f"Cannot write to cluster.directory: {error}.") from error
        options = {
            "host": host,
            "port": 0,
            "protocol": protocol(self.config),
            "security": security,
            "dashboard_address": DASHBOARD,
            **self.scheduler_options(),
        }
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        self.stack.callback(cluster.close)
        self.client = Client(cluster, security=security, set_as_default=False)
        self.stack.callback(self.client.close)
        self.stack.callback(self._cancel_all)
        self.announce_dashboard(cluster.scheduler)
        self._script = render(self.config, cluster.scheduler_address, self._folder.path)
        if inherited := slurm.inherited_options():
            say(f"Where cluster.* does not say otherwise, jobs also get {', '.join(inherited)}.")

    def tend(self, load: Load) -> str:
        elapsed = self.elapsed()
        for job_id, job in self.jobs.items():
            if job_id in load.connected_jobs:
                if not job.connected:
                    self._failed.clear()
                job.running = job.connected = self._ever_connected = True
                job.silent_seconds = 0.0
            elif job.running:
                job.silent_seconds += elapsed
        if load.unsettled and time.monotonic() >= self._ask_due:
            self._folder.mark_in_use()
            self._adopt_strays()
            self._follow_states(load)
            self._drop_silent()
            self._scale(load)
            self._ask_due = time.monotonic() + _ASK_SECONDS
        queued = [job for job in self.jobs.values() if not job.running]
        reasons = {job.state.reason for job in queued if job.state} - {"", "None"}
        why = f" ({', '.join(sorted(reasons))})" if reasons else ""
        return f"jobs: {len(self.jobs) - len(queued)} running, {len(queued)} queued{why}"

    def _adopt_strays(self) -> None:
        if self._may_have_strays:
            with suppress(ClusterError):
                for job_id in slurm.logging_to(self._folder.path.name, self._cluster_name):
                    if job_id not in self._ended:
                        self.jobs.setdefault(job_id, _Job(self._cluster_name))

    def _follow_states(self, load: Load) -> None:
        try:
            states = slurm.states(job.cluster for job in self.jobs.values())
        except ClusterError:
            return  # A busy controller is no reason to think that the jobs are gone.
        for job_id, job in list(self.jobs.items()):
            state = states.get(job_id)
            job.state, job.sightings = state, job.sightings * (state == job.state) + 1
            if state is None:
                if job.sightings >= _SIGHTINGS and job_id not in load.connected_jobs:
                    self._cancel([job_id])  # In case it is only hidden from us.
                    self._count_ended(job_id)
            elif state.has_ended:
                self._ended[job_id] = self.jobs.pop(job_id)
                self._count_ended(job_id)
            elif state.is_hopeless and job.sightings >= _SIGHTINGS and not load.workers:
                raise ClusterError(
                    f"SLURM job {job_id} can never start, for the reason {state.reason}. Compare "
                    "cluster.walltime, cores, memory, queue and account with your site's limits."
                )
            else:
                job.running = state.name == "RUNNING"

    def _count_ended(self, job_id: str) -> None:
        if not self._ended[job_id].connected:
            self._failed.append(job_id)
            return
        self._failed.clear()  # A job that worked has earned its replacement.
        if fault := self._memory_fault(job_id):
            say(fault)

    def _drop_silent(self) -> None:
        limit = self.config.startup_timeout
        silent = [job_id for job_id, job in self.jobs.items() if job.silent_seconds > limit]
        if silent and not self._ever_connected:
            raise self._no_workers(silent[0], f"ran for {limit:g} s (cluster.startup_timeout)")
        self._failed += [job_id for job_id in silent if not self.jobs[job_id].connected]
        self._cancel(silent)

    def _scale(self, load: Load) -> None:
        wanted = min(self.config.jobs, math.ceil(load.unsettled / self.config.cores))
        spare = [job_id for job_id in self.jobs if job_id not in load.busy_jobs]
        spare.sort(key=lambda job_id: (self.jobs[job_id].connected, self.jobs[job_id].running))
        self._cancel(spare[: max(len(self.jobs) - wanted, 0)])
        if len(self._failed) >= _FAILURES:
            if not self.jobs:
                raise self._no_workers(self._failed[-1], "ended")
            return
        while len(self.jobs) < wanted and time.monotonic() >= self._submit_due:
            self._submit()

    def _submit(self) -> None:
        options = sbatch_options(self.config, self._folder.path)
        try:
            job_id, self._cluster_name = slurm.submit(options, self._script)
        except ClusterError as error:
            now, may_pass = time.monotonic(), slurm.may_pass(error)
            self._may_have_strays |= may_pass
            if self._refused_since is None:
                self._refused_since = now
                if may_pass:
                    say(f"{error} Trying again.")
            # With jobs alive, it may be a limit on their number: go on with those.
            if not self.jobs and not (may_pass and now - self._refused_since < _PATIENCE_SECONDS):
                raise
            pause = max(now - self._refused_since, _ASK_SECONDS / 2)  # So it doubles.
            self._submit_due = now + min(pause, _LONGEST_PAUSE_SECONDS)
        else:
            self.jobs[job_id], self._refused_since = _Job(self._cluster_name), None

    def _cancel_all(self) -> None:
        self._adopt_strays()
        self._cancel(list(self.jobs))

    def _cancel(self, job_ids: list[str]) -> None:
        try:
            slurm.cancel({job_id: self.jobs[job_id].cluster for job_id in job_ids})
        except ClusterError as error:
            say(f"{error} Jobs {' '.join(job_ids)} may still be running.")
        for job_id in job_ids:
            self._ended[job_id] = self.jobs.pop(job_id)

    def _memory_fault(self, job_id: str) -> str | None:
        job = self._ended.get(job_id) or self.jobs[job_id]
        if not _OUT_OF_MEMORY.search(
            "\n".join([*(job.state or ()), *self._folder.last_lines(job_id)])
        ):
            return None
        return f"SLURM job {job_id} was killed for the memory that it took. Raise cluster.memory."

    def _no_workers(self, job_id: str, what: str) -> ClusterError:
        cause = self._memory_fault(job_id) or (
            f"SLURM job {job_id} {what} and no worker connected. Check cluster.interface, "
            "cluster.scheduler_interface and cluster.prologue."
        )
        last_words = "".join(f" It ends: {line}" for line in self._folder.last_lines(job_id)[-1:])
        return ClusterError(f"{cause}\nIts log is {self._folder.log_path(job_id)}.{last_words}")

    def _scheduler_host(self) -> str:
        interface, name = (
            self.config.scheduler_interface or self.config.interface,
            socket.gethostname(),
        )
        try:
            host = get_ip_interface(interface) if interface else socket.gethostbyname(name)
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"Cannot find this node's address ({error}); set cluster.scheduler_interface."
            ) from error
        others: list[str] = []
        if host.startswith("127."):
            here = name.partition(".")[0], "localhost"
            with suppress(ClusterError):
                nodes = slurm.node_hosts(self.config.queue)
                others = [node for node in nodes if node.partition(".")[0] not in here]
        if others:
            raise ClusterError(
                f"The driver would listen on {host}, which nodes such as {min(others)} cannot "
                "reach. Set cluster.scheduler_interface to one that `ip -brief address` lists."
            )
        return host
