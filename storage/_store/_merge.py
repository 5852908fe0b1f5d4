"""Adding the runs of one store to another."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from . import _schema as schema
from . import _vectors as vectors
from ._schema import Run, RunRecord
from ._writer import Writer
from ._zarr import Root, find_root

_OF_THE_SWEEP = ("config", "command", "provenance", "planned", "missing", "layout")


def merge(source: Path, writer: Writer) -> int:
    """Returns the number of new runs.

    Where the two disagree, the writer's store stands, unless a method's revision is newer.
    """
    root, before = find_root(source), writer.peek()
    own = before.attrs
    rows = list(_rows(root))  # Nothing is written unless all can be read.
    theirs = root.attrs
    attrs = {key: theirs[key] for key in _OF_THE_SWEEP if key in theirs and key not in own}
    attrs["matrices"] = {**theirs.get("matrices", {}), **own.get("matrices", {})}
    missing = attrs.get("missing", own.get("missing", {}))
    attrs["missing"] = {name: why for name, why in missing.items() if name not in attrs["matrices"]}
    writer.describe(attrs, _latest(own["latest"], theirs["latest"]))
    for run, record in rows:
        writer.add(run, record)
    writer.flush()
    seen = writer.peek()
    writer.describe({"other_runs": max(len(seen.current) - seen.attrs.get("planned", 0), 0)})
    return len(seen.statuses) - len(before.statuses)


def _latest(own: Mapping[str, str], theirs: Mapping[str, str]) -> dict[str, str]:
    latest = {**theirs, **own}
    for key in own.keys() & theirs.keys():
        if key.startswith(schema.revision_key("")):
            latest[key] = max(own[key], theirs[key], key=int)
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
