"""Turning runs into rows, in an order that leaves the store whole after every step."""

import hashlib
import json
import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from storage._store import schema, vectors
from storage._store.chunks import PARTIAL, Column, Root, commit
from storage._store.likeness import current_versions, joined
from storage._store.mending import mend
from storage._store.ownership import displaced
from storage._store.schema import Kind, RunKey, RunRecord, StoreError


class StoreTable:
    """The store as its only writer sees it. Not for use from two threads at once."""

    def __init__(self, store: Path, check_owner: Callable[[], None]) -> None:
        """Open or create `store`. `check_owner` raises if this process may no longer write."""
        if not store.exists():
            _create(store)
        root, self.lost = mend(store)
        self._store, self._committed = store, root.rows
        self._columns, self._check_owner = dict(root.columns), check_owner
        self._last_commit = (store / "zarr.json").read_bytes()
        self.attrs = dict(root.attrs)
        ids, statuses = root.read("run_id"), root.read("status")
        self._rows = {run_id: row for row, run_id in enumerate(ids)}
        self._done = set(ids[statuses != schema.ERROR])
        for partial in store.rglob(PARTIAL):
            partial.unlink()

    def describe(self, attrs: Mapping[str, Any], versions: Mapping[str, str]) -> None:
        own, attrs = self.attrs, dict(attrs)
        attrs["matrices"] = {**own.get("matrices", {}), **attrs.get("matrices", {})}
        if "likeness" in attrs:
            attrs["likeness"] = joined(own.get("likeness", {}), attrs["likeness"])
        if "assumed" in attrs:
            earlier = own.get("assumed", {})
            given = attrs["assumed"].items()
            attrs["assumed"] = earlier | {v: files | earlier.get(v, {}) for v, files in given}
        self.attrs.update(as_json(attrs))
        self.attrs["latest"] = {**self.attrs["latest"], **versions}
        self._commit()

    def root(self) -> Root:
        return Root(self._committed, self._columns, self.attrs)

    def current_only(self, runs: Iterable[RunKey]) -> Iterator[RunKey]:
        latest = self.attrs["latest"]
        for run in runs:
            for key, value in run.versions.items():
                if latest.get(key, value) != value:
                    raise StoreError(f"This sweep has two values of {key}: {value}, {latest[key]}.")
            yield run

    def declare(self, runs: Iterable[RunKey]) -> None:
        """Make a column for each new parameter, or refuse one that does not fit."""
        fits: set[tuple[str, Any]] = set()
        for run in runs:
            for name, value in run.parameters.items():
                if not isinstance(value, str | float | int | np.number | None):
                    raise StoreError(f"The parameter {name} must be a number or text: {value!r}.")
                if (name, value) not in fits and not _is_missing(value):
                    self._declare_parameter(name, value)
                    fits.add((name, value))

    def declare_curves(self, names: Iterable[str]) -> None:
        """Make a column for each new curve, or refuse one whose name is taken."""
        for name in sorted(names):
            if name in self._columns and self._columns[name].kind is Kind.CURVE:
                continue
            if name.lower() in {other.lower() for other in self._columns}:
                raise StoreError(
                    f"The metric {name} has the name of a parameter or, but for its case, of "
                    f"another metric in {self._store}; rename it."
                )
            self._add_column(Column(self._store / name, Kind.CURVE))

    def write(self, finished: Sequence[tuple[RunKey, RunRecord]]) -> None:
        """Append new runs, and write retried ones over their error rows."""
        self._check_alone()
        fresh = {}
        for run, record in finished:
            if run.run_id not in self._done:
                fresh[run.run_id] = run, record
                if record.status != schema.ERROR:
                    self._done.add(run.run_id)
        self.declare(run for run, _ in fresh.values())
        records = [record for _, record in fresh.values()]
        self.declare_curves({name for one in records for name in (*one.trace, *one.metrics)})
        widths = {n: row.size for one in records for n, row in vectors.split(one.vectors).items()}
        for name in sorted(widths.keys() - self._columns.keys()):
            self._add_column(Column(self._store / name, Kind.VECTOR, width=widths[name]))
        rows = np.array([self._rows.setdefault(i, len(self._rows)) for i in fresh], dtype=int)
        cells = [self._cells(run, record) for run, record in fresh.values()]
        # A retried row is already visible. It reads as an error until its status, written last.
        for name in sorted(self._columns, key=lambda name: name == "status"):
            self._check_owner()
            column = self._columns[name]
            column.write(rows, _values(column, [row.get(name) for row in cells]), self._committed)
        self._commit()

    def _cells(self, run: RunKey, record: RunRecord) -> dict[str, Any]:
        versions = dict(sorted(run.versions.items()))
        version = hashlib.sha256(json.dumps(versions).encode()).hexdigest()[:12]
        self.attrs["versions"].setdefault(version, versions)
        results = {name: getattr(record, name) for name in schema.RESULTS}
        revision = int(versions.get(schema.revision_key(run.parameters.get("method")), 1))
        labels = {"run_id": run.run_id, "version": version, "revision": revision}
        arrays = {**record.trace, **record.metrics, **vectors.split(record.vectors)}
        return {**run.parameters, **labels, **results, **arrays}

    def _declare_parameter(self, name: str, value: Any) -> None:
        if name in schema.RESERVED or not all(part.isidentifier() for part in name.split(".")):
            raise StoreError(f"A parameter cannot be stored under the name {name!r}; rename it.")
        kind = Kind.TEXT if isinstance(value, str) else Kind.NUMBER
        if name not in self._columns:
            if name.lower() in {other.lower() for other in (*self._columns, *schema.RESERVED)}:
                raise StoreError(f"The parameter {name!r} differs from another only in case.")
            self._add_column(Column(self._store / name, kind))
        stored = self._columns[name].kind
        if stored is Kind.CURVE:
            raise StoreError(f"The parameter {name} has the name of a metric in {self._store}.")
        if stored is Kind.INTEGER:
            fits = kind is Kind.NUMBER and abs(value) < 2**63 and value == int(value)
        else:
            fits = kind is stored
        if not fits:
            raise StoreError(
                f"{self._store} keeps {name} as {stored.value} values and cannot take {value!r}."
            )

    def _add_column(self, column: Column) -> None:
        self._check_alone()
        if column.folder.exists():  # Chunks of a writer that died before it committed them.
            shutil.rmtree(column.folder)
        column.write(np.arange(self._committed), column.blank(self._committed), kept_rows=0)
        self._columns[column.folder.name] = column

    def _check_alone(self) -> None:
        """Raise if another writer has taken over the folder, or has committed to the store.

        The store is looked at too, since a writer of an earlier release names no owner.
        """
        self._check_owner()
        if (self._store / "zarr.json").read_bytes() != self._last_commit:
            raise displaced(self._store.parent)

    def _commit(self) -> None:
        self._check_alone()
        self.attrs = _with_derived(self.attrs, self._columns)
        self._last_commit = commit(self._store, Root(len(self._rows), self._columns, self.attrs))
        self._committed = len(self._rows)


def _create(store: Path) -> None:
    """Build an empty store under a hidden name, so that the real name never holds half of one."""
    draft = store.with_name(f".{store.name}{PARTIAL}")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    columns = {name: Column(draft / name, kind) for name, kind in schema.KINDS.items()}
    attrs = {"format": schema.FORMAT, "format_version": schema.FORMAT_VERSION}
    commit(draft, Root(0, columns, _with_derived(attrs | {"versions": {}, "latest": {}}, columns)))
    draft.rename(store)


def _with_derived(attrs: Mapping[str, Any], columns: Mapping[str, Column]) -> dict[str, Any]:
    coordinates = [*Root(0, columns, attrs).parameters, *schema.LABELS]
    current = current_versions(attrs)
    return {**attrs, "coordinates": " ".join(coordinates), "current_versions": current}


def _values(column: Column, cells: Sequence[Any]) -> np.ndarray:
    values = column.blank(len(cells))
    for row, cell in enumerate(cells):
        if _is_missing(cell):
            continue
        if column.row_shape:
            values[row, : len(cell)] = cell
        elif column.kind is Kind.TEXT:  # File names and messages can hold lone surrogates.
            values[row] = cell.encode(errors="backslashreplace").decode()
        else:
            values[row] = cell
    return values


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def as_json(value: Any) -> Any:
    """Convert `value` to JSON's types. JSON has no NaN or infinity, so they become None."""
    text = json.dumps(value, default=lambda v: v.item() if isinstance(v, np.generic) else str(v))
    return json.loads(text, parse_constant=lambda _: None)
