"""Computing runs on a cluster and handing them to the store. See docs/clusters.md.

Importing this package is cheap: Dask and NumPy are loaded when a cluster is first used.
"""

from ._cluster import Cluster, Task, open_cluster
from ._config import ClusterConfig, ClusterError, check_cluster
from ._job_script import job_script
from ._signals import Interrupted

__all__ = [
    "Cluster",
    "ClusterConfig",
    "ClusterError",
    "Interrupted",
    "Task",
    "check_cluster",
    "job_script",
    "open_cluster",
]
