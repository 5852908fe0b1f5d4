"""The script of a SLURM job, written by dask-jobqueue."""

import signal
import sys
from pathlib import Path
from shlex import quote

from pipeline._config.cluster import ClusterConfig, check_cluster, walltime_seconds
from pipeline._siblings import ROOT

DASHBOARD = "127.0.0.1:0"
WORKER_ENVIRONMENT = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")
}
CERTIFICATE, KEY = "certificate.pem", "key.pem"
_LONGEST_MARGIN_SECONDS = 300


def job_script(config: ClusterConfig) -> str:
    """The script that each job runs, with stand-ins for what only a live sweep knows."""
    check_cluster(config)
    address = f"{protocol(config)}://SCHEDULER:PORT"
    return render(config, address, sessions_folder(config) / "SWEEP")


def protocol(config: ClusterConfig) -> str:
    return "tls" if config.tls else "tcp"


def sessions_folder(config: ClusterConfig) -> Path:
    return Path(config.directory).expanduser().absolute()


def render(config: ClusterConfig, address: str, folder: Path) -> str:
    # Importing dask-jobqueue makes Ctrl-C exit with status 0, as if the sweep were complete.
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    from dask_jobqueue.slurm import SLURMJob

    signal.signal(signal.SIGINT, on_ctrl_c)

    # Workers retire at random between two margins and one margin before the walltime.
    walltime = walltime_seconds(config.walltime)
    margin = min(walltime / 8, _LONGEST_MARGIN_SECONDS)
    options = {
        "--lifetime": f"{walltime - 1.5 * margin:g}s",
        "--lifetime-stagger": f"{margin / 2:g}s",
        "--memory-limit": "0",  # SLURM enforces it. Dask would pause for ever over a cache.
        "--dashboard-address": DASHBOARD,
    }
    if config.tls:
        options["--tls-ca-file"] = options["--tls-cert"] = str(folder / CERTIFICATE)
        options["--tls-key"] = str(folder / KEY)
    environment = dict(WORKER_ENVIRONMENT)
    if Path.cwd() != ROOT:  # Or a pipeline.py in the working folder would hide this package.
        environment["PYTHONSAFEPATH"] = "1"
    exports = " ".join(f"{name}={value}" for name, value in environment.items())
    # dask-jobqueue joins its arguments as they are, so they are quoted here.
    job = SLURMJob(
        scheduler=quote(address),
        name='"job-$SLURM_JOB_ID"',
        job_name="sketchsolve",
        queue=config.queue,
        account=config.account,
        cores=config.cores,
        processes=config.cores,
        memory=config.memory,
        walltime=config.walltime,
        interface=config.interface,
        protocol=protocol(config),
        death_timeout=config.startup_timeout,
        python=quote(config.python or sys.executable),
        job_extra_directives=[f'--output="{folder}/%j.log"', *config.directives],
        job_script_prologue=[*config.prologue, f"export {exports}"],
        worker_extra_args=["--no-dashboard", *(f"{k} {quote(v)}" for k, v in options.items())],
    )
    return job.job_script()
