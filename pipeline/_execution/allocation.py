"""Workers on the nodes of an allocation that the user already holds, started with `srun`."""

import subprocess
from contextlib import suppress

from pipeline._errors import ClusterError
from pipeline._execution import slurm_commands as slurm
from pipeline._execution.dispatch import Load
from pipeline._execution.job_scripts import worker_script
from pipeline._execution.progress import say
from pipeline._execution.remote import RemotePool

_ENDING_SECONDS = 10


class AllocationPool(RemotePool):
    def start(self) -> None:
        cores = slurm.allocated_cores()
        address = self.start_scheduler(cores)
        self._steps: dict[str, subprocess.Popen[bytes]] = {}
        self.stack.callback(self._end_steps)
        for node, count in cores.items():
            workers = min(count, self.config.workers or count)
            script = worker_script(self.config, address, self.folder.path, workers)
            self._steps[node] = slurm.start_step(node, count, script, self.folder.log_path(node))

    def tend(self, load: Load) -> str:
        self.folder.mark_in_use()
        if faults := self.probe_workers()[1]:
            raise ClusterError(faults[0].explanation)
        for node in [node for node, step in self._steps.items() if step.poll() is not None]:
            del self._steps[node]
            text = f"The workers on {node} have ended. {self.folder.about_log(node)}"
            if not self._steps and load.may_hire:
                raise ClusterError(text)
            say(text)
        return super().tend(load)

    def _end_steps(self) -> None:
        """Terminate each `srun`, which passes the signal to its step and leaves the allocation."""
        for step in self._steps.values():
            step.terminate()
        for step in self._steps.values():
            with suppress(subprocess.TimeoutExpired):
                step.wait(_ENDING_SECONDS)
