"""The results store, ``<output>/traces.zarr``. Its format is described in docs/store.md."""

from typing import TYPE_CHECKING, Any

from storage._store.chunks import find_root
from storage._store.folder import check_ours
from storage._store.merging import merge
from storage._store.schema import (
    ALONE_KEY,
    CURVES,
    WORK_KEY,
    RunKey,
    RunRecord,
    StoreError,
    metric_fault,
    revision_key,
)
from storage._store.shards import join_shards, note_plan, planned_ids, shard_folder, shards_in
from storage._store.snapshots import Snapshot, peek
from storage._store.writer import Writer

if TYPE_CHECKING:
    from storage._store.dataset import cube, load

__all__ = [
    "ALONE_KEY",
    "CURVES",
    "WORK_KEY",
    "RunKey",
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
        from storage._store import dataset

        return getattr(dataset, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
