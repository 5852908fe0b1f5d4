"""The bytes on disk: Zarr 3 chunks and metadata, each file replaced in one step.

zarr-python commits array by array, and syncs nothing. Writing the files here lets one rename of
the root metadata commit all columns at once, and pins the layout whatever zarr's defaults become.
"""

import json
import math
import os
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from storage._store.schema import (
    CHECKPOINTS,
    FORMAT,
    FORMAT_VERSION,
    KINDS,
    RESERVED,
    SHARDS,
    SINCE_FORMAT_2,
    STORE_NAME,
    Kind,
    StoreError,
    revision_key,
)

PARTIAL = ".partial"
_ZSTD = Zstd(level=1, checksum=True)
_DATA_TYPES = {
    Kind.TEXT: "string",
    Kind.INTEGER: "int64",
    Kind.NUMBER: "float64",
    Kind.CURVE: "float64",
    Kind.VECTOR: "float64",
}
_CHUNK_VALUES = 2**16
"""The number of values to aim for in a chunk of an array with two dimensions."""


def replace_file(path: Path, content: bytes, *, sync: bool = True) -> None:
    partial = path.with_name(PARTIAL)
    try:
        with partial.open("wb") as file:
            file.write(content)
            if sync:  # Network file systems report a full disk only now.
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


class LostChunk(StoreError):
    """A chunk that is missing or damaged. The next writer sets its runs aside, to be done again."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). Restore it, or run the sweep again, "
            "which computes the runs that it held."
        )


@dataclass(frozen=True)
class Column:
    """One array of the store, with `run` as its first dimension."""

    folder: Path
    kind: Kind
    first_chunk: float = 0
    """The index of the first chunk that must exist on disk.

    Format 1 has no chunks for the runs before a column was added. Format 2 has them all.
    """
    absent: int = 0
    """The value that fills a missing chunk of integers before `first_chunk`."""
    width: int = CHECKPOINTS
    """The length of a curve or a vector."""

    @property
    def row_shape(self) -> tuple[int, ...]:
        return (self.width,) if self.kind in (Kind.CURVE, Kind.VECTOR) else ()

    @property
    def chunk_rows(self) -> int:
        return min(max(_CHUNK_VALUES // self.width, 1), 512) if self.row_shape else 4096

    def blank(self, rows: int) -> np.ndarray:
        if self.kind is Kind.TEXT:
            return np.full(rows, "", dtype=object)
        if self.kind is Kind.INTEGER:
            return np.zeros(rows, dtype="<i8")
        return np.full((rows, *self.row_shape), np.nan, "<f8")

    def read(self, rows: int, skipping: Container[int] = ()) -> np.ndarray:
        values = self.blank(rows)
        for index in self.chunks(rows):
            if index not in skipping:
                start = index * self.chunk_rows
                values[start : start + self.chunk_rows] = self._read_chunk(index)[: rows - start]
        return values

    def chunks(self, rows: int) -> range:
        return range(-(-rows // self.chunk_rows))

    def rows_of(self, index: int, rows: int) -> np.ndarray:
        return np.arange(index * self.chunk_rows, min((index + 1) * self.chunk_rows, rows))

    def lost(self, rows: int) -> list[int]:
        """The indices of the chunks that cannot be read."""
        found = []
        for index in self.chunks(rows):
            try:
                self._read_chunk(index)
            except LostChunk:
                found.append(index)
        return found

    def write(self, rows: np.ndarray, values: np.ndarray, kept_rows: int) -> None:
        """Write `values` to `rows`. Chunks that start below `kept_rows` must exist already.

        Those chunks keep their other rows. In any later chunk, the other rows are blank.
        """
        self.folder.mkdir(exist_ok=True)
        indices, offsets = np.divmod(rows, self.chunk_rows)
        for index in np.unique(indices):
            is_new = index * self.chunk_rows >= kept_rows
            chunk = self.blank(self.chunk_rows) if is_new else self._read_chunk(index)
            chunk[offsets[indices == index]] = values[indices == index]
            raw = VLenUTF8().encode(chunk) if self.kind is Kind.TEXT else chunk
            replace_file(self.chunk_path(index), _ZSTD.encode(raw))

    def metadata(self, rows: int) -> dict[str, Any]:
        width = self.row_shape
        along = "checkpoint" if self.kind is Kind.CURVE else f"unknown.{self.width}"
        serializer = (
            {"name": "vlen-utf8", "configuration": {}}
            if self.kind is Kind.TEXT
            else {"name": "bytes", "configuration": {"endian": "little"}}
        )
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [rows, *width],
            "dimension_names": ["run", along] if width else ["run"],
            "data_type": _DATA_TYPES[self.kind],
            "fill_value": {Kind.TEXT: "", Kind.INTEGER: 0}.get(self.kind, "NaN"),
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.chunk_rows, *width]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [
                serializer,
                {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
            ],
            "attributes": {},
        }

    def chunk_path(self, index: int) -> Path:
        return self.folder / (f"c.{index}.0" if self.row_shape else f"c.{index}")

    def _read_chunk(self, index: int) -> np.ndarray:
        path, blank = self.chunk_path(index), self.blank(self.chunk_rows)
        try:
            raw = _ZSTD.decode(path.read_bytes())
            if self.kind is Kind.TEXT:
                return VLenUTF8().decode(raw).reshape(blank.shape)
            return np.frombuffer(raw, blank.dtype).reshape(blank.shape).copy()
        except FileNotFoundError:
            if index < self.first_chunk:
                return blank + self.absent if self.absent else blank
            raise LostChunk(path, "it is missing") from None
        except (RuntimeError, ValueError) as error:
            raise LostChunk(path, error) from error


@dataclass(frozen=True)
class Root:
    """The store's root ``zarr.json``. A row or column that it does not list is not in the store."""

    rows: int
    columns: Mapping[str, Column]
    attrs: Mapping[str, Any]

    def read(self, name: str) -> np.ndarray:
        return self.columns[name].read(self.rows)

    def read_the_rest(self, name: str) -> np.ndarray:
        """A column with blanks in place of its lost chunks."""
        return self.columns[name].read(self.rows, self.columns[name].lost(self.rows))

    def names(self, kind: Kind) -> list[str]:
        return [name for name, column in self.columns.items() if column.kind is kind]

    @property
    def parameters(self) -> list[str]:
        return [n for n, one in self.columns.items() if n not in RESERVED and not one.row_shape]

    @property
    def metrics(self) -> list[str]:
        """The names of the user's own curves."""
        return sorted(name for name in self.names(Kind.CURVE) if name not in RESERVED)

    def lost(self) -> list[tuple[str, int]]:
        """The column and the index of each chunk that cannot be read."""
        return [(name, i) for name, column in self.columns.items() for i in column.lost(self.rows)]

    def chunk_paths(self, chunks: Iterable[tuple[str, int]]) -> tuple[Path, ...]:
        return tuple(self.columns[name].chunk_path(index) for name, index in chunks)

    def current(self, versions: np.ndarray, methods: np.ndarray) -> np.ndarray:
        """Which of these runs rest on the latest versions, and on their method's last revision."""
        latest, known = self.attrs["latest"], set(self.attrs["current_versions"])

        def is_current(version: str, method: str) -> bool:
            key = revision_key(method)
            return version in known and (
                key in self.attrs["versions"][version] or latest.get(key, "1") == "1"
            )

        return np.fromiter(map(is_current, versions, methods), bool, len(versions))


def commit(store: Path, root: Root) -> bytes:
    """Commit all columns at once by replacing the root ``zarr.json``. Returns its new content."""
    arrays = {name: column.metadata(root.rows) for name, column in root.columns.items()}
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": root.attrs,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    replace_file(store / "zarr.json", content := json.dumps(group, allow_nan=False).encode())
    # Copies, for readers that ignore consolidated metadata. Every commit writes them afresh.
    for name, metadata in arrays.items():
        (store / name).mkdir(exist_ok=True)
        replace_file(store / name / "zarr.json", json.dumps(metadata).encode(), sync=False)
    return content


def find_root(output: str | os.PathLike[str]) -> Root:
    """Read the root of a store, given its output folder or the store itself."""
    store = Path(output) if Path(output, "zarr.json").exists() else Path(output, STORE_NAME)
    if not store.exists() and Path(output, SHARDS).is_dir():
        raise StoreError(f"{output} holds shards. Join them with: action=merge output={output}")
    if not store.exists():
        raise StoreError(f"There are no results in {output}. Run the sweep, or name its folder.")
    return read_root(store)


def read_root(store: Path) -> Root:
    path = store / "zarr.json"
    try:
        group = json.loads(path.read_bytes()) if path.is_file() else {}
        attrs = group.get("attributes", {})
        if attrs.get("format") != FORMAT:
            raise StoreError(f"{store} was not written by sketchsolve; choose another output.")
        if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise StoreError(
                f"{store} has format version {attrs['format_version']}, and this sketchsolve "
                f"knows versions up to {FORMAT_VERSION}; upgrade to a newer sketchsolve."
            )
        arrays = group["consolidated_metadata"]["metadata"]
        columns = {name: _column(store / name, array) for name, array in arrays.items()}
        if any(Path(name).name != name or name.startswith(".") for name in columns):
            raise ValueError("an array's name is a path")
        rows = int(arrays["run_id"]["shape"][0])
        if attrs["format_version"] == 1:
            columns = _as_format_2(store, columns, rows)
        return Root(rows, columns, attrs)
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror}.") from error
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(path, error) from error


def _as_format_2(store: Path, columns: Mapping[str, Column], rows: int) -> dict[str, Column]:
    """The columns of a store of format 1, as its migration leaves them."""
    renamed = {}
    for name, column in columns.items():
        is_taken = name.lower() in SINCE_FORMAT_2  # Taken by a user's rule or solver argument.
        if is_taken or name not in KINDS:
            present = (i for i in column.chunks(rows) if column.chunk_path(i).exists())
            column = replace(column, first_chunk=next(present, math.inf))
        renamed[f"argument_{name}" if is_taken else name] = column
    # No array has a hidden name, so nothing is read for these.
    added = {n: Column(store / f".{n}", KINDS[n], math.inf) for n in SINCE_FORMAT_2}
    return renamed | added | {"revision": replace(added["revision"], absent=1)}


def _damaged(path: Path, cause: object) -> StoreError:
    return StoreError(f"{path} is damaged ({cause}); restore it, or choose another output.")


def _column(folder: Path, array: Mapping[str, Any]) -> Column:
    if len(array["shape"]) == 2:
        is_curve = array["dimension_names"][1] == "checkpoint"
        return Column(folder, Kind.CURVE if is_curve else Kind.VECTOR, width=array["shape"][1])
    kinds = {"string": Kind.TEXT, "int64": Kind.INTEGER, "float64": Kind.NUMBER}
    return Column(folder, kinds[array["data_type"]])
