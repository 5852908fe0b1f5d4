"""A sheet of an Excel or OpenDocument workbook, which is read as a table."""

import re
from dataclasses import replace
from typing import IO, Any

from storage._formats import table
from storage._formats.cells import EMPTY_CELL
from storage._formats.source import FormatError, Matrix, Source
from storage._formats.variables import choose, optional, reporting_damage

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NO_VALUE = "the cell is empty, or has an error such as #DIV/0!"
_CELL_BYTES = 150
"""A cell as the library holds it, as a Python object, and as text."""


def read(stream: IO[bytes], source: Source) -> Matrix:
    calamine = optional("python_calamine", "A workbook", source)
    with reporting_damage("workbook", source):
        book = calamine.CalamineWorkbook.from_filelike(stream)
        wanted = source.options.variable
        sheets: dict[str, list[list[Any]]] = {}
        cells = 0
        for name in [name for name in book.sheet_names if name == wanted] or book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            rows, columns = (last + 1 for last in sheet.end or (-1, -1))
            source.allow(_CELL_BYTES * (cells := cells + rows * columns), "its cells")
            sheets[name] = sheet.to_python(skip_empty_area=False) if rows else []
    # Numbers typed as text count only if there are no others, as a sheet of notes has such.
    numeric = [name for name, rows in sheets.items() if any(map(_has_number, rows))]
    names = numeric or [name for name in sheets if sheets[name]]
    rows = sheets[choose(dict.fromkeys(names, (2, 1) if source.vector else (2, 2)), source)]
    lines = ["\t".join(map(_spelled, row)) for row in rows]
    if sum(any(cell != "" for cell in column) for column in zip(*rows, strict=True)) == 1:
        filled = [k for k, row in enumerate(rows) if _has_number(row)] or [0]
        for k in range(filled[0], filled[-1]):  # In one column, a gap is a missing value.
            lines[k] = lines[k] if lines[k].strip() else '""'
    options = replace(source.options, separator="tab")
    try:
        return table.read("\n".join(lines), replace(source, options=options))
    except FormatError as error:  # The library gives no text for a formula that failed.
        error.args = (str(error).replace(EMPTY_CELL, _NO_VALUE),)
        raise


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return re.sub(r'[^\S\xa0\u202f]|"', " ", str(cell)).replace("\N{MINUS SIGN}", "-")
