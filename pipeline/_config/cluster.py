"""The ``cluster:`` key of the configuration."""

import math
import re
import shlex
import sys
from dataclasses import dataclass, field, fields
from importlib.util import find_spec

from pipeline._errors import ClusterError


@dataclass
class ClusterConfig:
    """Where runs are computed."""

    kind: str = "local"
    """`local`, `serial`, `slurm`, `allocation` or `existing`. `cluster=NAME` sets it."""
    startup_timeout: float = 120.0
    """The seconds that a running job may take to connect, or a cluster may be without workers. Time
    in the queue does not count."""
    workers: int | None = None
    """For `local`, the number of workers, and for `allocation`, the most on each node. Unset, there
    is one for each core."""
    address: str | None = None
    """For `existing`: the scheduler's address, such as `tcp://HOST:8786`."""
    queue: str | None = None
    """For `slurm`: the partition."""
    account: str | None = None
    """For `slurm`: the account."""
    cores: int = 4
    """For `slurm`: the workers in each job."""
    memory: str = "8GiB"
    """For `slurm`: the memory of each job, where `64G`, `64GB` and `64GiB` are the same. Allow each
    worker 1 GiB of solver cache, the sweep's matrices and Python itself. With `--mem-per-cpu` in
    `directives`, leave it unset."""
    walltime: str = "01:00:00"
    """For `slurm`: the time of each job, as `HH:MM:SS` or `D-HH:MM:SS`. It must exceed the longest
    single run."""
    jobs: int = 4
    """For `slurm`: the most jobs at a time. Fewer are kept when few runs remain."""
    interface: str | None = None
    """The network interface of the compute nodes. Unset, it is the one that reaches the driver."""
    scheduler_interface: str | None = None
    """The driver's network interface. Unset, it is `interface`, or else that of the host name."""
    prologue: list[str] = field(default_factory=list)
    """Shell lines that run before the workers start. `${…}` is the shell's, unless it names a key
    of the configuration or one of Hydra's resolvers."""
    directives: list[str] = field(default_factory=list)
    """For `slurm`: further `#SBATCH` options, such as `--qos=long`."""
    python: str | None = None
    """The interpreter on the compute nodes. Unset, it is the driver's."""
    directory: str = "~/.cache/sketchsolve/slurm"
    """The folder for job logs and credentials. Compute nodes must see it."""
    tls: bool = True
    """Encrypt and authenticate all of Dask's traffic between nodes."""
    dashboard: bool = False
    """Serve Dask's [dashboard](clusters.md#the-dashboard)."""
    command: str | None = None
    """A shell command in place of `python`, such as `apptainer exec $SCRATCH/image.sif python`. The
    container must see `directory`, and get the environment."""
    omit: list[str] = field(default_factory=list)
    """For `slurm`: which of our own options to leave out, of `mem`, `time`, `cpus-per-task`,
    `ntasks`, `job-name`, `partition`, `account` and `output`. Without `time`, set `walltime` to
    what a job gets."""
    port: int | None = None
    """The driver's port, for a firewall."""
    worker_ports: str | None = None
    """The range of the workers' ports, such as `"9000:9100"`, with two for each worker on a
    node."""


OWN_OPTIONS = {
    "job-name": "J",
    "ntasks": "n",
    "cpus-per-task": "c",
    "time": "t",
    "partition": "p",
    "account": "A",
    "mem": "mem",
    "output": "o",
}
"""The SLURM options that we give each job: the long name of each, with its short name."""
_PORTS = 2**16
_KINDS = ("local", "serial", "existing", "slurm", "allocation")
_OWNERS = {
    "workers": ["local", "allocation"],
    "address": ["existing"],
    "dashboard": ["local", "slurm", "allocation"],
    **{
        key: ["slurm"]
        for key in ("queue", "account", "cores", "memory", "walltime", "jobs", "directives", "omit")
    },
}
"""The kinds of cluster that take each key. Unlisted keys belong to `slurm` and `allocation`."""


def check_cluster(config: ClusterConfig) -> None:
    """Raise ClusterError for a value that is wrong, or that this kind of cluster would ignore."""
    if config.kind not in _KINDS:
        raise ClusterError(f"cluster.kind={config.kind} is not one of {', '.join(_KINDS)}.")
    defaults = ClusterConfig()
    for key in (f.name for f in fields(config) if f.name not in ("kind", "startup_timeout")):
        owners = _OWNERS.get(key, ["slurm", "allocation"])
        if config.kind not in owners and getattr(config, key) != getattr(defaults, key):
            owner = " or ".join(owners)
            raise ClusterError(f"cluster.{key} belongs to cluster={owner}, not to {config.kind}.")
    for key in ("workers", "cores", "jobs", "startup_timeout"):
        if (value := getattr(config, key)) is not None and not value > 0:
            raise ClusterError(f"cluster.{key} must be positive, got {value}.")
    if config.kind == "existing" and not config.address:
        raise ClusterError("cluster=existing needs cluster.address, such as tcp://127.0.0.1:8786.")
    if config.dashboard and not find_spec("bokeh"):
        raise ClusterError(
            "cluster.dashboard needs the extra sketchsolve[dashboard], or: "
            + shlex.join([sys.executable, "-m", "pip", "install", "bokeh"])
        )
    if config.kind in ("slurm", "allocation"):
        _check_slurm(config)


def omitted(config: ClusterConfig) -> set[str]:
    """The long names of the options in `omit`, where they may be short or have leading dashes."""
    long_names = {short: name for name, short in OWN_OPTIONS.items()}
    names = {long_names.get(name := option.lstrip("-"), name) for option in config.omit}
    for name in names - OWN_OPTIONS.keys():
        raise ClusterError(f"cluster.omit has {name!r}. Choose from: {', '.join(OWN_OPTIONS)}.")
    return names


def check_worker_ports(config: ClusterConfig, workers: int) -> None:
    """Check that `worker_ports` is a range with two ports for each of the `workers` on a node."""
    if config.worker_ports is None:
        return
    match = re.fullmatch(r"(\d+):(\d+)", config.worker_ports, re.ASCII)
    if not match or not 0 < int(match[1]) <= int(match[2]) < _PORTS:
        raise ClusterError(
            f'cluster.worker_ports must be a range like "9000:9100", got {config.worker_ports!r}.'
        )
    if int(match[2]) - int(match[1]) + 1 < 2 * workers:
        raise ClusterError(f"cluster.worker_ports needs {2 * workers} ports, two for each worker.")


def walltime_seconds(walltime: str) -> int:
    # A bare number is refused: SLURM would take it for minutes, and Dask for seconds.
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", walltime, re.ASCII):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        if total := ((days * 24 + hours) * 60 + minutes) * 60 + seconds:
            return total
    raise ClusterError(
        f'cluster.walltime must be like "01:30:00" or "2-00:00:00", got {walltime!r}.'
    )


def slurm_memory(config: ClusterConfig) -> str | None:
    """The value of --mem, in SLURM's units of 1024. None if a directive asks for memory instead."""
    pattern = r"(?=.*[1-9])(\d+(?:\.\d+)?) ?([MGT])(?:I?B)?"
    if not (match := re.fullmatch(pattern, config.memory.upper(), re.ASCII)):
        raise ClusterError(f"cluster.memory must be like 8GiB or 500MB, got {config.memory!r}.")
    if per_unit := re.search(r"--mem-per-[cg]pu", " ".join(config.directives)):
        if config.memory != ClusterConfig.memory:
            raise ClusterError(f"cluster.memory and {per_unit[0]} both ask for memory. Give one.")
        return None
    megabytes = math.ceil(float(match[1]) * 1024 ** "MGT".index(match[2]))
    return f"{megabytes}M" if megabytes % 1024 else f"{megabytes // 1024}G"


def _is_one_line(words: str) -> bool:
    try:
        return bool(shlex.split(words, comments=True)) and words.isprintable()
    except ValueError:
        return False


def _check_slurm(config: ClusterConfig) -> None:
    walltime_seconds(config.walltime)
    slurm_memory(config)
    omitted(config)
    check_worker_ports(config, config.cores if config.kind == "slurm" else 1)
    if config.port is not None and not 0 < config.port < _PORTS:
        raise ClusterError(f"cluster.port must be from 1 to {_PORTS - 1}, got {config.port}.")
    if config.command is not None and config.python is not None:
        raise ClusterError("cluster.command takes the place of cluster.python. Give one.")
    if config.command is not None and not _is_one_line(config.command):
        raise ClusterError(
            "cluster.command must be one line for the shell, such as `apptainer exec image.sif "
            f"python`, got {config.command!r}."
        )
    for key in ("queue", "account", "interface", "scheduler_interface"):
        if (value := getattr(config, key)) is not None and not re.fullmatch(r"[\w.,:@+-]+", value):
            raise ClusterError(f"cluster.{key} must be a plain name, got {value!r}.")
    for directive in config.directives:
        if not (directive.startswith("-") and _is_one_line(directive)):
            raise ClusterError(
                f"Each of cluster.directives must be one line like --qos=long, got {directive!r}."
            )
    if not config.directory.isprintable() or set(config.directory) & set('"%\\'):
        raise ClusterError(
            f'SLURM cannot write logs to a path with ", % or \\ in it, got {config.directory!r}; '
            "change cluster.directory."
        )
