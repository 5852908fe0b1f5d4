"""What every reader shares: the file's name for errors, and the limit on its size."""

import os
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

Matrix: TypeAlias = np.ndarray | sparse.csr_array

DEFAULT_LIMIT = 4 * 2**30
LIMIT_VARIABLE = "SKETCHSOLVE_READ_LIMIT"


class FormatError(ValueError):
    """A file is damaged, ambiguous or not a matrix."""


class TooLarge(ValueError):
    """A file holds or promises more than the limit. Another copy of it would too."""


@dataclass(frozen=True)
class Source:
    """A file being read. With `vector`, one that holds a whole system gives its right side."""

    name: str
    limit: int
    vector: bool = False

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

    def allow(self, size: int, what: str) -> None:
        """Refuse to go on if `what` takes more than the limit."""
        if size > self.limit:
            raise TooLarge(
                f"{self.name}: {what} would take at least {size:,} bytes, over the limit of "
                f"{self.limit:,}; if that is intended, raise limit= or {LIMIT_VARIABLE}"
            )

    def allow_sparse(self, rows: int, columns: int, entries: int) -> None:
        # Even without entries, a system has a vector of each length.
        size = 16 * entries + 8 * (rows + columns)
        self.allow(size, f"a {rows} × {columns} matrix with {entries} entries")


def quote(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
