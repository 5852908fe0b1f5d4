"""Adding the runs of other stores to one."""

import json
from collections.abc import Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

from . import _schema as schema
from . import _vectors as vectors
from ._schema import Run, RunRecord
from ._snapshot import Snapshot, snapshot
from ._writer import Writer
from ._zarr import Root, find_root

_OF_THE_SWEEP = ("config", "command", "provenance", "missing", "layout")
_NOT_OF_THE_GRID = ("action", "cluster", "name", "output", "report", "shard", "sources", "timing")


def merge(sources: Sequence[Path], writer: Writer, *, are_own_shards: bool = False) -> list[int]:
    """Returns the number of new runs from each source.

    Where they disagree, the writer's store stands, and then the first source, unless a method's
    revision is newer. Of the store's own shards, which come in the order that they were written,
    the last one stands.
    """
    parts, counts = [writer.peek()], []
    for source in sources:
        root = find_root(source)
        counts.append(_add(root, writer, prevails=are_own_shards))
        parts.append(snapshot(root, writing=False))
    current = writer.peek().current
    if are_own_shards:  # Those of an earlier grid, and the store's earlier runs, are extra.
        parts = [part for part in parts[1:] if _grid_of(part) == _grid_of(parts[-1])]
    stored, lacking = _tally(parts, current)
    planned = (stored if are_own_shards else len(current)) + lacking
    others = len(current) + lacking - planned
    writer.describe({"planned": planned, "planned_in_all": planned, "other_runs": others})
    return counts


def _add(root: Root, writer: Writer, *, prevails: bool) -> int:
    before = writer.peek()
    rows = list(_rows(root))  # Nothing is written unless all can be read.
    first, second = (root.attrs, before.attrs) if prevails else (before.attrs, root.attrs)
    attrs = {key: one[key] for one in (second, first) for key in _OF_THE_SWEEP if key in one}
    attrs["matrices"] = {**second.get("matrices", {}), **first.get("matrices", {})}
    missing = attrs.get("missing", {})
    attrs["missing"] = {name: why for name, why in missing.items() if name not in attrs["matrices"]}
    writer.describe(attrs, _latest(first["latest"], second["latest"]))
    for run, record in rows:
        writer.add(run, record)
    writer.flush()
    return len(writer.peek().statuses) - len(before.statuses)


def _tally(parts: Sequence[Snapshot], current: Set[str]) -> tuple[int, int]:
    """The runs of these stores' grids that are now stored, and those that are still lacking."""
    grids: dict[str, list[Snapshot]] = {}
    for part in parts:
        grids.setdefault(_grid_of(part), []).append(part)
    stored = lacking = 0
    for same in grids.values():
        ids = {run for part in same for run in part.current} & current
        planned = max(p.attrs.get("planned_in_all", p.attrs.get("planned", 0)) for p in same)
        others = max(part.attrs.get("other_runs", 0) for part in same)
        done = min(max(len(ids) - others, 0), planned)
        stored += done
        lacking += planned - done if ids else 0  # A grid that was set aside whole lacks nothing.
    return stored, lacking


def _grid_of(part: Snapshot) -> str:
    config = part.attrs.get("config") or {}
    return json.dumps(
        {k: v for k, v in config.items() if k not in _NOT_OF_THE_GRID}, sort_keys=True
    )


def _latest(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    latest = {**second, **first}
    for key in first.keys() & second.keys():
        if key.startswith(schema.revision_key("")):
            latest[key] = max(first[key], second[key], key=int)
    return latest


def _rows(root: Root) -> Iterator[tuple[Run, RunRecord]]:
    # Status first: a row that a live writer is retrying then reads as the error that it was.
    names = sorted(root.columns, key=lambda name: name != "status")
    table: dict[str, Any] = {name: root.read(name) for name in names}
    metrics = root.metrics
    curves = [name for name in root.names(schema.Kind.CURVE) if name not in metrics]
    arrays = {name: table[name] for name in root.names(schema.Kind.VECTOR)}
    parameters = {name: table[name].tolist() for name in root.parameters}
    for row, version in enumerate(table["version"]):
        if version in root.attrs["versions"]:  # Any other run was part of a lost chunk.
            values = {name: column[row] for name, column in parameters.items()}
            results = {name: table[name][row] for name in schema.RESULTS}
            yield (
                Run(table["run_id"][row], values, root.attrs["versions"][version]),
                RunRecord(
                    **results,
                    trace={name: table[name][row] for name in curves},
                    metrics={name: table[name][row] for name in metrics},
                    vectors=vectors.of_row(arrays, row),
                ),
            )
