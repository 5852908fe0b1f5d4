"""The bytes of a file, out of its compression and its archive. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from storage._formats.signatures import ZIPPED, not_read
from storage._formats.source import Source
from storage._formats.variables import reporting_damage

ZIP_MAGIC = b"PK\3\4", b"PK\5\6"

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


@contextmanager
def unpacked(path: Path, source: Source) -> Iterator[tuple[IO[bytes], Source]]:
    """The content as a file that can seek, and its source, which names an archive's member too."""
    with path.open("rb") as file:
        source.allow(path.stat().st_size, "the file")
        stream: IO[bytes] = file if path.is_file() else _spool(file, source)
        try:
            # Twice, because browsers and servers often compress a .gz again.
            stream = _decompressed(_decompressed(stream, source), source)
            if head_of(stream)[257:263] in (b"ustar\0", b"ustar "):
                data, source = _member(stream, source)
                stream = io.BytesIO(data)
            elif stream is not file:
                stream = io.BytesIO(stream.read())
        except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as error:
            raise source.error(f"the file is damaged or cut short ({error})") from None
        if head_of(stream).startswith(ZIP_MAGIC) and zip_kind(stream, source) == "archive":
            stream, source = _zip_member(stream, source)
        yield stream, source


def zip_kind(stream: IO[bytes], source: Source) -> Literal["npz", "workbook", "archive"]:
    with reporting_damage("zip", source), zipfile.ZipFile(stream) as archive:
        source.allow(sum(member.file_size for member in archive.infolist()), "the unzipped file")
        names = archive.namelist()
    stream.seek(0)
    if all(name.endswith(".npy") for name in names):
        return "npz"
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
        return "workbook"
    for name in ZIPPED.keys() & {PurePosixPath(name).name for name in names}:
        raise source.error(not_read(ZIPPED[name]))
    return "archive"


def _zip_member(stream: IO[bytes], source: Source) -> tuple[IO[bytes], Source]:
    with reporting_damage("zip", source), zipfile.ZipFile(stream) as archive:
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
        ]
        if len(names) > 1 and source.options.variable in names:
            names = [str(source.options.variable)]
            source = replace(source, options=replace(source.options, variable=None))
        if len(names) != 1:
            raise source.error(
                f"the archive holds {', '.join(map(repr, names[:8])) or 'no file'}"
                + "".join(f"; choose one, as in {source.option('variable', n)}" for n in names[:1])
            )
        content = io.BytesIO(archive.read(names[0]))
    return content, replace(source, name=f"{source.name}, member {names[0]}")


def _spool(pipe: IO[bytes], source: Source) -> IO[bytes]:
    """Copy a pipe into memory, since it has no size and cannot be read twice."""
    copy = io.BytesIO()
    while chunk := pipe.read(2**20):
        source.allow(copy.tell() + len(chunk), "the input")
        copy.write(chunk)
    return copy


def head_of(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    head = stream.read(512)
    stream.seek(0)
    return head


def _decompressed(stream: IO[bytes], source: Source) -> IO[bytes]:
    head = head_of(stream)
    for magic, opener in _COMPRESSIONS.items():
        if head.startswith(magic):
            stream = opener(stream)
            # Seeking decompresses and discards, so a bomb is measured without taking memory.
            source.allow(stream.seek(min(source.limit, 2**62) + 1), "the decompressed file")
            break
    return stream


def _member(stream: IO[bytes], source: Source) -> tuple[bytes, Source]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        files = []
        for member in archive:
            source.allow(member.size, f"its member {member.name!r}")
            # macOS adds a hidden "._name" beside each file.
            if member.isfile() and not PurePosixPath(member.name).name.startswith("."):
                files.append(member)
        # SuiteSparse packs NAME/NAME.mtx, and beside it NAME_b.mtx and others.
        pattern = rf"(?:.*/)?([^/]+)/\1{'_b' * source.vector}\.(mtx|rb)"
        chosen = [member for member in files if re.fullmatch(pattern, member.name)] or files
        if len(chosen) != 1 or not (content := archive.extractfile(chosen[0])):
            names = ", ".join(repr(member.name) for member in files[:5]) or "no file"
            raise source.error(
                f"the archive must hold one file, or NAME/NAME{'_b' * source.vector}.mtx as "
                f"SuiteSparse packs it; it holds {names}{', …' * (len(files) > 5)}"
            )
        return content.read(), replace(source, name=f"{source.name}, member {chosen[0].name}")
