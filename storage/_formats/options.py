"""What a user can say about a file that its content leaves open."""

from dataclasses import dataclass, fields
from typing import Any

SEPARATOR_NAMES = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
MARK_NAMES = {"point": ".", "comma": ","}
OF_TABLES = (
    "header",
    "index",
    "skip",
    "footer",
    "comments",
    "separator",
    "decimal",
    "triplets",
    "base",
)


def _listed(columns: Any) -> Any:
    """One column, or any sequence of them, as a list of Python's own strings and integers."""
    if columns is None:
        return None
    is_one = isinstance(columns, str) or not hasattr(columns, "__iter__")
    return [one.item() if hasattr(one, "item") else one for one in [columns] * is_one or columns]


@dataclass
class ReadOptions:
    """Options for reading a file, as in docs/formats.md. None lets the file's content decide."""

    header: bool | None = None
    index: Any = None
    skip: int | None = None
    footer: int | None = None
    separator: str | None = None
    decimal: str | None = None
    triplets: bool | None = None
    base: int | None = None
    shape: list[int] | None = None
    variable: str | None = None
    target: str | None = None
    columns: list[str] | None = None
    drop: list[str] | None = None
    comments: bool | None = None

    def __post_init__(self) -> None:
        self.columns, self.drop = _listed(self.columns), _listed(self.drop)

    def given(self) -> dict[str, Any]:
        return {f.name: v for f in fields(self) if (v := getattr(self, f.name)) is not None}


def _is_count(value: Any, least: int) -> bool:
    return hasattr(value, "__index__") and not isinstance(value, bool) and value >= least


def _is_shape(value: Any) -> bool:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return is_pair and all(_is_count(size, 1) for size in value)


def _is_column(value: Any) -> bool:
    return isinstance(value, str) or _is_count(value, -(2**62))


def _one_of(names: dict[str, str]) -> tuple[Any, str]:
    return lambda value: value in (*names, *names.values()), f"one of {', '.join(names)}"


_FLAG = lambda value: isinstance(value, bool), "true or false"
_ROWS = lambda value: _is_count(value, 0), "a number of rows"
_VALID = {
    "header": _FLAG,
    # 0 is refused: to someone who knows pandas, it names the first column.
    "index": (lambda v: isinstance(v, bool) or _is_count(v, 1), "true, false or a count from 1"),
    "skip": _ROWS,
    "footer": _ROWS,
    "comments": _FLAG,
    "separator": _one_of(SEPARATOR_NAMES),
    "decimal": _one_of(MARK_NAMES),
    "triplets": _FLAG,
    "base": (lambda value: _is_count(value, 0) and value <= 1, "0 or 1"),
    "shape": (_is_shape, "the numbers of rows and of columns"),
    "variable": (lambda value: isinstance(value, str), "a name"),
    "target": (_is_column, "a column's name or number"),
    "columns": (lambda v: v and all(map(_is_column, v)), "a list of column names or numbers"),
    "drop": (lambda v: all(map(_is_column, v)), "a list of column names or numbers"),
}


def check_options(options: ReadOptions, prefix: str) -> None:
    for name, value in options.given().items():
        is_valid, wanted = _VALID[name]
        if not is_valid(value):
            raise ValueError(f"{prefix}{name} must be {wanted}, not {value!r}")
