"""LIBSVM (SVMlight) files: a label and `index:value` pairs on each line."""

import re
from functools import partial

import numpy as np
from scipy import sparse

from storage._formats.assemble import to_indices
from storage._formats.source import Matrix, Source, quote
from storage._formats.text import blocks, records

ROW = re.compile(
    r"""^[ \t]* (?! \S*(\d-\d|\.\d+\.) ) [-+.\d][-+.,\deE]* [ \t]+ (qid:\d+[ \t]+)?
    \d+:[ ]*[-+.\d] (?! \d(:\d\d\b|;|\t[-+.\d]++(?!:)) )""",
    re.MULTILINE | re.VERBOSE,
)
"""Matches a label and an `index:value` pair, but not a date or number before a time of day."""
_SAYS_ZERO = re.compile(r"^#.*\b(zero|0)[- ](based|indexed)", re.MULTILINE | re.IGNORECASE)
_SPACED = re.compile(r"(?<=\d): +(?=[-+.\d][^\s:]*+(?!:))")
_LABEL = re.compile(r"[-+.\d][-+.,\deE]*")


def read(text: str, source: Source) -> Matrix:
    """Read the matrix of features or, if `source` asks for a vector, the labels.

    Indices count from 1, unless an index 0, a comment or the option `base` says otherwise.
    """
    labels: list[str] = []
    row_lines: list[int] = []
    indptr = [0]
    tables = [np.empty((0, 2))]

    def line_of(entry: int, offset: int = 0) -> int:
        return row_lines[int(np.searchsorted(indptr, offset + entry, side="right")) - 1]

    for first, piece in blocks(text):
        pairs: list[str] = []
        offset = indptr[-1]
        for number, line in enumerate(piece, first):
            tokens = (_SPACED.sub(":", line) if ": " in line else line).partition("#")[0].split()
            if not tokens:
                continue
            label = "" if ":" in tokens[0] else tokens.pop(0)  # A multi-label row may have none.
            if label and not _LABEL.fullmatch(label):
                if labels or any(re.fullmatch(r"\d+:[-+.\deE]+", token) for token in tokens):
                    raise source.error(f"the label {quote(label)} is not a number", number)
                continue  # The line is a title.
            pairs += tokens[1:] if tokens and tokens[0].startswith("qid:") else tokens
            labels.append(label)
            row_lines.append(number)
            indptr.append(offset + len(pairs))
        locate = partial(line_of, offset=offset)
        tables.append(records(pairs, ("index", "value"), source, locate, separator=":"))
    if source.vector:
        return _labels(labels, row_lines, source)

    numbers, values = np.concatenate(tables).T
    if (numbers < 0).any():
        k = int(numbers.argmin())
        raise source.error(f"index {numbers[k]:.15g} is negative", line_of(k))
    base, row = source.options.base, ROW.search(text)
    if base is None:
        says_zero = _SAYS_ZERO.search(text, 0, row.start() if row else 0)
        base = 0 if says_zero or (numbers == 0).any() else 1
    source.notes.append(f"with indices from {base}")
    numbers = numbers + (1 - base)
    shape = len(labels), (source.options.shape or [0, int(numbers.max(initial=0))])[1]
    source.allow_sparse(*shape, len(values))
    columns = to_indices(numbers, shape[1], "index", source, line_of)
    A = sparse.csr_array((values.copy(), columns, indptr), shape=shape)
    A.sort_indices()
    rows = np.repeat(np.arange(shape[0]), np.diff(indptr))
    repeated = (np.diff(rows) == 0) & (np.diff(A.indices) == 0)
    if repeated.any():
        raise source.error("an index occurs twice in this row", line_of(int(repeated.argmax())))
    return A


def _labels(labels: list[str], row_lines: list[int], source: Source) -> np.ndarray:
    for label, line in zip(labels, row_lines, strict=True):
        if not label or "," in label:
            raise source.error(f"a right-hand side needs one label a row, not {quote(label)}", line)
    return records(labels, ("label",), source, row_lines.__getitem__)
