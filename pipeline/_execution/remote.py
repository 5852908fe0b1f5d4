"""A scheduler in the driver, for workers that SLURM starts on other nodes."""

import logging
import socket
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple
from urllib.parse import urlsplit

from distributed import Client, Scheduler, SpecCluster
from distributed.utils import get_ip_interface

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError
from pipeline._execution.job_scripts import DASHBOARD, WorkerName, protocol, sessions_folder
from pipeline._execution.pools import Pool
from pipeline._execution.session import SessionFolder

_PROBE_SECONDS, _PROBES = 5.0, 2
_PROBES_AT_ONCE = 16


class Unreachable(NamedTuple):
    job: str
    explanation: str


class RemotePool(Pool):
    def __init__(self, config: ClusterConfig, stack: ExitStack) -> None:
        super().__init__(config, stack)
        self._probes: dict[str, Future[str | None]] = {}
        self._prober = ThreadPoolExecutor(_PROBES_AT_ONCE, "probe")
        stack.callback(self._prober.shutdown, wait=False, cancel_futures=True)

    def start_scheduler(self, nodes: Iterable[str]) -> str:
        """Start the scheduler and its client, and return the scheduler's address.

        `nodes` is read only if the driver would listen on loopback.
        """
        host = self._host(nodes)
        try:
            self.folder = SessionFolder(sessions_folder(self.config), self.stack)
            security = self.folder.write_credentials() if self.config.tls else None
        except OSError as error:
            raise ClusterError(f"Cannot write to cluster.directory: {error}.") from error
        self._check_port(host)
        options = {
            "host": host,
            "port": self.config.port or 0,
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
        self._scheduler = cluster.scheduler
        self.announce_dashboard(cluster.scheduler)
        return str(cluster.scheduler_address)

    def joined_jobs(self) -> set[str]:
        return {WorkerName.of(one.name).job for one in self._scheduler.workers.copy().values()}

    def probe_workers(self) -> tuple[set[str], list[Unreachable]]:
        """The jobs with a worker that the driver has reached, and the workers that it cannot reach.

        A worker joins over a connection of its own, so that shows only one direction to be open.
        """
        reached, faults = set(), []
        for address, worker in self._scheduler.workers.copy().items():
            if address not in self._probes:
                self._probes[address] = self._prober.submit(_fault_in_reaching, address)
            job, _, node = WorkerName.of(worker.name)
            if not (probe := self._probes[address]).done():
                continue
            if (fault := probe.result()) is None:
                reached.add(job)
                continue
            text = (
                f"A worker on {node} reached the driver, but the driver cannot reach it at "
                f"{urlsplit(address).netloc} ({fault}). Set cluster.interface to a network that "
                "works both ways, or cluster.worker_ports to ports that the firewall leaves open."
            )
            faults.append(Unreachable(job, text))
        return reached, faults

    def _check_port(self, host: str) -> None:
        if port := self.config.port:
            try:
                socket.create_server((host, port)).close()
            except OSError as error:
                cause = error.strerror
                raise ClusterError(f"Cannot listen on cluster.port={port}: {cause}.") from error

    def _host(self, nodes: Iterable[str]) -> str:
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
        here = name.partition(".")[0], "localhost"
        if host.startswith("127.") and (
            others := [node for node in nodes if node.partition(".")[0] not in here]
        ):
            raise ClusterError(
                f"The driver would listen on {host}, which nodes such as {min(others)} cannot "
                "reach. Set cluster.scheduler_interface to one that `ip -brief address` lists."
            )
        return host


def _fault_in_reaching(address: str) -> str | None:
    """Why the worker at `address` cannot be reached, or None if it can.

    The system accepts a connection even for a worker that is busy or suspended.
    """
    parts, fault = urlsplit(address), None
    for _ in range(_PROBES):
        try:
            socket.create_connection((parts.hostname, parts.port or 0), _PROBE_SECONDS).close()
        except OSError as error:
            fault = error.strerror or "no answer"
        else:
            return None
    return fault
