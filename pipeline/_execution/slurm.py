"""Workers in SLURM jobs: as many jobs as there is work for, each replaced when it ends.

The jobs are counted by asking SLURM. Dask's own adaptive scaling counts workers instead, and so
neither replaces a job of several workers nor tells waiting in the queue from failing to connect.
"""

import math
import re
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError
from pipeline._execution import slurm_commands as slurm
from pipeline._execution.backlog import Death
from pipeline._execution.dispatch import Load
from pipeline._execution.job_scripts import render, sbatch_options, with_site_defaults
from pipeline._execution.progress import say
from pipeline._execution.remote import RemotePool
from pipeline._execution.slurm_commands import State
from pipeline._execution.submission import Refusals

_ASK_SECONDS = 5.0
_LONGEST_WAIT = 12
"""While nothing changes, the time between polls of SLURM doubles up to this × `_ASK_SECONDS`."""
_FAILURES = 3
_SIGHTINGS = 3
"""The polls in a row that must show a job as unlisted, or unable to start, for that to count."""
_OUT_OF_MEMORY = re.compile(
    r"oom[-_ ]kill|out.?of.?memory|exceeded .*memory limit|MemoryError", re.IGNORECASE
)


@dataclass
class _SlurmJob:
    cluster: str = ""
    state: State | None = None
    sightings: int = 0
    """The number of polls of SLURM in a row that gave this state."""
    running: bool = False
    connected: bool = False
    silent_seconds: float = 0.0
    fault: str = ""
    """Why the job's workers are of no use, although they have joined."""
    is_cancelled: bool = False

    @property
    def phase(self) -> str:
        """The job's state in the words of the progress line."""
        if self.state and self.state.is_suspended:
            return "suspended"
        if self.state and self.state.is_ending:
            return "ending"
        return "running" if self.running else "queued"

    @property
    def is_unsettled(self) -> bool:
        """Whether the job's state is about to change, or must be seen again to be believed."""
        is_doubted = self.state is None or self.state.is_hopeless
        return self.phase == "ending" or (is_doubted and self.sightings < _SIGHTINGS)


class SlurmPool(RemotePool):
    def __init__(self, config: ClusterConfig, stack: ExitStack) -> None:
        super().__init__(with_site_defaults(config), stack)
        self.jobs: dict[str, _SlurmJob] = {}
        self._ended: dict[str, _SlurmJob] = {}
        self._failed: list[str] = []  # The latest jobs in a row that never connected.
        self._ever_connected = False
        self._cluster_name = ""
        self._refusals = Refusals(first_pause=_ASK_SECONDS / 2)
        self._asked_at = self._answered_at = self._question_at = -math.inf
        self._wait, self._situation = _ASK_SECONDS, object()

    def start(self) -> None:
        if shutil.which("sbatch") is None:
            raise ClusterError("cluster=slurm needs sbatch, which is not on PATH.")
        address = self.start_scheduler(self._nodes())
        self.stack.callback(self._cancel_all)
        self._script = render(self.config, address, self.folder.path)
        if inherited := slurm.inherited_options():
            say(f"Where cluster.* does not say otherwise, jobs also get {', '.join(inherited)}.")

    def tend(self, load: Load) -> str:
        connected = self._follow_workers(load)
        wanted = min(self.config.jobs, math.ceil(load.unsettled / self.config.cores))
        if not load.may_hire:
            unused = {job_id for job_id, job in self.jobs.items() if not job.connected}
            self._cancel(sorted(unused - self.joined_jobs()))
        if (situation := (wanted, connected)) != self._situation or self._has_question():
            self._situation, self._wait = situation, _ASK_SECONDS
        if load.unsettled and time.monotonic() >= self._asked_at + self._wait:
            self.folder.mark_in_use()
            self._adopt_strays()
            self._follow_states(load)
            self._drop_silent()
            self._cancel_spare(wanted, load)
        if load.unsettled and load.may_hire:
            self._hire(wanted)
        return self._note()

    def was_interrupted(self, death: Death) -> bool | None:
        if (job := self.jobs.get(death.job) or self._ended.get(death.job)) is None:
            return False
        if job.is_cancelled and (job.state is None or not job.state.has_ended):
            return job.state is not None  # A job that only vanished from the list proves nothing.
        if self._answered_at < death.time or job.phase == "ending":
            self._question_at = max(self._question_at, death.time)
            return None
        if (state := job.state) is None:
            return False
        is_outside = state.restarts > death.restarts or state.was_interrupted
        return is_outside and not self._memory_fault(death.job)

    def _has_question(self) -> bool:
        return self._question_at > self._answered_at

    def _nodes(self) -> Iterator[str]:
        with suppress(ClusterError):
            yield from slurm.node_hosts(self.config.queue)

    def _follow_workers(self, load: Load) -> frozenset[str]:
        """Note which jobs have a worker at work, and return them. Cancel unreachable jobs."""
        elapsed, (reached, faults) = self.elapsed(), self.probe_workers()
        for job_id, explanation in faults:
            if job_id in self.jobs:
                self.jobs[job_id].fault = explanation
                self._failed.append(job_id)
                self._cancel([job_id])
                if not (self._ever_connected or reached or self.jobs):
                    raise self._no_workers(job_id, "ran")
                say(f"{explanation} Its job, {job_id}, is cancelled.")
        connected = load.connected_jobs & reached
        for job_id, job in self.jobs.items():
            if job_id in connected:
                if not job.connected:
                    self._failed.clear()
                job.running = job.connected = self._ever_connected = True
                job.silent_seconds = 0.0
            elif job.phase in ("running", "ending"):
                job.silent_seconds += elapsed
        return connected

    def _note(self) -> str:
        phases = Counter(job.phase for job in self.jobs.values())
        queued = (job for job in self.jobs.values() if job.phase == "queued")
        reasons = {job.state.reason for job in queued if job.state} - {"", "None"}
        why = f" ({', '.join(sorted(reasons))})" if reasons else ""
        others = [f"{phases[name]} {name}" for name in ("suspended", "ending") if phases[name]]
        others += ["at the site's limit on submitted jobs"] * self._refusals.is_at_limit
        return ", ".join(
            [f"jobs: {phases['running']} running, {phases['queued']} queued{why}", *others]
        )

    def _adopt_strays(self) -> None:
        if self._refusals.may_have_strays:
            with suppress(ClusterError):
                for job_id in slurm.logging_to(self.folder.path.name, self._cluster_name):
                    if job_id not in self._ended:
                        self.jobs.setdefault(job_id, _SlurmJob(self._cluster_name))

    def _follow_states(self, load: Load) -> None:
        self._asked_at = time.monotonic()
        self._wait = min(2 * self._wait, _LONGEST_WAIT * _ASK_SECONDS)
        try:
            states = slurm.states(job.cluster for job in (self.jobs | self._ended).values())
        except ClusterError:
            return  # A busy controller is no reason to think that the jobs are gone.
        self._readopt(states)
        for job_id, job in list(self.jobs.items()):
            state = states.get(job_id)
            job.sightings = job.sightings * (state == job.state) + 1
            job.state = state
            if job.sightings == 1 or job.is_unsettled:
                self._wait = _ASK_SECONDS
            if state is None:
                if job.sightings >= _SIGHTINGS and job_id not in load.connected_jobs:
                    self._cancel([job_id])  # In case the job is only hidden from us.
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
                job.silent_seconds *= job.phase != "queued"  # A requeued job starts afresh.
        self._answered_at = self._asked_at
        self.paused_jobs = frozenset(i for i, job in self.jobs.items() if job.phase == "suspended")

    def _readopt(self, states: dict[str, State]) -> None:
        """Follow ended jobs again if they have been requeued, by SLURM or by hand."""
        for job_id, job in list(self._ended.items()):
            if (state := states.get(job_id)) and not (state.has_ended or state.is_ending):
                self.jobs[job_id] = self._ended.pop(job_id)
                job.silent_seconds = 0.0
                if job.is_cancelled:
                    self._cancel([job_id])

    def _count_ended(self, job_id: str) -> None:
        job = self._ended[job_id]
        if job.connected:
            self._failed.clear()  # A job that worked has earned its replacement.
            if fault := self._memory_fault(job_id):
                say(fault)
        elif not (job.state and job.state.was_displaced):
            self._failed.append(job_id)

    def _drop_silent(self) -> None:
        limit = self.config.startup_timeout
        silent = [job_id for job_id, job in self.jobs.items() if job.silent_seconds > limit]
        for job_id in silent if not self._ever_connected else ():
            if self.jobs[job_id].phase == "running":
                raise self._no_workers(job_id, f"ran for {limit:g} s (cluster.startup_timeout)")
        self._failed += [job_id for job_id in silent if not self.jobs[job_id].connected]
        self._cancel(silent)

    def _supply(self) -> list[str]:
        """The jobs that work, or will. An ending job that never connected counts too.

        That delays its replacement until SLURM shows why it ended.
        """
        return [
            job_id
            for job_id, job in self.jobs.items()
            if job.phase != "suspended" and not (job.phase == "ending" and job.connected)
        ]

    def _cancel_spare(self, wanted: int, load: Load) -> None:
        supply = self._supply()
        spare = [i for i in supply if i not in load.busy_jobs and self.jobs[i].phase != "ending"]
        spare.sort(key=lambda job_id: (self.jobs[job_id].connected, self.jobs[job_id].running))
        self._cancel(spare[: max(len(supply) - wanted, 0)])

    def _hire(self, wanted: int) -> None:
        if len(self._failed) >= _FAILURES:
            if not self.jobs:
                raise self._no_workers(self._failed[-1], "ended")
            return
        room = self.config.jobs - len(self.paused_jobs & self.jobs.keys())
        while len(self._supply()) < min(wanted, room) and self._refusals.may_try():
            options = sbatch_options(self.config, self.folder.path)
            try:
                job_id, self._cluster_name = slurm.submit(options, self._script)
            except ClusterError as error:
                self._refusals.note(error, has_jobs=bool(self.jobs))
            else:
                self.jobs[job_id], self._wait = _SlurmJob(self._cluster_name), _ASK_SECONDS
                self._refusals.clear()

    def _cancel_all(self) -> None:
        self._adopt_strays()
        with suppress(ClusterError):
            self._readopt(slurm.states(job.cluster for job in self._ended.values()))
        self._cancel(list(self.jobs))

    def _cancel(self, job_ids: list[str]) -> None:
        try:
            slurm.cancel({job_id: self.jobs[job_id].cluster for job_id in job_ids})
        except ClusterError as error:
            say(f"{error} Jobs {' '.join(job_ids)} may still be running.")
        for job_id in job_ids:
            self.jobs[job_id].is_cancelled = True
            self._ended[job_id] = self.jobs.pop(job_id)

    def _memory_fault(self, job_id: str) -> str | None:
        job = self.jobs.get(job_id) or self._ended[job_id]
        words = [job.state.name, job.state.reason] if job.state else []
        if not _OUT_OF_MEMORY.search("\n".join([*words, *self.folder.last_lines(job_id)])):
            return None
        return f"SLURM job {job_id} was killed for the memory that it took. Raise cluster.memory."

    def _no_workers(self, job_id: str, what: str) -> ClusterError:
        if fault := (self.jobs.get(job_id) or self._ended[job_id]).fault:
            return ClusterError(fault)
        cause = self._memory_fault(job_id) or (
            f"SLURM job {job_id} {what} and no worker connected. Check cluster.interface, "
            "cluster.scheduler_interface, cluster.prologue, and cluster.python or cluster.command."
        )
        return ClusterError(f"{cause}\n{self.folder.about_log(job_id)}")
