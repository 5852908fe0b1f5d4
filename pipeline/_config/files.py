"""The files that the values of a configuration name, and their content."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pipeline._config.datasets import existing_file, looks_like_a_file
from pipeline._config.library import Library


class ArgumentFile(NamedTuple):
    path: str
    sha256: str


def texts_in(value: Any) -> Iterator[str]:
    """Every string among the values of nested lists and dictionaries."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


def replaced(value: Any, texts: Mapping[str, str]) -> Any:
    """A copy of nested lists and dictionaries, with other strings in place of some values."""
    if isinstance(value, dict):
        return {key: replaced(item, texts) for key, item in value.items()}
    if isinstance(value, list):
        return [replaced(item, texts) for item in value]
    return texts.get(value, value) if isinstance(value, str) else value


def literally(value: Any) -> Any:
    """A copy of nested values in which OmegaConf takes no `${` for an interpolation."""
    return replaced(value, {text: text.replace("${", r"\${") for text in texts_in(value)})


def argument_files(values: Any, library: Library) -> dict[str, ArgumentFile]:
    """The files among the values of a user's arguments, by those values."""
    paths = {
        text: existing_file(text, "file", library).absolute()
        for text in texts_in(values)
        if names_a_file(text, library)
    }
    return {text: ArgumentFile(str(path), fingerprint(path)) for text, path in paths.items()}


def names_a_file(text: str, library: Library) -> bool:
    """Whether an argument's value is a file's name. A plain word is not, whatever files exist."""
    if text in library.placed:
        return True
    with suppress(OSError, RuntimeError):  # Text may be too long for a path, or start with ~.
        return looks_like_a_file(text) and "\0" not in text and library.locate(text).is_file()
    return False


def files_in(path: Path) -> list[Path]:
    """The file itself or, for the folder of a Zarr array, the files in it."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def fingerprint(path: Path) -> str:
    """The SHA-256 of a file. For a folder, it is that of its files' names and hashes."""
    if not path.is_dir():
        state = path.stat()
        return _sha256(path.resolve(), state.st_size, state.st_mtime_ns, state.st_ctime_ns)
    lines = (
        f"{fingerprint(file)} {file.relative_to(path).as_posix()}\n" for file in files_in(path)
    )
    return hashlib.sha256("".join(lines).encode(errors="replace")).hexdigest()


@cache
def _sha256(path: Path, *state: int) -> str:
    """The hash of a file, which is read again only if its size or its times have changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
