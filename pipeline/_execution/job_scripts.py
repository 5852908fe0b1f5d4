"""The options and the script of a SLURM job."""

import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import NamedTuple
from urllib.parse import urlsplit

from pipeline._config.cluster import (
    ClusterConfig,
    check_cluster,
    check_worker_ports,
    omitted,
    slurm_memory,
    walltime_seconds,
)
from pipeline._siblings import ROOT

DASHBOARD = "127.0.0.1:0"
WORKER_ENVIRONMENT = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")
}
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
"""Dask settings without the profiler and fast tick, which take the GIL from runs being timed."""
CERTIFICATE, KEY = "certificate.pem", "key.pem"
RETIRE_AT = "SKETCHSOLVE_RETIRE_AT"
"""The environment variable with the time, by the node's clock, after which a job starts no run."""
_LONGEST_MARGIN_SECONDS = 300
_OWN_ADDRESS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 1)); print(s.getsockname()[0])"
)
"""Python code that prints this node's address on the route to a given host. It sends nothing."""


def job_script(config: ClusterConfig) -> str:
    """The script that each job runs, with stand-ins for what only a live sweep knows."""
    config = with_site_defaults(config)
    address = f"{protocol(config)}://SCHEDULER:PORT"
    return render(config, address, sessions_folder(config) / "SWEEP")


def with_site_defaults(config: ClusterConfig) -> ClusterConfig:
    """Fill an unset queue, account or interface from dask-jobqueue's configuration, and say so."""
    import dask.config

    site = {
        key.replace("_", "-"): value
        for key, value in (dask.config.get("jobqueue.slurm", None) or {}).items()
        if value not in (None, [], {})
    }
    if "project" in site:
        site.setdefault("account", site.pop("project"))
    unset = (key for key in ("queue", "account", "interface") if getattr(config, key) is None)
    taken = {key: str(site.pop(key)) for key in unset if key in site}
    if taken:
        listed = ", ".join(f"{key}={value}" for key, value in taken.items())
        print(f"From Dask's jobqueue.slurm configuration: {listed}.", file=sys.stderr)
    if site:
        print(f"Not used from jobqueue.slurm: {', '.join(sorted(site))}.", file=sys.stderr)
    check_cluster(config := replace(config, **taken))  # type: ignore[arg-type]
    return config


def protocol(config: ClusterConfig) -> str:
    return "tls" if config.tls else "tcp"


def sessions_folder(config: ClusterConfig) -> Path:
    return Path(config.directory).expanduser().absolute()


def _directives(config: ClusterConfig, folder: Path) -> list[str]:
    memory, left_out = slurm_memory(config), omitted(config)
    own = {
        "job-name": "-J sketchsolve",
        "ntasks": "-n 1",
        "cpus-per-task": f"--cpus-per-task={config.cores}",
        "time": f"-t {config.walltime}",
        "partition": config.queue and f"-p {config.queue}",
        "account": config.account and f"-A {config.account}",
        "mem": memory and f"--mem={memory}",
        "output": f'--output="{folder}/%j.log"',
    }
    kept = [line for name, line in own.items() if line and name not in left_out]
    return [*kept, *config.directives]


def sbatch_options(config: ClusterConfig, folder: Path) -> list[str]:
    """The script's #SBATCH options as arguments, since only arguments beat SBATCH_* variables."""
    lines = _directives(config, folder)
    return [word for line in lines for word in shlex.split(line, comments=True)]


def render(config: ClusterConfig, address: str, folder: Path) -> str:
    walltime = walltime_seconds(config.walltime)
    lifetime = walltime - min(walltime // 8, _LONGEST_MARGIN_SECONDS)
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {directive}" for directive in _directives(config, folder)),
        f"export {RETIRE_AT}=$(($(date +%s) + {lifetime}))",
    ]
    return "\n".join([*lines, worker_script(config, address, folder, config.cores)])


def worker_script(config: ClusterConfig, address: str, folder: Path, workers: int) -> str:
    """The Bash lines that start `workers` workers on a node."""
    check_worker_ports(config, workers)
    python = config.command or quote(config.python or sys.executable)
    options = {
        "--nworkers": str(workers),
        "--nthreads": "1",
        "--memory-limit": "0",  # SLURM limits memory. Dask would pause for ever over a cache.
        "--death-timeout": f"{config.startup_timeout:g}",
        "--dashboard-address": DASHBOARD,
        "--protocol": protocol(config),
    }
    if config.tls:
        options["--tls-ca-file"] = options["--tls-cert"] = str(folder / CERTIFICATE)
        options["--tls-key"] = str(folder / KEY)
    if config.worker_ports:
        options["--worker-port"] = options["--nanny-port"] = config.worker_ports
    if config.interface:
        listen = f"--interface {quote(config.interface)}"
    else:
        driver = urlsplit(address).netloc.rpartition(":")[0]
        listen = f'--host "$({python} {shlex.join(["-I", "-c", _OWN_ADDRESS, driver])})"'
    environment = WORKER_ENVIRONMENT | {
        "DASK_" + key.upper().replace(".", "__"): str(value) for key, value in QUIET_DASK.items()
    }
    if Path.cwd() != ROOT:  # Otherwise a pipeline.py in the working folder hides this package.
        environment["PYTHONSAFEPATH"] = "1"
    worker = [
        python,
        shlex.join(["-m", "distributed.cli.dask_worker", address]),
        '--name "job-$SLURM_JOB_ID.${SLURM_RESTART_COUNT:-0}@$SLURMD_NODENAME:"',
        "--nanny --no-dashboard",
        listen,
        *(f"{option} {quote(value)}" for option, value in options.items()),
    ]
    exports = "export " + " ".join(f"{name}={value}" for name, value in environment.items())
    return "\n".join([*config.prologue, exports, " ".join(worker)]) + "\n"


class WorkerName(NamedTuple):
    """The job, restart count and node in the name of a worker that `worker_script` started."""

    job: str = ""
    restarts: int = 0
    node: str = ""

    @classmethod
    def of(cls, name: object) -> "WorkerName":
        match = re.fullmatch(r"job-(\d+)\.(\d+)@(.*?):(?:-\d+)?", str(name))
        return cls(match[1], int(match[2]), match[3]) if match else cls()
