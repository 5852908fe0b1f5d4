"""The files that the axes G and weights name."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline._config.keys import conform
from pipeline._config.schema import Config
from storage._formats import ReadOptions, Source, read, summary


def axis_source(path: Path, axis: str, config: Config) -> Source:
    key = f"{axis}_read"
    options = ReadOptions(**conform(getattr(config, key), ReadOptions, key))
    return replace(Source.named(str(path), None), options=options, prefix=f"{key}.")


def read_axis_file(source: Source, *, may_be_matrix: bool = False) -> Any:
    """Read a vector or, with `may_be_matrix`, a vector or a matrix.

    A wrong reading would not fit A, so doubts about the file's layout are not reported.
    """
    source = replace(source.afresh(source.options), vector=not may_be_matrix)
    found = read(source)
    if may_be_matrix and 1 in found.shape:
        return read_axis_file(source)
    if source.notes:
        print(summary(found, source), file=sys.stderr)
    return found
