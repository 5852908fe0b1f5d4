"""A matrix and its right-hand side, whose lengths settle a doubtful first row in either."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from storage._formats.reader import read
from storage._formats.source import Source


class Reading(NamedTuple):
    """The values read from a file, and the `Source` that records how they were read."""

    values: Any
    source: Source

    def lengths(self) -> dict[bool | None, int]:
        """The number of rows for each value that the option `header` may have, largest first."""
        rows = self.values.shape[0]
        for _, is_header in self.source.first_row:
            return {False: rows + is_header, True: rows + is_header - 1}
        return {None: rows}

    def with_header(self, header: bool | None, *, is_settled: bool) -> "Reading":
        source = self.source
        if header is None:
            return self
        cells, was_header = source.first_row[0]
        if header == was_header:
            if is_settled:
                source.doubts[:] = [doubt for doubt in source.doubts if doubt.option != "header"]
            return self
        other = source.afresh(replace(source.options, header=header))
        values = read(other)
        if not is_settled:
            line = f"its first row, {', '.join(cells[:8])}, is {'left out' if header else 'kept'}"
            remedy = f"that is wrong, pass {source.option('header', not header)}"
            other.doubt(f"{line}, so that A and b have one length", remedy, ("header", header))
        return Reading(values, other)


def matched(A: Reading, b: Reading) -> tuple[Reading, Reading]:
    """Give A and b the same number of rows by keeping or dropping a doubtful first row of each.

    If no choice makes them fit, they are returned as they are.
    """
    choices = product(A.lengths().items(), b.lengths().items())
    fits = [(first, second) for (first, rows), (second, length) in choices if rows == length]
    if not fits:
        return A, b
    # If both ways fit, all rows are kept, unless both begin with the names that pandas gives.
    is_from_pandas = (
        len(fits) > 1 and A.source.first_row[0][1] and b.source.first_row[0][0] == ["0"]
    )
    A_header, b_header = fits[is_from_pandas]
    is_settled = len(fits) == 1
    has_warned = any(doubt.option == "header" for doubt in b.source.doubts)
    # A first value of b that hardly looked like a name is not dropped without a warning.
    is_plain = not b_header or has_warned
    return (
        A.with_header(A_header, is_settled=is_settled),
        b.with_header(b_header, is_settled=is_settled and is_plain),
    )
