"""Workers in SLURM jobs: as many jobs as there is work for, each replaced when it ends.

The jobs are counted by asking SLURM. Dask's own adaptive scaling counts workers instead, and so
neither replaces a job of several workers nor tells waiting in the queue from failing to connect.
"""

import getpass
import logging
import math
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from distributed import Client, Scheduler, Security, SpecCluster
from distributed.utils import get_ip_interface

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError

from ._dispatch import Load
from ._job_script import CERTIFICATE, DASHBOARD, KEY, protocol, render, sessions_folder
from ._pools import Pool

_ASK_SECONDS = 5.0
_COMMAND_SECONDS = 60.0
_FAILURES = 3


@dataclass
class _Job:
    running: bool = False
    connected: bool = False
    silent_seconds: float = 0.0


class SlurmPool(Pool):
    def __init__(self, config: ClusterConfig, stack: ExitStack) -> None:
        super().__init__(config, stack)
        self.jobs: dict[str, _Job] = {}
        self._failed: list[str] = []  # The latest jobs in a row that never connected.
        self._ever_connected = False
        self._ask_due = 0.0

    def start(self) -> None:
        if shutil.which("sbatch") is None:
            raise ClusterError("cluster=slurm needs sbatch, which is not on PATH.")
        try:
            parent = sessions_folder(self.config)
            parent.mkdir(parents=True, exist_ok=True)
            prefix = time.strftime("%Y%m%d-%H%M%S-")
            self._folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))  # Mode 700.
            security = self._write_credentials() if self.config.tls else None
        except OSError as error:
            raise ClusterError(f"Cannot write to cluster.directory: {error}.") from error
        options = {
            "host": self._scheduler_host(),
            "port": 0,
            "protocol": protocol(self.config),
            "security": security,
            "dashboard": False,
            "dashboard_address": DASHBOARD,
        }
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        self.stack.callback(cluster.close)
        self.client = Client(cluster, security=security, set_as_default=False)
        self.stack.callback(self.client.close)
        self.stack.callback(lambda: self._cancel(list(self.jobs)))
        self._script = render(self.config, cluster.scheduler_address, self._folder)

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
            self._forget_ended()
            self._drop_silent()
            self._scale(load)
            self._ask_due = time.monotonic() + _ASK_SECONDS
        running = sum(job.running for job in self.jobs.values())
        return f"jobs: {running} running, {len(self.jobs) - running} queued"

    def _forget_ended(self) -> None:
        try:
            listing = _slurm(
                "squeue", "--noheader", "--all", "-u", getpass.getuser(), "-o", "%i %T"
            )
        except ClusterError:
            return  # A busy controller is no reason to think that the jobs are gone.
        states = dict(line.split()[:2] for line in listing.splitlines() if " " in line)
        for job_id, job in list(self.jobs.items()):
            if states.get(job_id, "COMPLETING") != "COMPLETING":
                job.running = states[job_id] == "RUNNING"
            elif self.jobs.pop(job_id).connected:
                self._failed.clear()  # A job that worked has earned its replacement.
            else:
                self._failed.append(job_id)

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
        while len(self.jobs) < wanted:
            try:
                reply = _slurm("sbatch", "--parsable", script=self._script)
            except ClusterError:
                if self.jobs:  # A limit on submitted jobs: go on with those that were accepted.
                    return
                raise
            self.jobs[reply.splitlines()[-1].partition(";")[0]] = _Job()

    def _cancel(self, job_ids: list[str]) -> None:
        if not job_ids:
            return
        try:
            _slurm("scancel", "--quiet", *job_ids)
        except ClusterError as error:
            with suppress(OSError):
                print(f"{error} Jobs {' '.join(job_ids)} may still be running.", file=sys.stderr)
        for job_id in job_ids:
            del self.jobs[job_id]

    def _no_workers(self, job_id: str, what: str) -> ClusterError:
        log = self._folder / f"{job_id}.log"
        last_words = ""
        with suppress(OSError, IndexError):
            last_words = f" It ends: {log.read_text(errors='replace').strip().splitlines()[-1]}"
        return ClusterError(
            f"SLURM job {job_id} {what} and no worker connected. Check cluster.interface, "
            f"cluster.scheduler_interface and cluster.prologue.\nIts log is {log}.{last_words}"
        )

    def _scheduler_host(self) -> str:
        interface = self.config.scheduler_interface or self.config.interface
        try:
            if interface:
                return get_ip_interface(interface)
            return socket.gethostbyname(socket.gethostname())
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"Cannot find this node's address ({error}); set cluster.scheduler_interface."
            ) from error

    def _write_credentials(self) -> Security:
        security = Security.temporary()
        secrets = {CERTIFICATE: security.tls_worker_cert, KEY: security.tls_worker_key}
        for name, text in secrets.items():
            path = self._folder / name
            path.touch(mode=0o600)
            self.stack.callback(path.unlink, missing_ok=True)
            path.write_text(text)
        return security


def _slurm(*command: str, script: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not kill sbatch before it has named its job.
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ClusterError(f"{command[0]} failed: {error}.") from error
    if done.returncode:
        raise ClusterError(f"{command[0]} failed: {'; '.join(done.stderr.splitlines())}.")
    return done.stdout.strip()
