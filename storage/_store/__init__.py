"""The results store, ``<output>/traces.zarr``. Its format is described in docs/store.md."""

from typing import TYPE_CHECKING, Any

from ._folder import check_ours
from ._merge import merge
from ._schema import CURVES, WORK_KEY, Run, RunRecord, StoreError, metric_fault, revision_key
from ._shards import join_shards, note_plan, planned_ids, shard_folder, shards_in
from ._snapshot import Snapshot, peek
from ._writer import Writer
from ._zarr import find_root

if TYPE_CHECKING:
    from ._dataset import cube, load

__all__ = [
    "CURVES",
    "WORK_KEY",
    "Run",
    "RunRecord",
    "Snapshot",
    "StoreError",
    "Writer",
    "check_ours",
    "cube",
    "find_root",
    "join_shards",
    "load",
    "merge",
    "metric_fault",
    "note_plan",
    "peek",
    "planned_ids",
    "revision_key",
    "shard_folder",
    "shards_in",
]


def __getattr__(name: str) -> Any:
    if name in ("cube", "load"):  # Workers and the writer never pay for importing xarray.
        from . import _dataset

        return getattr(_dataset, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
