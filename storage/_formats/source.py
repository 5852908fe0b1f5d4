"""What every reader shares: the file's name, the user's options, and the limit on its size."""

import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from storage._formats.options import ReadOptions

_WARNINGS_LOCK = threading.RLock()

Matrix: TypeAlias = np.ndarray | sparse.csr_array

DEFAULT_LIMIT = 4 * 2**30
LIMIT_VARIABLE = "SKETCHSOLVE_READ_LIMIT"
_MOST_DOUBTS = 10


class FormatError(ValueError):
    """A file is damaged, ambiguous or not a matrix."""


class ReadWarning(UserWarning):
    """Warns that a file has two plausible readings, and that one of them was chosen.

    The message names the other reading, and the option of `read_matrix` that selects it.
    """


class Doubt(NamedTuple):
    option: str
    """The reading option that settles the doubt."""
    message: str


class TooLarge(ValueError):
    """A file holds or promises more bytes than the limit, so no other copy is worth trying."""


@dataclass(frozen=True)
class Source:
    """A file being read, with its options, its size limit and what has been found out about it.

    With `vector`, a vector is wanted: a file that holds a whole system gives its right-hand side.
    """

    name: str
    limit: int
    vector: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    prefix: str = ""
    """What messages put before an option's name if it is a configuration key, such as "read."."""
    notes: list[str] = field(default_factory=list)
    """How the file was understood, in phrases such as "without line 1"."""
    doubts: list[Doubt] = field(default_factory=list)
    first_row: list[tuple[list[str], bool]] = field(default_factory=list)
    """If a table's first row may be a header or data: its cells, and whether it was left out."""
    names: list[str] = field(default_factory=list)
    """The names of the matrix's columns, if the file has any."""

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

    def afresh(self, options: ReadOptions) -> "Source":
        """The same file, with nothing yet found out about it."""
        return replace(self, options=options, notes=[], doubts=[], first_row=[], names=[])

    def forget(self) -> None:
        """Drop what a reader that gave up had found out."""
        for findings in (self.notes, self.doubts, self.first_row, self.names):
            findings.clear()

    def error(self, cause: str, line: int | None = None) -> FormatError:
        return FormatError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def option(self, name: str, value: Any) -> str:
        """Spell an option and its value as the user would, in Python or in a configuration."""
        if not self.prefix:
            return f"{name}={value!r}"
        if isinstance(value, list):
            items = [v if re.fullmatch(r"[-\w.]+", v) else repr(v) for v in map(str, value)]
            value = f"[{','.join(items)}]"
        return f"{self.prefix}{name}={str(value).lower() if isinstance(value, bool) else value}"

    def ask(
        self, cause: str, name: str, line: int | None, values: tuple[Any, Any] = (True, False)
    ) -> FormatError:
        """An error that asks the user to choose between two readings with the option `name`.

        `cause` names the readings, in the order of the option's `values`.
        """
        first, second = (self.option(name, value) for value in values)
        return self.error(f"{cause}; pass {first} or {second} to say which", line)

    def doubt(
        self, taken: str, other: str, confirming: tuple[str, Any], line: int | None = None
    ) -> None:
        """Record a warning that the file has another plausible reading.

        `taken` describes the chosen reading, `other` says when and how to get the other one, and
        `confirming` is the option and value that confirm the choice.
        """
        cause = f"{taken}. If {other}; if this reading is right, pass {self.option(*confirming)}"
        if (doubt := Doubt(confirming[0], str(self.error(cause, line)))) not in self.doubts:
            self.doubts.extend([doubt] * (len(self.doubts) < _MOST_DOUBTS))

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
        if mirrored:  # The matrix gains a triangle, and its transpose has vectors of its own.
            size += 16 * (entries + rows + columns)
        self.allow(size, f"a {rows} × {columns} matrix with {entries} entries")


def quote(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


@contextmanager
def warnings_handled(action: Literal["ignore", "error"]) -> Iterator[None]:
    """`warnings.catch_warnings`, for one thread at a time. Two at once would leave their filter."""
    with _WARNINGS_LOCK, warnings.catch_warnings(action=action):
        yield
