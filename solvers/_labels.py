"""The labels of pandas' tables. The solvers go by position, and only pass the labels on."""

from typing import Any, NamedTuple

from solvers._checks import warn_caller


class Labels(NamedTuple):
    """The index and the column names of A, if it is a DataFrame."""

    index: Any
    names: tuple[Any, ...]

    @classmethod
    def of(cls, A: Any) -> "Labels":
        return cls(_index_of(A), tuple(A.columns) if hasattr(A, "iloc") and A.ndim == 2 else ())

    def check_order(self, **vectors: Any) -> None:
        """Warn of each vector that has the labels of A's rows in another order."""
        for name, vector in vectors.items():
            ours, theirs = self.index, _index_of(vector)
            if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
                continue
            if theirs.isin(ours).all() and ours.isin(theirs).all():
                warn_caller(
                    f"{name} has the index of A in another order, but rows are matched by "
                    f"position. To match them by label, pass {name}.loc[A.index]"
                )


def _index_of(value: Any) -> Any:
    is_pandas = type(value).__module__.partition(".")[0] == "pandas"
    return getattr(value, "index", None) if is_pandas else None
