"""What separates the cells of a table, where a comma or a space may also be part of a number."""

import csv
import re

from storage._formats.cells import is_number
from storage._formats.options import SEPARATOR_NAMES
from storage._formats.source import Source

# In order of preference; " " stands for any run of white space.
SEPARATORS = "\t;|, "
# How well a line fits a separator.
_NOT, _BESIDE_TEXT, _AFTER_A_LABEL, _WHOLLY = range(4)


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Only ASCII space separates: a no-break space stands between thousands.
        plain = line.isascii() and '"' not in line
        cells = line.split() if plain else re.findall(r'"[^"]*"|[^ \t]+', line.strip())
        return cells if plain else [cell.strip('"').strip() for cell in cells]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return list(map(str.strip, cells))


def find_separator(sample: list[tuple[int, str]], source: Source) -> str:
    """The separator that gives these numbered lines the same number of cells.

    Of several that do, or if none does, it is the one that leaves the most rows of numbers.
    """
    if said := source.options.separator:
        return SEPARATOR_NAMES.get(said, said)
    sample = [(number, line) for number, line in sample if re.search(r"\d", line)]
    lines, half = [_beginning(line) for _, line in sample], len(sample) // 2
    # Titles stand at the top, and "Results 2024" would speak for white space.
    lower = lines[half:]

    def score(separator: str) -> tuple[bool, int, int]:
        fits = [_fit(line, separator) for line in lines]
        counts = (len(split(line, separator)) for _, line in sample[half:])
        is_even = all(fits[half:]) and len(set(counts)) == 1
        is_sound = min(fits[half:], default=_NOT) == _WHOLLY
        return is_even or is_sound, sum(fits[half:]), fits.count(_WHOLLY)

    best = max((s for s in SEPARATORS if s == " " or s in "".join(lines)), key=score)
    either = (_fit(line, " ") == _fit(line, ",") == _AFTER_A_LABEL for line in lower)
    if lower and best in ", " and all(either) and ", " not in lower[-1]:  # Such as "node 1,5".
        if best == ",":
            cause = "the comma may end a label or mark decimals"
            raise source.ask(cause, "separator", sample[-1][0], ("comma", "space"))
        other = f"they end the labels, pass {source.option('separator', 'comma')}"
        source.doubt("commas are read as decimal marks", other, ("separator", "space"))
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
    """Shorten a long line to its first cells, which say enough. Cuts before a separator."""
    cut = re.match(r".{200}[^\t;|, ]{0,99}", line)
    return cut[0] if cut else line


def _fit(line: str, separator: str) -> int:
    if separator != " " and separator not in line:
        return _NOT
    cells = list(filter(None, split(line, separator)))
    # In "1,5 200,5" the space separates; it does not group the digits of 5200.
    numeric = [is_number(cell) and not (separator == "," and " " in cell) for cell in cells]
    if not any(numeric) or all(numeric):
        return _WHOLLY if any(numeric) else _NOT
    # "Tesla,1.8,Model" is no label, although a space follows it.
    is_label = all(numeric[1:]) and not re.search(r"(^|[\t;|,])[-+.\deE]+[\t;|,]\D", cells[0])
    return _AFTER_A_LABEL if is_label else _BESIDE_TEXT
