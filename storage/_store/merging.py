"""Adding the runs of other stores to one."""

import json
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any

from storage._store import schema
from storage._store.chunks import Root, find_root
from storage._store.rows import stored_runs
from storage._store.snapshots import Snapshot, snapshot
from storage._store.table import as_json
from storage._store.writer import Writer

OF_THE_SWEEP = ("config", "command", "began", "provenance", "missing", "layout")
_NOT_OF_THE_GRID = ("action", "cluster", "name", "output", "report", "shard", "sources", "timing")


def merge(sources: Sequence[Path], writer: Writer) -> list[int]:
    """Add the runs of the stores `sources` to the writer's. Returns how many were new in each."""
    parts, counts = [writer.peek()], []
    for source in sources:
        counts.append(add_store(root := find_root(source), writer))
        parts.append(snapshot(root, writing=False))
    current = writer.peek().current
    planned = len(current) + _lacking(parts, current)
    writer.describe({"planned": planned, "planned_in_all": planned, "other_runs": 0})
    return counts


def add_store(root: Root, writer: Writer) -> int:
    """Add the runs of one store to the writer's, and return how many were new.

    Where the two disagree, the writer's store stands, unless a method's revision is newer.
    """
    before = writer.peek()
    own, theirs = before.attrs, root.attrs
    rows = list(stored_runs(root))  # Nothing is written unless all can be read.
    attrs = {key: theirs[key] for key in OF_THE_SWEEP if key in theirs and key not in own}
    attrs["matrices"] = {**theirs.get("matrices", {}), **own.get("matrices", {})}
    missing = attrs.get("missing", own.get("missing", {}))
    attrs["missing"] = {name: why for name, why in missing.items() if name not in attrs["matrices"]}
    writer.describe(attrs, latest_of(own["latest"], theirs["latest"]))
    for run, record in rows:
        writer.add(run, record)
    writer.flush()
    return len(writer.peek().statuses) - len(before.statuses)


def _lacking(parts: Sequence[Snapshot], current: Set[str]) -> int:
    """Count the runs that these stores' grids plan and that none of the stores has."""
    grids: dict[str, list[Snapshot]] = {}
    for part in parts:
        grids.setdefault(grid_of(part.attrs.get("config") or {}), []).append(part)
    lacking = 0
    for same in grids.values():
        ids = {run for part in same for run in part.current}
        if ids and ids.isdisjoint(current):  # The whole grid has been set aside.
            continue
        planned = max(p.attrs.get("planned_in_all", p.attrs.get("planned", 0)) for p in same)
        others = max(part.attrs.get("other_runs", 0) for part in same)
        lacking += max(planned - max(len(ids & current) - others, 0), 0)
    return lacking


def grid_of(config: Mapping[str, Any]) -> str:
    """A key that is equal for configurations that ask for the same runs in the same words."""
    kept = {key: value for key, value in config.items() if key not in _NOT_OF_THE_GRID}
    return json.dumps(as_json(kept), sort_keys=True)


def latest_of(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    """Merge two maps of latest versions. `first` wins, but of two revisions the later one does."""
    latest = {**second, **first}
    for key in first.keys() & second.keys():
        if key.startswith(schema.revision_key("")):
            latest[key] = max(first[key], second[key], key=int)
    return latest
