"""A sheet of an Excel or OpenDocument workbook, which is read as a table."""

import re
from dataclasses import replace
from typing import IO, Any

from storage._formats import table
from storage._formats.source import FormatError, Matrix, Source, quote
from storage._formats.variables import choose, optional, reporting_damage
from storage._formats.workbook_cells import NO_VALUE, Cells, survey

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNCOMPUTED = "a formula has no value until a spreadsheet program has saved the workbook"
_CELL_BYTES, _LOADED_CELL_BYTES = 150, 32
"""The bytes a cell takes as a Python object and text, and the bytes it takes in calamine alone."""
_Sheet = list[list[Any]]


def read(stream: IO[bytes], source: Source) -> Matrix:
    sheets = _sheets(stream, source)
    # Sheets with numbers typed as text count only if none has real numbers: notes often have such.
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
    except FormatError as error:
        error.args = (str(error).replace(f"{quote(NO_VALUE)} is not a number", _UNCOMPUTED),)
        raise


def _sheets(stream: IO[bytes], source: Source) -> dict[str, _Sheet]:
    """Load the named sheet, or else the visible ones, and hidden ones if those lack numbers."""
    calamine = optional("python_calamine", "A workbook", source)
    with reporting_damage("workbook", source):
        surveyed, nothing = survey(stream), Cells(0, {})
        source.allow(_LOADED_CELL_BYTES * surveyed.get("", nothing).size, "its cells")
        stream.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        shown = calamine.SheetVisibleEnum.Visible
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == shown]
        names = [name for name in book.sheet_names if name == source.options.variable]
        sheets: dict[str, _Sheet] = {}
        cells = 0
        for name in names or sorted(book.sheet_names, key=lambda name: name not in visible):
            if name not in visible and any(
                any(map(_has_number, sheets[n])) for n in visible[: len(sheets)]
            ):
                source.notes.append(f"without its hidden sheet {quote(name)}")
                continue
            count, faults = surveyed.get(name, nothing)
            what = f"the cells of its sheet {quote(name)}, up to the last that is in use,"
            source.allow(_CELL_BYTES * (cells + count), what)
            sheet = book.get_sheet_by_name(name)
            rows, columns = (last + 1 for last in sheet.end or (-1, -1))
            source.allow(_CELL_BYTES * (cells := cells + rows * columns), what)
            sheets[name] = _with_faults(
                sheet.to_python(skip_empty_area=False) if rows else [], faults
            )
    return sheets


def _with_faults(rows: _Sheet, faults: dict[tuple[int, int], str]) -> _Sheet:
    if not faults:
        return rows
    height, width = (max(places) + 1 for places in zip(*faults, strict=True))
    rows += [[]] * (height - len(rows))
    width = max(width, len(rows[0]))
    rows = [row + [""] * (width - len(row)) for row in rows]
    for (i, j), text in faults.items():
        rows[i][j] = text if rows[i][j] == "" else rows[i][j]
    return rows


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return re.sub(r'[^\S\xa0\u202f]|"', " ", str(cell)).replace("\N{MINUS SIGN}", "-")
