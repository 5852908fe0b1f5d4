"""What separates the cells of a table, where a comma or a space may also be part of a number."""

import csv
import re

from storage._formats.cells import is_number
from storage._formats.options import SEPARATOR_NAMES
from storage._formats.source import Source

# In order of preference; " " stands for any run of white space.
SEPARATORS = "\t;|, "
# How well a line fits a separator.
_NOT, _AFTER_A_LABEL, _WHOLLY = range(3)


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    if separator == " ":
        # Only ASCII space separates: a no-break space stands between thousands.
        plain = line.isascii() and '"' not in line
        cells = line.split() if plain else re.findall(r'"[^"]*"|[^ \t]+', line.strip())
        return cells if plain else [cell.strip('"').strip() for cell in cells]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(sample: list[tuple[int, str]], source: Source) -> str:
    """The separator under which most of these numbered lines are rows of numbers."""
    if said := source.options.separator:
        return SEPARATOR_NAMES.get(said, said)
    sample = [(number, _beginning(line)) for number, line in sample if re.search(r"\d", line)]
    lines = [line for _, line in sample]
    # Titles stand at the top, and "Results 2024" would speak for white space.
    lower = lines[len(lines) // 2 :]

    def score(separator: str) -> tuple[int, int]:
        whole = sum(_fit(line, separator) == _WHOLLY for line in lines)
        return sum(_fit(line, separator) for line in lower), whole

    best = max((s for s in SEPARATORS if s == " " or s in "".join(lines)), key=score)
    either = (_fit(line, " ") == _fit(line, ",") == _AFTER_A_LABEL for line in lower)
    if best == "," and all(either) and ", " not in lower[-1]:  # Such as "node 1,5".
        cause = "the comma may end a label or mark decimals"
        raise source.ask(cause, "separator", sample[-1][0], ("comma", "space"))
    if best in ", " and source.options.decimal in (",", "comma") and '"' not in "".join(lines):
        return " "
    single = " ".join(line for line in lines if is_number(line.strip()))
    if not source.vector:
        # "1,2" above "3" is a column with a decimal comma only where one column is expected.
        ragged = best == " " and "," in single and all(len(line.split()) == 1 for line in lower)
        return "," if ragged else best
    # No column is written -0 or 05, so "-0,5" and "1,05" are single numbers.
    return " " if best == "," and re.search(r"-0,|,0\d", single) else best


def _beginning(line: str) -> str:
    """The first cells of a long line say enough. The cut falls before a separator."""
    cut = re.match(r".{200}[^\t;|, ]{0,99}", line)
    return cut[0] if cut else line


def _fit(line: str, separator: str) -> int:
    if separator != " " and separator not in line:
        return _NOT
    cells = filter(None, split(line, separator))
    # In "1,5 200,5" the space separates; it does not group the digits of 5200.
    numeric = [is_number(cell) and not (separator == "," and " " in cell) for cell in cells]
    if not any(numeric) or not all(numeric[1:]):
        return _NOT
    return _WHOLLY if numeric[0] else _AFTER_A_LABEL
