"""The labels of pandas' tables. The solvers go by position, and only pass the labels on."""

from typing import Any, NamedTuple

from solvers._checks import warn_caller


class Labels(NamedTuple):
    """The index and the column names of A, if it is a DataFrame."""

    index: Any
    columns: Any

    @classmethod
    def of(cls, A: Any) -> "Labels":
        return cls(_index_of(A), A.columns if hasattr(A, "iloc") and A.ndim == 2 else None)

    @property
    def names(self) -> tuple[Any, ...]:
        return () if self.columns is None else tuple(self.columns)

    def check_rows(self, **vectors: Any) -> None:
        """Warn of each vector whose labels do not stand where those of A, or of the first, do."""
        _check({"the rows of A": self.index} | {k: _index_of(v) for k, v in vectors.items()})

    def check_columns(self, bounds: Any = None, **vectors: Any) -> None:
        """Warn of each vector whose labels do not stand where A has the columns of those names."""
        sides = bounds if isinstance(bounds, tuple | list) else ()
        vectors |= {f"bounds[{place}]": side for place, side in enumerate(sides)}
        series = {k: _index_of(v) for k, v in vectors.items() if getattr(v, "ndim", 0) == 1}
        _check({"the columns of A": self.columns} | series)


def _check(labels: dict[str, Any]) -> None:
    known = [(name, own) for name, own in labels.items() if own is not None]
    for name, theirs in known[1:]:
        owner, ours = known[0]
        if len(ours) == len(theirs) and not theirs.equals(ours) and {*theirs} & {*ours}:
            warn_caller(
                f"{name} has labels of {owner} in other places, but entries are matched by "
                "position. Reindex it, or pass its to_numpy() if position is what you mean"
            )


def _index_of(value: Any) -> Any:
    is_pandas = type(value).__module__.partition(".")[0] == "pandas"
    return getattr(value, "index", None) if is_pandas else None
