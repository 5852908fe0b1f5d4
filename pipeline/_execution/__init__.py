"""Computing runs on a cluster and handing them to the store. This package knows no mathematics."""

from pipeline._execution.cluster import Cluster, Task, open_cluster
from pipeline._execution.fork_server import start_fork_server
from pipeline._execution.job_scripts import job_script
from pipeline._execution.signals import Interrupted

__all__ = ["Cluster", "Interrupted", "Task", "job_script", "open_cluster", "start_fork_server"]
