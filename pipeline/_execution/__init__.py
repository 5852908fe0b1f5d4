"""Computing runs on a cluster and handing them to the store. It knows no mathematics."""

from ._cluster import Cluster, Task, open_cluster
from ._fork_server import start_fork_server
from ._job_script import job_script
from ._signals import Interrupted

__all__ = ["Cluster", "Interrupted", "Task", "job_script", "open_cluster", "start_fork_server"]
