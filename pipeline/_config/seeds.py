"""The key `grid.seeds`: a count, a list or a range."""

from contextlib import suppress
from typing import Any

from pipeline._errors import UsageError

_SEEDS = 2**53
"""Seeds lie below this, as a run's identity has them as floats."""


def checked_seeds(given: Any) -> int | list[int]:
    """A count as it is, or the seeds of a list or of a range's text, sorted and each once."""
    if isinstance(given, str) and given.startswith("range("):  # As a YAML file has it.
        from pipeline._config.ranges import parse  # Late: --help should not wait for Hydra.

        given = list(found.sweep_iterator()) if (found := parse(given)) else given
    if not isinstance(given, list):
        if not 1 <= (count := _whole(given)) < _SEEDS:
            raise UsageError(f"grid.seeds is {given}; it counts the seeds, so use 1 or more.")
        return count
    seeds = sorted(set(map(_whole, given)))
    if not seeds:
        raise UsageError("grid.seeds is an empty list or range. Give it a seed.")
    for seed in seeds:
        if not 0 <= seed < _SEEDS:
            raise UsageError(f"grid.seeds has the seed {seed}. Use seeds from 0 to 2⁵³ − 1.")
    return seeds


def _whole(value: Any) -> int:
    with suppress(ValueError, TypeError, OverflowError):
        if not isinstance(value, bool) and float(value).is_integer():
            return value if isinstance(value, int) else int(float(value))
    raise UsageError(
        f"grid.seeds must be a whole number, a list of them or a range(FIRST,END), not {value!r}."
    )
