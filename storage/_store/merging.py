"""Adding the runs of other stores to one."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from storage._store import schema
from storage._store.chunks import Root, find_root
from storage._store.experiment import copy_sweeps
from storage._store.likeness import Difference, differences, rests_on
from storage._store.rows import stored_runs
from storage._store.snapshots import Snapshot, snapshot
from storage._store.table import as_json
from storage._store.twins import Twins
from storage._store.writer import Writer

OF_THE_SWEEP = ("config", "command", "began", "provenance", "missing", "layout")
_NOT_OF_THE_GRID = (
    *("action", "cluster", "name", "output", "report", "shard", "sources", "timing"),
    *("files", "largest_saved_file", "sample"),
)


class Added(NamedTuple):
    """What one store has brought to a merge. Its runs have the ids that they got there."""

    seen: Snapshot
    new: frozenset[str]


def merge(sources: Sequence[Path], writer: Writer) -> list[Added]:
    """Add the runs of the stores `sources` to the writer's."""
    own, added = writer.peek(), [add_store(source, writer) for source in sources]
    current = writer.peek().current
    planned = len(current) + _lacking([own, *(one.seen for one in added)], current)
    writer.describe({"planned": planned, "planned_in_all": planned, "other_runs": 0})
    return added


def add_store(source: Path, writer: Writer) -> Added:
    """Add the runs and the saved sweeps of one folder to the writer's.

    Where the two disagree, the writer's store stands, unless a method's revision is newer.
    """
    root, before = find_root(source), writer.peek()
    own, theirs = before.attrs, root.attrs
    rows = list(stored_runs(root))  # Nothing is written unless all can be read.
    attrs = {key: theirs[key] for key in OF_THE_SWEEP if key in theirs and key not in own}
    attrs |= {key: theirs[key] for key in ("likeness", "assumed") if key in theirs}
    attrs["layout"] = _joined_layouts(own.get("layout", {}), theirs.get("layout", {}))
    for key in ("matrices", "file_names"):
        attrs[key] = {**theirs.get(key, {}), **own.get(key, {})}
    missing = attrs.get("missing", own.get("missing", {}))
    attrs["missing"] = {name: why for name, why in missing.items() if name not in attrs["matrices"]}
    writer.describe(attrs, latest_of(own["latest"], theirs["latest"]))
    twins, ids = Twins(writer.root(), {}, {}), {}
    renamed = [(twins.named_as_stored(run), run.run_id, record) for run, record in rows]
    for run, own_id, record in renamed:
        writer.add(run, record)
        ids[own_id] = run.run_id
    writer.flush()
    writer.describe({"assumed": twins.assumed})
    folder = source.parent if source.name == schema.STORE_NAME else source
    copy_sweeps(folder, theirs, writer, ids)
    seen = snapshot(root, writing=False)
    seen = replace(seen, current=frozenset(ids.get(run, run) for run in seen.current))
    return Added(seen, frozenset(ids.values()).difference(before.statuses))


def why_set_aside(root: Root, run_ids: Set[str]) -> Counter[Difference]:
    """For each thing that keeps some of these runs from being current, how many it keeps.

    A difference has the runs' value first, and then the store's latest.
    """
    latest, likeness = root.attrs["latest"], root.attrs.get("likeness", {})
    rows = zip(*(root.read(name) for name in ("run_id", "version", "method")), strict=True)
    counts = Counter((version, method) for run, version, method in rows if run in run_ids)
    found: Counter[Difference] = Counter()
    for (version, method), count in counts.items():
        if version in root.attrs["versions"]:
            own = {schema.revision_key(method): "1", **rests_on(root.attrs, version)}
            wanted = {key: latest.get(key, value) for key, value in own.items()}
            found.update(dict.fromkeys(differences(own, wanted, likeness), count))
    return found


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
        planned = [p.attrs.get("planned_in_all", p.attrs.get("planned", 0)) for p in same]
        in_all = max(n + p.attrs.get("other_runs", 0) for n, p in zip(planned, same, strict=True))
        lacking += min(max(in_all - len(ids & current), 0), max(planned))
    return lacking


def _joined_layouts(own: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """Our order of data sets and our labels, followed by what only the other store has."""

    def joined(first: Mapping[str, Any], second: Mapping[str, Any], key: str) -> list[Any]:
        ours = first.get(key, [])
        return [*ours, *(value for value in second.get(key, []) if value not in ours)]

    layout = {key: joined(own, theirs, key) for key in ("datasets", "compiled_rules")}
    labels = [dict(entry) for entry in own.get("labels", [])]
    by_text = {entry["label"]: entry for entry in labels}
    for entry in theirs.get("labels", []):
        if same := by_text.get(entry["label"]):
            same.update({key: joined(same, entry, key) for key in ("shown", "settings")})
        else:
            labels.append(entry)
    return layout | {"labels": labels}


def grid_of(config: Mapping[str, Any]) -> str:
    """A key that is equal for configurations that ask for the same runs in the same words.

    A file's folder does not count, as a store does not keep it. Nor does a key without a value,
    which an earlier release may not have had.
    """

    def bare(value: Any) -> Any:
        if isinstance(value, dict):
            return {bare(k): bare(v) for k, v in value.items() if v not in (None, {})}
        if isinstance(value, list):
            return list(map(bare, value))
        return Path(value).name if isinstance(value, str) else value

    kept = {key: value for key, value in config.items() if key not in _NOT_OF_THE_GRID}
    return json.dumps(bare(as_json(kept)), sort_keys=True)


def latest_of(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    """Merge two maps of latest versions. `first` wins, but of two revisions the later one does."""
    latest = {**second, **first}
    for key in first.keys() & second.keys():
        if key.startswith(schema.revision_key("")):
            latest[key] = max(first[key], second[key], key=int)
    return latest
