"""Errors that end the command with a short message and no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UsageError(ValueError):
    """The command line or a file that it names is wrong."""


class ClusterError(Exception):
    """The cluster is set up wrongly or cannot be used; the message says what to do."""


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in sorted(known)}
    matches = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def unknown(kind: str, name: str, known: Iterable[str], prefix: str = "") -> UsageError:
    """The error for a mistyped name: it offers the nearest valid one, or else all of them."""
    choices = sorted(set(known))
    if match := nearest(name, choices):
        hint = f" Did you mean {prefix + match!r}?"
    else:
        comma = "; " if "," in "".join(choices) else ", "
        hint = f" Choose from: {comma.join(choices)}." if choices else ""
    return UsageError(f"unknown {kind} {prefix + name!r}.{hint}")


def first_line(error: BaseException) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
