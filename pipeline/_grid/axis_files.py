"""The files that the axes G and weights name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline._config.keys import conform
from pipeline._config.schema import Config
from storage._formats import Ambiguous, ReadOptions, Source, read

_SHOWN_BY_SIZE = "header", "index", "triplets"
"""The plain reading is safe in these doubts: if it is wrong, it does not fit the matrix."""


def axis_source(path: Path, axis: str, config: Config) -> Source:
    key = f"{axis}_read"
    options = ReadOptions(**conform(getattr(config, key), ReadOptions, key))
    return replace(Source.named(str(path), None), options=options, prefix=f"{key}.")


def read_plainly(source: Source, *, vector: bool) -> Any:
    try:
        return read(replace(source, vector=vector))
    except Ambiguous as doubt:
        if doubt.option not in _SHOWN_BY_SIZE:
            raise
        plain: dict[str, Any] = {doubt.option: False}
    return read_plainly(replace(source, options=replace(source.options, **plain)), vector=vector)
