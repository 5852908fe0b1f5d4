"""The results store, ``<output>/traces.zarr``. Its format is described in docs/store.md."""

from typing import TYPE_CHECKING, Any

from storage._store.chunks import find_root
from storage._store.folder import check_ours
from storage._store.merging import Added, merge, why_set_aside
from storage._store.rows import place_of, stored_runs, stored_texts
from storage._store.schema import (
    ALONE_KEY,
    ARGUMENT_FILE,
    CURVES,
    NO_FILE,
    WORK_KEY,
    RunKey,
    RunRecord,
    StoreError,
    metric_fault,
    revision_key,
)
from storage._store.shards import join_shards, note_plan, planned_ids, shard_folder, shards_in
from storage._store.snapshots import Snapshot, peek, root_in
from storage._store.twins import Twins
from storage._store.writer import Writer

if TYPE_CHECKING:
    from storage._store.dataset import cube, load

__all__ = [
    "ALONE_KEY",
    "ARGUMENT_FILE",
    "CURVES",
    "NO_FILE",
    "WORK_KEY",
    "Added",
    "RunKey",
    "RunRecord",
    "Snapshot",
    "StoreError",
    "Twins",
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
    "place_of",
    "planned_ids",
    "revision_key",
    "root_in",
    "shard_folder",
    "shards_in",
    "stored_runs",
    "stored_texts",
    "why_set_aside",
]


def __getattr__(name: str) -> Any:
    if name in ("cube", "load"):  # Workers and the writer never pay for importing xarray.
        from storage._store import dataset

        return getattr(dataset, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
