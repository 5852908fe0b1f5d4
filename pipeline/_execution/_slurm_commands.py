"""SLURM's commands, and what their replies mean."""

import getpass
import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pipeline._errors import ClusterError

_COMMAND_SECONDS = 60.0
_PASSING_FAULT = re.compile(
    "timed out|unable to contact|temporarily|try again|zero bytes|connection re|"
    "standby mode|MaxSubmit",
    re.IGNORECASE,
)
_HOPELESS_REASON = re.compile(
    "Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)|NotAllowed|"
    "NeverSatisfied|PerJob|MaxMemPerLimit|Max.*PerNode|QOSMin"
)
_FILTERS = ("SQUEUE_", "SCANCEL_", "SINFO_")
"""Variables that would hide our jobs from us."""
_NOT_FOR_WORKERS = ("SBATCH_WAIT", "SBATCH_ARRAY_INX")
_MEMORY = "SBATCH_MEM_PER_"
"""SLURM refuses two ways of asking for memory, and each job already has one."""
_LIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING")


class State(NamedTuple):
    name: str
    reason: str = ""

    @property
    def has_ended(self) -> bool:
        return self.name not in _LIVE and not self.name.startswith(("REQUEUE", "RESV"))

    @property
    def is_hopeless(self) -> bool:
        return self.name == "PENDING" and bool(_HOPELESS_REASON.search(self.reason))


def may_pass(error: ClusterError) -> bool:
    """Whether the same command can succeed later."""
    return bool(_PASSING_FAULT.search(str(error)))


def inherited_options() -> list[str]:
    return [f"{name}={v}" for name, v in _environment().items() if name.startswith("SBATCH_")]


def submit(options: Sequence[str], script: str) -> tuple[str, str]:
    """The job's id, and its cluster unless that is the default one."""
    reply = _run("sbatch", "--parsable", *options, script=script)
    # A site's filter may print a notice around the id.
    if not (found := re.findall(r"^(\d+)(?:;(\S+))?\s*$", reply, re.MULTILINE)):
        raise ClusterError(f"sbatch named no job, but said: {reply!r}.")
    return found[-1]


def states(clusters: Iterable[str]) -> dict[str, State]:
    """Of the user's jobs, with those that have just ended."""
    found = {}
    for cluster in set(clusters):
        for line in _queue(cluster, "--states=all", "-o", "%i %T %r"):
            job, *state = line.split(None, 2)
            found[job] = State(*state)
    return found


def logging_to(folder_name: str, cluster: str) -> list[str]:
    """The unfinished jobs whose log is in a folder of this name."""
    lines = _queue(cluster, "-O", "JobID:30,StdOut:4096")
    return [line.split()[0] for line in lines if f"/{folder_name}/" in line]


def cancel(clusters: dict[str, str]) -> None:
    """`clusters` has the cluster of each job."""
    jobs = defaultdict(list)
    for job, cluster in clusters.items():
        jobs[cluster].append(job)
    for cluster, own in jobs.items():
        _run("scancel", "--quiet", *_on(cluster), *own)


def node_hosts(partition: str | None) -> set[str]:
    chosen = ["-p", partition] if partition else []
    return set(_run("sinfo", "--noheader", "--Node", "-o", "%n", *chosen).split())


def _queue(cluster: str, *options: str) -> list[str]:
    ours = ["-u", getpass.getuser(), *_on(cluster)]
    listing = _run("squeue", "--noheader", "--all", *ours, *options)
    return [line for line in listing.splitlines() if re.match(r"\s*\d\S*\s+\S", line)]


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith((*_FILTERS, _MEMORY)) and name not in _NOT_FOR_WORKERS
    }


def _run(*command: str, script: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env=_environment(),
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not kill sbatch before it has named its job.
        )
    except subprocess.TimeoutExpired as error:
        raise ClusterError(f"{command[0]} timed out after {error.timeout:g} s.") from error
    except OSError as error:
        raise ClusterError(f"{command[0]} failed: {error}.") from error
    if done.returncode:
        raise ClusterError(f"{command[0]} failed: {'; '.join(done.stderr.splitlines())}.")
    return done.stdout.strip()
