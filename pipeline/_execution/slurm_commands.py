"""SLURM's commands, and what their replies mean."""

import getpass
import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pipeline._errors import ClusterError

_COMMAND_SECONDS = 60.0
_PASSING_FAULT = re.compile(
    "timed out|unable to contact|temporarily|try again|zero bytes|connection re|"
    "standby mode|inactive or drain",
    re.IGNORECASE,
)
_SUBMIT_LIMIT = re.compile("(Max|Grp)Submit")
_HOPELESS_REASON = re.compile(
    "PartitionTimeLimit|PartitionConfig|BadConstraints|Invalid(Account|QOS)|NotAllowed|"
    "NeverSatisfied|PerJob|MaxMemPerLimit|Max.*PerNode|QOSMin"
)
_FILTERS = ("SQUEUE_", "SCANCEL_", "SINFO_", "SLURM_TIME_FORMAT")
"""Variables that would hide our jobs from us, or change the form of their listing."""
_NOT_FOR_WORKERS = ("SBATCH_WAIT", "SBATCH_ARRAY_INX")
_MEMORY = "SBATCH_MEM_PER_"
"""The prefix of memory variables to drop: each job asks for memory, and SLURM refuses two ways."""
_SUSPENDED, _ENDING = ("SUSPENDED", "STOPPED"), ("COMPLETING", "STAGE_OUT")
_LIVE = ("PENDING", "CONFIGURING", "RUNNING", "RESIZING", "SIGNALING", *_SUSPENDED, *_ENDING)
_FIELDS = "JobID:30,State:30,RestartCnt:12,PreemptTime:30,Reason:200"
_OF_THE_DRIVERS_STEP = re.compile(
    "SLURM_(CPU_BIND|CPUS_PER_TASK|TRES_PER_TASK|NTASKS_PER_)|SRUN_CPUS"
)
"""Variables with which `srun` would give the workers' step the shape of the driver's step."""


class State(NamedTuple):
    name: str
    reason: str = ""
    restarts: int = 0
    is_preempted: bool = False

    @property
    def is_suspended(self) -> bool:
        return self.name in _SUSPENDED

    @property
    def is_ending(self) -> bool:
        """Whether the job is ending, so SLURM shows neither its outcome nor a requeue yet."""
        return self.name in _ENDING

    @property
    def was_displaced(self) -> bool:
        """Whether the job has lost its node to another job, or to a fault of that node."""
        return self.is_preempted or self.name in ("PREEMPTED", "NODE_FAIL", "BOOT_FAIL")

    @property
    def was_interrupted(self) -> bool:
        """Whether a job that had started was ended for a reason outside itself."""
        return self.was_displaced or self.name.startswith(("CANCELLED", "PENDING", "REQUEUE"))

    @property
    def has_ended(self) -> bool:
        return self.name not in _LIVE and not self.name.startswith(("REQUEUE", "RESV"))

    @property
    def is_hopeless(self) -> bool:
        return self.name == "PENDING" and bool(_HOPELESS_REASON.search(self.reason))


def may_pass(error: ClusterError) -> bool:
    """Whether the same command can succeed later."""
    return bool(_PASSING_FAULT.search(str(error)))


def is_submit_limit(error: ClusterError) -> bool:
    return bool(_SUBMIT_LIMIT.search(str(error)))


def inherited_options() -> list[str]:
    return [f"{name}={v}" for name, v in _environment().items() if name.startswith("SBATCH_")]


def submit(options: Sequence[str], script: str) -> tuple[str, str]:
    """Submit a job. Returns its id, and its cluster or "" for the default one."""
    reply = _run("sbatch", "--parsable", *options, script=script)
    # A site's filter may print a notice around the id.
    if not (found := re.findall(r"^(\d+)(?:;(\S+))?\s*$", reply, re.MULTILINE)):
        raise ClusterError(f"sbatch named no job, but said: {reply!r}.")
    return found[-1]


def states(clusters: Iterable[str]) -> dict[str, State]:
    """The state of each of the user's jobs by its id, including jobs that have just ended."""
    found = {}
    for cluster in set(clusters):
        for line in _queue(cluster, "--states=all", "-O", _FIELDS):
            job, name, restarts, preempted, reason = (*line.split(None, 4), "")[:5]
            found[job] = State(name, reason.strip(), int(restarts), preempted[0].isdigit())
    return found


def logging_to(folder_name: str, cluster: str) -> list[str]:
    """The unfinished jobs whose log is in a folder of this name."""
    lines = _queue(cluster, "-O", "JobID:30,StdOut:4096")
    return [line.split()[0] for line in lines if f"/{folder_name}/" in line]


def cancel(clusters: dict[str, str]) -> None:
    """Cancel jobs. `clusters` maps the id of each job to its cluster."""
    jobs = defaultdict(list)
    for job, cluster in clusters.items():
        jobs[cluster].append(job)
    for cluster, own in jobs.items():
        _run("scancel", "--quiet", *_on(cluster), *own)


def node_hosts(partition: str | None) -> set[str]:
    chosen = ["-p", partition] if partition else []
    return set(_run("sinfo", "--noheader", "--Node", "-o", "%n", *chosen).split())


def allocated_cores() -> dict[str, int]:
    """By node, the cores of the allocation that this process runs in."""
    if not (nodes := os.environ.get("SLURM_JOB_NODELIST")):
        raise ClusterError(
            "cluster=allocation must run inside salloc or sbatch. To have jobs submitted for you, "
            "use cluster=slurm."
        )
    names = _run("scontrol", "show", "hostnames", nodes).split()
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    cores = [int(count) for count, times in runs for _ in range(int(times or 1))]
    return dict(zip(names, cores if len(cores) == len(names) else [1] * len(names), strict=True))


def start_step(node: str, cores: int, script: str, log: Path) -> subprocess.Popen[bytes]:
    """Run a script on one node of the allocation. It may share the cores with the driver's step."""
    shape = ["--nodes=1", "--ntasks=1", f"--nodelist={node}", f"--cpus-per-task={cores}"]
    command = ["srun", *shape, "--overlap", "--export=ALL", "--job-name=sketchsolve"]
    environment = {k: v for k, v in _environment().items() if not _OF_THE_DRIVERS_STEP.match(k)}
    try:
        with log.open("wb") as file:
            return subprocess.Popen(
                [*command, "bash", "-c", script],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=environment,
                start_new_session=True,  # Only the driver gets Ctrl-C, and first saves its runs.
            )
    except OSError as error:
        raise ClusterError(f"srun failed: {error}.") from error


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
