"""Counts, lists and ratios as a sentence says them."""

from collections.abc import Sequence

_MOST_NAMES = 5
_NUMBERS = "no one two three four five six seven eight nine ten".split()  # noqa: SIM905
LEAST = {"steps": "the fewest steps", "work": "the least work", "time": "the least time"}
"""The superlative of each cost."""


def counted(n: int) -> str:
    return _NUMBERS[n] if n < len(_NUMBERS) else f"{n:,}"


def listed(labels: Sequence[str], most: int = _MOST_NAMES) -> str:
    """The first few labels of settings, and the number of the others."""
    rest = len(labels) - most
    return "; ".join(labels[:most]) + (f"; and {rest} more" if rest > 0 else "")


def joined(names: Sequence[str], most: int = 3) -> str:
    """Names as the subject of a sentence. If any has a comma, all get quotation marks."""
    if len(names) == 1:
        return names[0]
    shown = [f"“{name}”" if "," in "".join(names) else name for name in names]
    if len(shown) > most:
        shown[most - 1 :] = [f"{counted(len(shown) - most + 1)} others"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def share_of(names: Sequence[str], whole: int) -> str:
    """Some of the data sets, as in "all six data sets". A single one is named."""
    if len(names) == 1:
        return names[0] + f" (one of the {counted(whole)} data sets)" * (whole > 1)
    if len(names) < whole:
        return f"{counted(len(names))} of the {counted(whole)} data sets"
    return "both data sets" if whole == 2 else f"all {counted(whole)} data sets"


def saving(ratios: Sequence[float], cost: str) -> str:
    """Ratios below 1 as the range of what they save, as in "40% to 62% fewer"."""
    ends = dict.fromkeys(_percent(1 - ratio) for ratio in (max(ratios), min(ratios)))
    return f"{' to '.join(ends)} {'fewer' if cost == 'steps' else 'less'}"


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else "over 99%" if share >= 0.995 else f"{share:.0%}"
