"""Hydra's `-m`: a job for each combination of the swept values that no grid axis can hold."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, get_origin
from urllib.parse import quote

from hydra.core.override_parser.types import Glob

from pipeline._config import overrides
from pipeline._config.keys import in_full, type_at
from pipeline._config.library import Library
from pipeline._config.schema import Config
from pipeline._errors import UsageError

_MOST_JOBS = 1000


def jobs(arguments: Sequence[str], library: Library) -> dict[str, list[str]]:
    """The arguments of each job, keyed by the name of its folder. A single job's name is empty."""
    choices = [_choices(argument, library) for argument in arguments]
    if (count := math.prod(map(len, choices))) > _MOST_JOBS:
        raise UsageError(f"-m would make {count:,} jobs, over the limit of {_MOST_JOBS:,}.")
    found = {}
    for job in product(*choices):
        swept = (one.lstrip("+") for one, all in zip(job, choices, strict=True) if len(all) > 1)
        found[quote(",".join(swept), safe="=,+")] = list(job)
    return found


def _choices(argument: str, library: Library) -> list[str]:
    if argument.startswith("~"):
        return [argument]
    key, text = overrides.split(argument)
    values, is_group = overrides.swept_values(key, text), key in ("sweep", "cluster")
    if values is None:
        return [argument]
    if not (is_group or key == "grid.seeds") and (  # Seeds in brackets are one value.
        (schema := type_at(Config, in_full(Config, key))) is Any or get_origin(schema) is list
    ):
        return [argument]
    if isinstance(values, Glob):
        if not is_group:
            raise UsageError(f"{key} takes no glob: list its values.")
        names = (name for name in library.names(key) if not name.startswith("_"))
        values = overrides.matching(key, values, names)
    left = argument.partition("=")[0]
    return [f"{left}={'null' if value is None else value}" for value in dict.fromkeys(values)]
