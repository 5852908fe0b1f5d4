"""From a description to a matrix: the data folder, then the cache, then a download."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import TypeVar
from urllib.parse import urlsplit

import platformdirs

from storage._datasets.data import Data, stated
from storage._datasets.generate import generate
from storage._datasets.identity import mismatch, suitesparse_group
from storage._datasets.spec import DatasetSpec, spec_for
from storage._formats import FormatError, Matrix, Reading, Source, matched, read, summary

T = TypeVar("T")
Say = Callable[[str], object]


class Unavailable(Exception):
    """A named data set cannot be had now. The message says why, and where to put its file."""


def obtain(spec: DatasetSpec, *, limit: int | None = None, say: Say | None = None) -> Data:
    """Read, download or generate a data set. `limit` is as for `read_matrix`.

    `say` is told how each of the user's own files was understood, and of any doubt about that.

    Raises `Unavailable` for a named file that cannot be had. A fault in the description or in the
    user's own file raises `ValueError` or `OSError`.
    """
    given = [key for key in ("path", "file", "gaussian") if getattr(spec, key) is not None]
    if len(given) != 1:
        raise ValueError(
            f"data set {spec.name!r} must set exactly one of path, file and gaussian, "
            f"but sets {' and '.join(given) or 'none'}"
        )

    def read_verified(path: Path) -> Reading:
        source = replace(Source.named(str(path), limit), options=spec.read, prefix="read.")
        matrix = read(source)
        if spec.fingerprint and (difference := mismatch(matrix, spec.fingerprint)):
            raise FormatError(f"{path}: this is not {spec.name or 'the data set'}: {difference}")
        if spec.fingerprint:  # The matching fingerprint settles any doubt about the reading.
            source.doubts.clear()
            source.first_row.clear()
        return Reading(matrix, source)

    if spec.gaussian is None:
        return _system(_find(spec, read_verified, limit), spec, limit, say, is_told=bool(spec.path))
    matrix = generate(spec.gaussian, Source.named(f"data set {spec.name!r}", limit))
    return with_rhs(matrix, spec, limit=limit, say=say)


def with_rhs(
    matrix: Matrix, spec: DatasetSpec, *, limit: int | None = None, say: Say | None = None
) -> Data:
    """Complete a matrix that has no file of its own with the vectors that `spec` describes."""
    return _system(Reading(matrix, Source.named(spec.name, limit)), spec, limit, say, is_told=False)


def _system(
    A: Reading, spec: DatasetSpec, limit: int | None, say: Say | None, *, is_told: bool
) -> Data:
    """Build the data set from A, its right-hand side and the other vectors that `spec` describes.

    With `is_told`, `say` gets a summary of how A was read even if nothing about it is in doubt.
    """
    if spec.rhs is not None:
        origin, options, prefix = spec_for(spec.rhs), spec.rhs_read, "rhs_read."
    else:
        origin, options, prefix = spec, replace(spec.read, shape=None), "read."

    def read_side(path: Path) -> Reading:
        source = Source.named(str(path), limit, vector=True)
        source = replace(source, options=options, prefix=prefix)
        return Reading(read(source), source)

    b = None
    if spec.rhs is not None:
        A, b = matched(A, _find(origin, read_side, limit))
    elif spec.read.target is not None:
        b = _find(origin, read_side, limit)
        b.source.doubts.clear()  # A is from the same file, and has the same doubts.
    if say:
        for reading, is_own in [(A, is_told), *([(b, bool(origin.path))] if b else [])]:
            lines = [f"warning: {doubt.message}." for doubt in reading.source.doubts]
            for line in [summary(*reading)] * is_own + lines:
                say(line)
    if b and (length := len(b.values)) != (rows := A.values.shape[0]):
        hints = {
            1: f"; if its first row is a header, pass {prefix}header=true",
            -1: f"; pass read.header=true if the matrix begins with a header, or "
            f"{prefix}header=false if this does not",
        }
        raise FormatError(
            f"{spec.rhs}: the right-hand side has {length} values, "
            f"but {spec.name or 'the matrix'} has {rows} rows{hints.get(length - rows, '')}"
        )
    return stated(Data(A.values, b.values if b else None, tuple(A.source.names)), spec, limit, say)


def _find(spec: DatasetSpec, read: Callable[[Path], T], limit: int | None) -> T:
    """Find or download the data set's file. Returns `read` of the first copy that it accepts."""
    if spec.file is None:
        return read(Path(str(spec.path)))
    folders, downloads = _folders(), _downloads(spec)
    faults: list[str] = []
    places = _places(folders, spec.file, spec.urls)
    for path in chain(places, downloads.values(), _ungrouped(folders, spec, faults)):
        try:
            if path.is_file():
                return read(path)
        except (FormatError, OSError) as error:
            faults.append(str(error))

    if os.environ.get("SKETCHSOLVE_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        faults.append("SKETCHSOLVE_OFFLINE forbids downloads")
    elif downloads:
        from storage._datasets.download import DownloadError, download  # pooch is slow to import

        try:
            return download(downloads, read, limit)
        except DownloadError as error:
            faults.append(str(error))
    origin = f" (see {spec.urls[0]})" if spec.urls else ""
    raise Unavailable(
        f"{spec.name or spec.file} is not available: {'; '.join(faults) or 'it has no URL'}. "
        f"Put its file{origin} at {folders[0] / spec.file}"
        + ("" if folders[1:] else f", or set SKETCHSOLVE_DATA to a folder that holds {spec.file}")
    )


def local_copy(spec: DatasetSpec) -> Path | None:
    """The first copy of the data set's `file` in the data folder or the cache, if there is any."""
    places = chain(_places(_folders(), str(spec.file), spec.urls), _downloads(spec).values())
    return next(filter(Path.is_file, places), None)


def _folders() -> list[Path]:
    """The data folder, if there is one, and then the cache."""
    cache, data = platformdirs.user_cache_path("sketchsolve"), os.environ.get("SKETCHSOLVE_DATA")
    return [Path(data).expanduser(), cache] if data else [cache]


def _downloads(spec: DatasetSpec) -> dict[str, Path]:
    return {url: _folders()[-1] / "downloads" / _download_name(url) for url in spec.urls}


def _places(folders: list[Path], file: str, urls: list[str]) -> Iterator[Path]:
    """Where a person would put the file: under its own name, or under the name it downloads as."""
    names = dict.fromkeys([Path(file).name, *map(_base_name, urls)])
    return ((folder / file).parent / name for folder in folders for name in names)


def _ungrouped(folders: list[Path], spec: DatasetSpec, faults: list[str]) -> Iterator[Path]:
    """Copies of a SuiteSparse file outside its group's folder, unless they name another group."""
    collection, *rest = str(spec.file).split("/")
    if collection != "suitesparse" or len(rest) != 2 or not spec.name.startswith("suitesparse:"):
        return
    for path in filter(Path.is_file, _places(folders, f"{collection}/{rest[1]}", spec.urls)):
        if (group := suitesparse_group(path)) is None:
            print(f"Taking {path} for {spec.name}: it does not name its group.", file=sys.stderr)
        if group in (None, rest[0]):
            yield path
        else:
            faults.append(f"{path} is the matrix of that name in the group {group}")


def _base_name(url: str) -> str:
    return PurePosixPath(urlsplit(url).path).name


def _download_name(url: str) -> str:
    # Two groups of a collection may each have a matrix of the same name.
    return f"{hashlib.sha256(url.encode()).hexdigest()[:12]}-{_base_name(url)}"
