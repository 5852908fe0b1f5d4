"""When two versions count as the same, although their bytes differ.

A version names data by a hash, and code by a target and a hash. The store's attribute `likeness`
says of such a name where the thing came from (its `origins`) and, for data, gives a few `figures`
of it. Two names stand for the same thing if they share an origin, and their figures agree up to
rounding. So other line ends, or a matrix's last bits, set no run aside.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from storage._store.schema import ALONE_KEY, WORK_KEY, revision_key

Likeness = Mapping[str, Mapping[str, Any]]

ROUNDING = 1e-12
"""Two arrays agree up to rounding if they differ by less than this share of their norm."""
_NAME = re.compile(r"((?:[^\s=]+ )?[0-9a-f]{64})")


class Difference(NamedTuple):
    """A key on which two runs' versions disagree. A value is None if that run lacks the key."""

    key: str
    first: str | None
    second: str | None


def joined(*parts: Likeness) -> dict[str, dict[str, Any]]:
    """All that the parts say of each name."""
    found: dict[str, dict[str, Any]] = {}
    for part in parts:
        for name, entry in part.items():
            origins = sorted({*found.get(name, {}).get("origins", ()), *entry["origins"]})
            found[name] = {**entry, "origins": origins}
    return found


def are_alike(first: str | None, second: str | None, likeness: Likeness) -> bool:
    """Whether two values of a key stand for the same thing."""
    if first == second or first is None or second is None:
        return first == second
    ones, others = _NAME.split(first), _NAME.split(second)
    return len(ones) == len(others) and all(
        one == other or _agree(likeness.get(one), likeness.get(other))
        for one, other in zip(ones, others, strict=True)
    )


def _agree(one: Mapping[str, Any] | None, other: Mapping[str, Any] | None) -> bool:
    if not (one and other and set(one["origins"]) & set(other["origins"])):
        return False
    return figures_agree(one, other)


def figures_agree(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two entries' arrays agree up to rounding. Each array's first figure is its norm."""
    return all(
        None not in (a, b, ours[0]) and abs(a - b) <= ROUNDING * ours[0]
        for ours, theirs in zip(one.get("figures", ()), other.get("figures", ()), strict=False)
        for a, b in zip(ours, theirs, strict=False)
    )


def differences(
    first: Mapping[str, str], second: Mapping[str, str], likeness: Likeness
) -> list[Difference]:
    """Where two runs' versions disagree. How their costs were counted is left out."""
    found = []
    for key in sorted((first.keys() | second.keys()) - {WORK_KEY, ALONE_KEY}):
        absent = "1" if key.startswith(revision_key("")) else None
        values = first.get(key, absent), second.get(key, absent)
        if not are_alike(*values, likeness):
            found.append(Difference(key, *values))
    return found


def rests_on(attrs: Mapping[str, Any], version: str) -> dict[str, str]:
    """The entries of a stored version, with the files that it is assumed to have had."""
    return {**attrs["versions"][version], **attrs.get("assumed", {}).get(version, {})}


def current_versions(attrs: Mapping[str, Any]) -> list[str]:
    """The stored versions that agree with the latest value of each of their keys."""
    latest, likeness = attrs["latest"], attrs.get("likeness", {})
    return sorted(
        version
        for version in attrs["versions"]
        if all(
            are_alike(latest.get(key, value), value, likeness)
            for key, value in rests_on(attrs, version).items()
        )
    )
