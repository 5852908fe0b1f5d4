"""Blocks of rows that a worker reads from a file itself, with proof that it is the driver's file.

On a node that cannot see a Zarr array, Zarr reads fill values. A node may also have another file
at the same path. So the driver describes the bytes of each block, and the worker compares.
"""

import hashlib
import math
import socket
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_SAMPLE_BYTES = 2**12


class Stretch(NamedTuple):
    """A part of a file, from `start` to `end`, both given as fractions of the file's length."""

    path: str
    start: float = 0.0
    end: float = 1.0

    def stamp(self) -> tuple[int, int, str] | None:
        """The file's size and modification time, and a hash of the stretch's ends and middle.

        None if there is no file, as for a chunk of Zarr that holds only fill values.
        """
        try:
            with Path(self.path).open("rb") as file:
                facts, digest = Path(self.path).stat(), hashlib.sha256()
                for share in (self.start, (self.start + self.end) / 2, self.end):
                    file.seek(max(int(share * facts.st_size) - _SAMPLE_BYTES // 2, 0))
                    digest.update(file.read(_SAMPLE_BYTES))
        except (FileNotFoundError, NotADirectoryError):
            return None
        return facts.st_size, int(facts.st_mtime), digest.hexdigest()[:16]


@dataclass(frozen=True)
class StoredBlock:
    """Some rows of the array at `path`, and the stamp of each stretch that they are read from."""

    path: str
    rows: range
    stamps: tuple[tuple[Stretch, object], ...]
    is_zarr: bool

    def read(self) -> np.ndarray:
        self._check()
        rows = slice(self.rows.start, self.rows.stop)
        if not self.is_zarr:
            return np.asarray(np.load(self.path, mmap_mode="r")[rows])
        import zarr

        array = zarr.open_array(self.path, mode="r")
        if array.ndim == 1:
            return np.asarray(array[rows])
        # A chunk may hold far more rows than a block, so few are unpacked at a time.
        values = np.empty((len(self.rows), array.shape[1]), array.dtype)
        step = array.chunks[1] * max(values.size // math.prod(array.chunks), 1)
        for first in range(0, array.shape[1], step):
            values[:, first : first + step] = array[rows, first : first + step]
        return values

    def _check(self) -> None:
        for stretch, expected in self.stamps:
            if (found := stretch.stamp()) != expected:
                what = "cannot see" if found is None else "sees another version of"
                raise OSError(
                    f"The node {socket.gethostname()} {what} {stretch.path}. Every worker must "
                    f"read the same {Path(self.path).name} as the driver: put it on a shared file "
                    "system, or copy it with its times (cp -a), and leave it unchanged meanwhile."
                )


def npy_blocks(path: Path, length: int, rows: int) -> list[StoredBlock]:
    blocks = []
    for span in _spans(length, rows, length):
        stretch = Stretch(str(path), span.start / length, span.stop / length)
        blocks.append(StoredBlock(str(path), span, ((stretch, stretch.stamp()),), is_zarr=False))
    return blocks


def zarr_blocks(root: Path, array: Any, rows: int) -> list[StoredBlock]:
    """Split a Zarr array into blocks of about `rows` rows: whole chunks, or equal parts of one."""
    folder, height = root / array.path, array.chunks[0]
    if rows >= height:
        spans = _spans(array.shape[0], rows // height * height, array.shape[0])
    else:
        spans = _spans(array.shape[0], math.ceil(height / math.ceil(height / rows)), height)
    of_file = array.shards or array.chunks
    across = [range(math.ceil(n / size)) for n, size in zip(array.shape, of_file, strict=True)][1:]
    description = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
    stamps: dict[str, tuple[Stretch, object]] = {}
    blocks = []
    for span in spans:
        down = range(span.start // of_file[0], (span.stop - 1) // of_file[0] + 1)
        names = [description, *map(array.metadata.encode_chunk_key, product(down, *across))]
        for name in set(names) - stamps.keys():
            stretch = Stretch(str(folder / name))
            stamps[name] = stretch, stretch.stamp()
        blocks.append(
            StoredBlock(str(folder), span, tuple(map(stamps.__getitem__, names)), is_zarr=True)
        )
    return blocks


def _spans(length: int, rows: int, period: int) -> list[range]:
    """Split `range(length)` into ranges of at most `rows` that cross no multiple of `period`."""
    bands = (range(first, min(first + period, length)) for first in range(0, length, period))
    return [band[first : first + rows] for band in bands for first in range(0, len(band), rows)]
