"""The rows of a store, read back as the runs that went in."""

from collections.abc import Iterator
from typing import Any

from storage._store import schema, vectors
from storage._store.chunks import Root
from storage._store.schema import RunKey, RunRecord


def stored_runs(root: Root) -> Iterator[tuple[RunKey, RunRecord]]:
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
                RunKey(table["run_id"][row], values, root.attrs["versions"][version]),
                RunRecord(
                    **results,
                    trace={name: table[name][row] for name in curves},
                    metrics={name: table[name][row] for name in metrics},
                    vectors=vectors.of_row(arrays, row),
                ),
            )
