"""One value of the axis `method` or `rule`."""

from dataclasses import dataclass

Value = int | float | str


@dataclass(frozen=True)
class Choice:
    """A method or a rule, by name, with its arguments."""

    name: str
    arguments: tuple[tuple[str, Value], ...] = ()
