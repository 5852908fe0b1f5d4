"""In words, what two runs with the same parameters did not have in common."""

import re

from storage._store import ARGUMENT_FILE, NO_FILE
from storage._store.likeness import Difference, Likeness, are_alike

_FILES = ("file", ARGUMENT_FILE.removesuffix(":"))


def is_of_data(difference: Difference) -> bool:
    return difference.key.partition(":")[0] in ("dataset", "draw", *_FILES)


def in_words(difference: Difference, likeness: Likeness, elsewhere: str) -> str:
    """A phrase on the first run's value. `elsewhere` says where the second value holds."""
    kind, _, name = difference.key.partition(":")
    first, second = difference.first or "", difference.second or ""

    def both(what: str, ours: str, theirs: str) -> str:
        return f"{what} is {ours or 'unset'}, and {theirs or 'unset'} {elsewhere}"

    if kind in ("dataset", "draw"):
        seed, _, drawn = name.partition(":")
        subject = f"the data set {name if kind == 'dataset' else f'{drawn} for the seed {seed}'}"
        if "per seed" in (first, second):
            return f"{subject} is drawn for each seed in one sweep, and once in the other"
        return f"{subject} has other values than {elsewhere}{_cause(first, second, likeness)}"
    if kind in _FILES and NO_FILE in (first, second):
        return both(
            f"the file {name}", *("absent" if v == NO_FILE else "there" for v in (first, second))
        )
    if kind in _FILES:
        return f"the file {name} has other content than {elsewhere}"
    if kind in ("method", "rule"):
        (target, digest, *rest), (other, other_digest, *others) = (
            [*value.split(" "), ""] for value in (first, second)
        )
        subject = f"the {'solver' if kind == 'method' else kind} {name}"
        if not are_alike(f"{target} {digest}", f"{other} {other_digest}", likeness):
            if target != other:
                return both(subject, target, other)
            return f"{subject} ({target}) has other source code than {elsewhere}"
        return both(
            f"the epoch or seed of {subject}", *(" ".join(r).strip() for r in (rest, others))
        )
    if kind == "solver":
        ours, theirs = (dict(re.findall(r"(\w+)=(\[.*?\]|\S+)", v)) for v in (first, second))
        keys = sorted(
            key for key in ours.keys() | theirs.keys() if ours.get(key) != theirs.get(key)
        )
        return "; ".join(both(f"solver.{k}", ours.get(k, ""), theirs.get(k, "")) for k in keys)
    if kind == "trace":
        first, second = (
            re.sub(r" ([0-9a-f]{8})[0-9a-f]{56}", r" (source \1)", v).strip()
            for v in (first, second)
        )
        return both(
            "what trace and metrics record", first or "nothing more", second or "nothing more"
        )
    subjects = {
        "revision": f"the revision of the method {name}",
        "maxiter": f"solver.maxiter on {name}",
        "x0": "problem.x0",
    }
    return both(subjects.get(kind, difference.key), first, second)


def _cause(first: str, second: str, likeness: Likeness) -> str:
    """Why two generated data sets count as different, as far as the store knows."""
    ours, theirs = likeness.get(first), likeness.get(second)
    if not (ours and theirs):
        return ""
    if set(ours["origins"]) & set(theirs["origins"]):
        return ", by more than rounding, although the same code, arguments and seed made both"
    return ", and comes from other source code or other files"
