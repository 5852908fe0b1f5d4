"""What every reader shares: the file's name, the user's options, and the limit on its size."""

import os
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from storage._formats.options import ReadOptions

Matrix: TypeAlias = np.ndarray | sparse.csr_array

DEFAULT_LIMIT = 4 * 2**30
LIMIT_VARIABLE = "SKETCHSOLVE_READ_LIMIT"


class FormatError(ValueError):
    """A file is damaged, ambiguous or not a matrix."""


class Ambiguous(FormatError):
    """A file has two readings, between which `option` chooses."""

    option = ""


class TooLarge(ValueError):
    """A file holds or promises more than the limit. Another copy of it would too."""


@dataclass(frozen=True)
class Source:
    """A file being read. With `vector`, one that holds a whole system gives its right side."""

    name: str
    limit: int
    vector: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    prefix: str = ""
    """Before an option's name, where it is a key of the configuration."""
    notes: list[str] = field(default_factory=list)
    """How the file was understood, in phrases such as "without line 1"."""

    @classmethod
    def named(cls, name: str, limit: int | None, *, vector: bool = False) -> "Source":
        given = os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT if limit is None else limit
        try:
            size = int(float(given))
        except (ValueError, OverflowError):
            size = 0
        if size < 1:
            setting = LIMIT_VARIABLE if limit is None else "limit"
            raise ValueError(f"{setting} must be a number of bytes, such as 8e9, got {given!r}")
        return cls(name, size, vector)

    def error(self, cause: str, line: int | None = None) -> FormatError:
        return FormatError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def option(self, name: str, value: Any) -> str:
        """As the user would write it."""
        if not self.prefix:
            return f"{name}={value!r}"
        return f"{self.prefix}{name}={str(value).lower() if isinstance(value, bool) else value}"

    def ask(
        self, cause: str, name: str, line: int | None, values: tuple[Any, Any] = (True, False)
    ) -> Ambiguous:
        """`cause` names two readings, in the order of the option's `values`."""
        first, second = (self.option(name, value) for value in values)
        error = Ambiguous(*self.error(f"{cause}; pass {first} or {second} to say which", line).args)
        error.option = name
        return error

    def takes(self, kind: str, *names: str) -> None:
        """Refuse an option that this kind of file would ignore."""
        for name in sorted(self.options.given().keys() - {"shape", *names}):
            raise self.error(f"{self.prefix}{name} does not apply to {kind}")

    def allow(self, size: int, what: str) -> None:
        """Refuse to go on if `what` takes more than the limit."""
        if size > self.limit:
            raise TooLarge(
                f"{self.name}: {what} would take at least {size:,} bytes, over the limit of "
                f"{self.limit:,}; if that is intended, raise limit= or {LIMIT_VARIABLE}"
            )

    def allow_sparse(
        self, rows: int, columns: int, entries: int, *, mirrored: bool = False
    ) -> None:
        # Even without entries, a system has a vector of each length.
        size = 16 * entries + 8 * (rows + columns)
        if mirrored:  # It gains the other triangle, and is compared with its transpose.
            size = 3 * (size + 16 * entries)
        self.allow(size, f"a {rows} × {columns} matrix with {entries} entries")


def quote(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
