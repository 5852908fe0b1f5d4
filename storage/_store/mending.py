"""What a writer does before it writes: migrate an earlier format, and set aside damaged runs."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from storage._store.chunks import Column, Root, commit, read_root
from storage._store.schema import ERROR, FORMAT_VERSION, LOST, SINCE_FORMAT_2


def mend(store: Path) -> tuple[Root, tuple[Path, ...]]:
    """Migrate and repair a store. Returns its root, and the paths of the chunks that were lost.

    Each step leaves a store that opens, and that the next writer goes on to mend.
    """
    root = read_root(store)
    lost = sorted(root.lost(), key=lambda lost: lost[0] != "status")
    for done, (name, index) in enumerate(lost, 1):
        _set_aside(root, name, index, lost[done:])
    paths = root.chunk_paths(lost)
    if root.attrs["format_version"] == 1:
        root = _migrate(store, root)
    # Format 3 only allows more arrays, so the writer's first commit is all of its migration.
    return replace(root, attrs={**root.attrs, "format_version": FORMAT_VERSION}), paths


def _set_aside(root: Root, name: str, index: int, still_lost: list[tuple[str, int]]) -> None:
    """Turn the chunk's runs into failed ones, which a sweep retries in their own rows."""
    column = root.columns[name]
    rows = column.rows_of(index, root.rows)
    marks = {
        "status": ERROR,
        "version": LOST,
        "error": f"{name}/{column.chunk_path(index).name} was lost",
    }
    # The status comes first, so that no run reads as done while its values are being changed.
    for target in dict.fromkeys([*marks, name]):
        into = root.columns[target]
        values = into.blank(rows.size)
        if target in marks:
            values[:] = marks[target]
        elif target == "run_id":
            values[:] = [f"{LOST}-{row}" for row in rows]
        if target == name:
            into.write(rows, values, kept_rows=0)
        else:
            # If a chunk of this array is lost too, its turn is yet to come, and covers its rows.
            whole = [(target, row // into.chunk_rows) not in still_lost for row in rows]
            into.write(rows[whole], values[whole], kept_rows=root.rows)


def _migrate(store: Path, root: Root) -> Root:
    """Migrate a store from format 1 to 2, without rewriting the chunks that it has."""
    moved = {
        name: _written_anew(store, root, name)
        for name, column in root.columns.items()
        if column.folder.name != name and name not in SINCE_FORMAT_2
    }
    old = {name: column for name, column in root.columns.items() if name not in SINCE_FORMAT_2}
    if moved:  # The commit frees the moved columns' old folders for the new columns.
        commit(store, replace(root, columns=old | moved))
    columns = old | moved | {name: _written_anew(store, root, name) for name in SINCE_FORMAT_2}
    for name, column in columns.items():
        rows = np.arange(min(column.first_chunk * column.chunk_rows, root.rows), dtype=int)
        column.write(rows, column.blank(rows.size), kept_rows=0)
        columns[name] = replace(column, first_chunk=0)
    root = Root(root.rows, columns, {**root.attrs, "format_version": 2})
    commit(store, root)
    return root


def _written_anew(store: Path, root: Root, name: str) -> Column:
    column, values = Column(store / name, root.columns[name].kind), root.read(name)
    shutil.rmtree(column.folder, ignore_errors=True)
    column.write(np.arange(root.rows), values, kept_rows=0)
    return column
