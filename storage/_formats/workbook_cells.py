"""What a workbook's own XML says of a sheet, before the calamine library reads it.

The library fills the whole rectangle up to the last cell, so that one stray cell can take
gigabytes. It also gives a failed formula as an empty cell.
"""

import re
import struct
import zipfile
from collections.abc import Sequence
from typing import IO, NamedTuple
from xml.etree import ElementTree

NO_VALUE = "#NOVALUE!"
"""Stands for the value of a formula that was saved without one."""
_CELL = re.compile(rb'<c (?:[^>]*? )??r="([A-Z]+)(\d+)"[^>]*+(?<!/)>')
_FAULT = re.compile(
    rb'(<c [^>]*?\bt="e"[^>]*+(?<!/)>).*?(?:<v>([^<]*)|</c>)'
    rb"|(<c [^>]*+(?<!/)>)\s*<f\b(?:[^>]*/>|[^<]*</f>)\s*(?:<v\s*/>|<v></v>)?\s*</c>",
    re.DOTALL,
)
"""Matches a cell with an error, capturing the error, or a cell with a formula and no value."""
_XLSB_SIZE = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)


class Cells(NamedTuple):
    size: int
    """The number of cells in the rectangle from A1 to the last row and column in use."""
    faults: dict[tuple[int, int], str]
    """The errors that stand in place of values, by row and column from 0."""


def survey(stream: IO[bytes]) -> dict[str, Cells]:
    """The size and the faults of each sheet, by its name.

    The key "" has the total size of sheets that are loaded together or whose names are not read.
    """
    if not zipfile.is_zipfile(stream):
        return {}  # Excel's old format has at most 2²⁴ cells in a sheet.
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        if "content.xml" in names:
            with archive.open("content.xml") as content:
                return _open_document(content)
        if "xl/workbook.xml" in names:
            return {name: _sheet(archive.read(path)) for name, path in _paths(archive).items()}
        parts = [archive.open(n).read(512) for n in names if n.startswith("xl/worksheets/sheet")]
        ends = [struct.unpack("<4I", m[1])[1::2] for m in map(_XLSB_SIZE.search, parts) if m]
        return {"": Cells(sum((row + 1) * (column + 1) for row, column in ends), {})}


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _paths(archive: zipfile.ZipFile) -> dict[str, str]:
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "").lstrip("/") for link in links}
    members = {name.lower(): name for name in archive.namelist()}
    paths = {
        sheet["name"]: f"xl/{targets.get(sheet.get('id'), '').removeprefix('xl/')}".lower()
        for sheet in map(_attributes, book.iterfind(".//{*}sheet"))
    }
    return {name: members[path] for name, path in paths.items() if path in members}


def _place(letters: bytes, digits: bytes) -> tuple[int, int]:
    column = sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))
    return int(digits) - 1, column - 1


def _size(letters: Sequence[bytes], rows: Sequence[bytes]) -> int:
    if not (letters and rows):
        return 0
    last = _place(*(max(set(own), key=lambda text: (len(text), text)) for own in (letters, rows)))
    return (last[0] + 1) * (last[1] + 1)


def _sheet(xml: bytes) -> Cells:
    if prefix := re.search(rb"<(\w+:)worksheet\b", xml[:1000]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    size = _size(re.findall(rb'r="([A-Z]+)', xml), re.findall(rb'<row [^>]*?\br="(\d+)', xml))
    if not 0 < size <= 2 * xml.count(b"</c>"):  # Empty formatted cells may inflate the size.
        size = _size(*zip(*_CELL.findall(xml) or [(b"A", b"1")], strict=True))
    faults = {}
    for fault in _FAULT.finditer(xml) if b't="e"' in xml or b"<f" in xml else ():
        # A formula whose value is the empty text leaves its cell empty.
        if (cell := _CELL.match(fault[1] or fault[3])) and b't="str"' not in cell[0]:
            faults[_place(cell[1], cell[2])] = (fault[2] or b"").decode() or NO_VALUE
    return Cells(size, faults)


def _open_document(content: IO[bytes]) -> dict[str, Cells]:
    sheets, faults, row, column, rows, columns = {}, {}, 0, 0, 0, 0
    for _, element in ElementTree.iterparse(content):
        tag = element.tag.rpartition("}")[2]
        if tag.endswith("table-cell"):
            own = _attributes(element)
            if own.get("value-type") == "error" or ("formula" in own and not len(element)):
                faults[row, column] = "".join(element.itertext()).strip() or NO_VALUE
            column += int(own.get("number-columns-repeated", 1))
            if "value-type" in own or "formula" in own:
                rows, columns = -1, max(columns, column)
        elif tag == "table-row":
            row, column = row + int(_attributes(element).get("number-rows-repeated", 1)), 0
            rows = row if rows < 0 else rows
            element.clear()
        elif tag == "table":
            sheets[_attributes(element).get("name", "")] = Cells(rows * columns, faults)
            faults, row, rows, columns = {}, 0, 0, 0
    # The library loads all the sheets of this format at once.
    return sheets | {"": Cells(sum(cells.size for cells in sheets.values()), {})}
