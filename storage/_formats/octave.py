"""The text that Octave's `save` writes by default."""

import math
import re
from typing import NamedTuple

import numpy as np

from storage._formats.assemble import assemble, to_indices
from storage._formats.source import Matrix, Source, quote
from storage._formats.text import lines, records
from storage._formats.variables import check_dense, choose

VARIABLE = re.compile(
    r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n((?:[#%] (?!name:).*\n)*)", re.M
)
_READ = re.compile(r"(sparse |float |u?int\d+ )?(complex |bool )?(diagonal )?(matrix|scalar)|bool")
_NUMERIC = re.compile(r".*(matrix|scalar|range)|bool")


class _Variable(NamedTuple):
    kind: str
    facts: dict[str, str]
    rows: list[tuple[int, str]]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.facts and self.rows:
            sizes = self.rows[0][1].split()
        elif "rows" in self.facts:
            sizes = [self.facts["rows"], self.facts.get("columns", "")]
        else:
            return len(self.rows), len(self.rows[0][1].split()) if self.rows else 0
        return tuple(int(size) if re.fullmatch(r"\d{1,18}", size) else 0 for size in sizes)


def read(text: str, source: Source) -> Matrix:
    heads, variables, line = list(VARIABLE.finditer(text)), {}, 0
    starts = [0, *(head.end() for head in heads)]
    for head, before, after in zip(heads, starts, [*heads[1:], None], strict=False):
        line += text.count("\n", before, head.end())
        if _NUMERIC.fullmatch(head[2].strip()) and not head[1].startswith("<"):
            body = lines(text[head.end() : after.start() if after else None])
            facts = dict(re.findall(r"(\w+): *(\S+)", head[3]))
            rows = [(line + number, row) for number, row in body if row[0] not in "#%"]
            name = head[1].strip()
            while name in variables:  # Two structures may have fields of the same name.
                name += "'"
            variables[name] = _Variable(head[2].strip(), facts, rows)
    name = choose({name: variable.shape for name, variable in variables.items()}, source)
    if not _READ.fullmatch(variables[name].kind):
        raise source.error(
            f"an Octave {quote(variables[name].kind)} is not read; save full({name})"
        )
    return _matrix(variables[name], source)


def _matrix(variable: _Variable, source: Source) -> Matrix:
    (kind, facts, rows), shape = variable, variable.shape
    rows, is_sparse = rows["ndims" in facts :], "sparse" in kind
    if len(shape) != 2 or not is_sparse:
        check_dense(shape if len(shape) == 2 else (*shape, 1, 1)[: max(len(shape), 3)], source)
    count = min(shape) if "diagonal" in kind else math.prod(shape)
    fields = ("row", "column") * is_sparse + (
        ("real", "imaginary") if "complex" in kind else ("value",)
    )
    items = [
        (number, re.sub("[(,)]", " ", item) if "complex" in kind else item)
        for number, row in rows
        for item in ([row] if is_sparse else row.split())
    ]

    def line_of(k: int) -> int:
        return items[k][0]

    table = records([item for _, item in items], fields, source, line_of)
    if str(len(table)) != (promised := facts.get("nnz", "") if is_sparse else str(count)):
        raise source.error(f"{promised or 'no'} values promised, {len(table)} found")
    values = table[:, -2] + 1j * table[:, -1] if "complex" in kind else table[:, -1]
    m, n = shape
    if is_sparse:
        source.allow_sparse(m, n, len(table))
        i = to_indices(table[:, 0], m, "row", source, line_of)
        j = to_indices(table[:, 1], n, "column", source, line_of)
        return assemble(i, j, values, (m, n), "general", source, line_of)
    if "diagonal" in kind:
        matrix = np.zeros(shape, values.dtype)
        np.fill_diagonal(matrix, values)
        return matrix
    return values.reshape(shape, order="F" if "ndims" in facts else "C")
