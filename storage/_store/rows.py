"""The rows of a store, read back as the runs that went in."""

from collections.abc import Iterator, Mapping
from typing import Any

from storage._store import schema, vectors
from storage._store.chunks import Root
from storage._store.schema import RunKey, RunRecord

Place = frozenset[tuple[str, str | float]]


def place_of(parameters: Mapping[str, Any]) -> Place:
    """A run's parameters in a form that is the same before and after the store has held them."""
    given = parameters.items()
    return frozenset((k, v) for k, v in given if v == v and v is not None and v != "")


def stored_runs(root: Root) -> Iterator[tuple[RunKey, RunRecord]]:
    """Every run, current or not, but for those that were part of a lost chunk."""
    # Status first: a row that a live writer is retrying then reads as the error that it was.
    names = sorted(root.columns, key=lambda name: name != "status")
    table: dict[str, Any] = {name: root.read(name) for name in names}
    metrics = root.metrics
    curves = [name for name in root.names(schema.Kind.CURVE) if name not in metrics]
    arrays = {name: table[name] for name in root.names(schema.Kind.VECTOR)}
    parameters = {name: table[name].tolist() for name in root.parameters}
    for row, version in enumerate(table["version"]):
        if version in root.attrs["versions"]:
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


def stored_texts(root: Root) -> set[str]:
    """Every text that some run has as the value of a parameter."""
    names = set(root.parameters).intersection(root.names(schema.Kind.TEXT))
    return {text for name in names for text in root.read_the_rest(name)}
