"""The bytes on disk: Zarr 3 chunks and metadata, each file replaced in one step.

zarr-python commits array by array, and syncs nothing. Writing the files here lets one rename of
the root metadata commit all columns at once, and pins the layout whatever zarr's defaults become.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from ._schema import CHECKPOINTS, FORMAT, FORMAT_VERSION, Kind, StoreError

PARTIAL = ".partial"
_ZSTD = Zstd(level=1, checksum=True)
_DATA_TYPES = {
    Kind.TEXT: "string",
    Kind.INTEGER: "int64",
    Kind.NUMBER: "float64",
    Kind.CURVE: "float64",
}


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


@dataclass(frozen=True)
class Column:
    """One array of the store, with `run` as its first dimension."""

    folder: Path
    kind: Kind

    @property
    def chunk_rows(self) -> int:
        return 512 if self.kind is Kind.CURVE else 4096

    def blank(self, rows: int) -> np.ndarray:
        if self.kind is Kind.TEXT:
            return np.full(rows, "", dtype=object)
        if self.kind is Kind.INTEGER:
            return np.zeros(rows, dtype="<i8")
        return np.full((rows, CHECKPOINTS) if self.kind is Kind.CURVE else rows, np.nan, "<f8")

    def read(self, rows: int) -> np.ndarray:
        values = self.blank(rows)
        for index, start in enumerate(range(0, rows, self.chunk_rows)):
            values[start : start + self.chunk_rows] = self._read_chunk(index)[: rows - start]
        return values

    def write(self, rows: np.ndarray, values: np.ndarray) -> None:
        self.folder.mkdir(exist_ok=True)
        indices, offsets = np.divmod(rows, self.chunk_rows)
        for index in np.unique(indices):
            chunk = self._read_chunk(index)
            chunk[offsets[indices == index]] = values[indices == index]
            raw = VLenUTF8().encode(chunk) if self.kind is Kind.TEXT else chunk
            replace_file(self._chunk_path(index), _ZSTD.encode(raw))

    def metadata(self, rows: int) -> dict[str, Any]:
        width = [CHECKPOINTS] if self.kind is Kind.CURVE else []
        serializer = (
            {"name": "vlen-utf8", "configuration": {}}
            if self.kind is Kind.TEXT
            else {"name": "bytes", "configuration": {"endian": "little"}}
        )
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [rows, *width],
            "dimension_names": ["run", "checkpoint"] if width else ["run"],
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

    def _chunk_path(self, index: int) -> Path:
        return self.folder / (f"c.{index}.0" if self.kind is Kind.CURVE else f"c.{index}")

    def _read_chunk(self, index: int) -> np.ndarray:
        path, blank = self._chunk_path(index), self.blank(self.chunk_rows)
        try:
            raw = _ZSTD.decode(path.read_bytes())
            if self.kind is Kind.TEXT:
                return VLenUTF8().decode(raw).reshape(blank.shape)
            return np.frombuffer(raw, blank.dtype).reshape(blank.shape).copy()
        except FileNotFoundError:
            return blank
        except (RuntimeError, ValueError) as error:
            raise _damaged(path, error) from error


@dataclass(frozen=True)
class Root:
    """The root ``zarr.json``: whatever it does not count is not in the store."""

    rows: int
    columns: Mapping[str, Column]
    attrs: Mapping[str, Any]

    def read(self, name: str) -> np.ndarray:
        column = self.columns[name]
        values = column.read(self.rows)
        if name in ("run_id", "version", "status") and "" in values:  # Every run has these.
            raise _damaged(column.folder, "a chunk is missing")
        return values


def commit(store: Path, root: Root) -> None:
    arrays = {name: column.metadata(root.rows) for name, column in root.columns.items()}
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": root.attrs,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    replace_file(store / "zarr.json", json.dumps(group, allow_nan=False).encode())
    # Copies, for readers that ignore consolidated metadata. Every commit writes them afresh.
    for name, metadata in arrays.items():
        (store / name).mkdir(exist_ok=True)
        replace_file(store / name / "zarr.json", json.dumps(metadata).encode(), sync=False)


def read_root(store: Path) -> Root:
    path = store / "zarr.json"
    try:
        group = json.loads(path.read_bytes()) if path.is_file() else {}
        attrs = group.get("attributes", {})
        if attrs.get("format") != FORMAT:
            raise StoreError(f"{store} was not written by sketchsolve; choose another output.")
        if attrs["format_version"] != FORMAT_VERSION:
            raise StoreError(
                f"{store} has format version {attrs['format_version']}, and this sketchsolve "
                f"knows version {FORMAT_VERSION}; upgrade to a newer sketchsolve."
            )
        arrays = group["consolidated_metadata"]["metadata"]
        columns = {name: Column(store / name, _kind(array)) for name, array in arrays.items()}
        if any(Path(name).name != name or name.startswith(".") for name in columns):
            raise ValueError("an array's name is a path")
        return Root(int(arrays["run_id"]["shape"][0]), columns, attrs)
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror}.") from error
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, cause: object) -> StoreError:
    return StoreError(f"{path} is damaged ({cause}); restore it, or choose another output.")


def _kind(array: Mapping[str, Any]) -> Kind:
    if len(array["shape"]) == 2:
        return Kind.CURVE
    return {"string": Kind.TEXT, "int64": Kind.INTEGER, "float64": Kind.NUMBER}[array["data_type"]]
