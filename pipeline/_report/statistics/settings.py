"""A setting is everything about a run but its data set and seed. This module names them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pipeline._axes import AXES, NAMED_MOMENTA, Holder, axes_held_by, symbol_of
from pipeline._report.statistics.traits import EUCLIDEAN, defines_no_norm, traits_of

Value = float | str

DEFAULTS: Mapping[str, Value] = {
    **{axis.name: axis.default for axis in AXES.values() if axis.default is not None},
    **{axis.name: 0.0 for axis in axes_held_by(Holder.METHOD) if axis.neutral == 0},
}
"""The values that a setting has on the axes that its label does not name."""
RULE_PARAMETERS = tuple(axis.name for axis in axes_held_by(Holder.RULE) if axis.kind is not str)
"""A rule and these numbers vary together, so they count as the one axis "rule"."""
SYSTEM_PARAMETERS = tuple(axis.name for axis in axes_held_by(Holder.RUN) if axis.neutral == 0)
"""These change the problem, not the way it is solved, so each value makes a data set of its own."""
LEADING_AXES = ("method", "rule", *RULE_PARAMETERS, "gamma", "omega")
"""The axes that labels and tables name first. The others follow in alphabetical order."""
_SCIPY_NAMES = {
    "bicgstab": "BiCGStab",
    "pcg": "Jacobi CG",
    "splu": "splu",
    "cholesky": "Cholesky",
    "lstsq": "lstsq",
}
_RULE_ORDER = ("none", "greedy", "max_distance", "capped")
_RULE_NAMES = {
    "max_distance": "max-distance",
    "adaptive_greedy": "adaptive τ",
    "row_norm": "row norm",
    "bai_wu": "Bai–Wu",
    "auto": "default rule",
}


@dataclass(frozen=True)
class StoredSetting:
    """A setting's parameters by name, without those that do not apply or have their default."""

    items: tuple[tuple[str, Value], ...]

    @classmethod
    def of(cls, **values: Value | None) -> "StoredSetting":
        kept = {
            name: value if isinstance(value, str) else float(value)
            for name, value in values.items()
            if value is not None and value == value and value not in ("", DEFAULTS.get(name))
        }
        return cls(tuple(sorted(kept.items())))

    @classmethod
    def stored(cls, parameters: Mapping[str, Any]) -> "StoredSetting":
        """Build a setting from a run's parameters, as the store has them."""
        values = {name: v for name, v in parameters.items() if name not in SYSTEM_PARAMETERS}
        if (momentum := values.pop("momentum", "")) in NAMED_MOMENTA:
            values["gamma"] = momentum
        return cls.of(**values)

    @cached_property
    def _values(self) -> dict[str, Value]:
        return {**DEFAULTS, **dict(self.items)}

    def __getitem__(self, name: str) -> Value | None:
        return self._values.get(name)

    def number(self, name: str) -> float:
        """The parameter as a float; NaN if it is absent or a word, like gamma="adaptive"."""
        value = self[name]
        return value if isinstance(value, float) else float("nan")

    def replace(self, **values: Value | None) -> "StoredSetting":
        return StoredSetting.of(**{**dict(self.items), **values})

    def without(self, names: Iterable[str]) -> "StoredSetting":
        return self.replace(**dict.fromkeys(names))

    @property
    def method(self) -> str:
        return str(self["method"])

    @property
    def is_baseline(self) -> bool:
        return self.method.startswith("scipy_")

    @property
    def norm(self) -> str:
        """The name of the norm in which the setting's `relative_error` is measured."""
        if self["G"] == "identity":
            return EUCLIDEAN
        if self["G"] != "B" and not defines_no_norm(str(self["G"])):
            return "G-norm"
        return traits_of(self.method).norm

    @property
    def may_factor_A(self) -> bool:
        """Whether the setting may factor A, so that its memory can grow far beyond that of A."""
        return traits_of(self.method).factors_A or self["G"] == "normal"

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The axes on which this setting departs from the defaults."""
        names = ("rule" if name in RULE_PARAMETERS else name for name, _ in self.items)
        return tuple(sorted(set(names), key=_axis_order))

    def on(self, axis: str) -> tuple[Value | None, ...]:
        names = ("rule", *RULE_PARAMETERS) if axis == "rule" else (axis,)
        return tuple(self[name] for name in names)

    @cached_property
    def order(self) -> tuple[object, ...]:
        """A sort key: baselines last, rules from uniform to capped, numbers before words."""
        rule = str(self["rule"])
        rank = _RULE_ORDER.index(rule) if rule in _RULE_ORDER else len(_RULE_ORDER)
        names = sorted(
            self._values, key=lambda name: (name not in RULE_PARAMETERS, _axis_order(name))
        )
        rest = [(name, isinstance(self[name], str), self[name]) for name in names]
        return (self.is_baseline, self.method, rank, rule, rest)

    def label(self, axes: Iterable[str] | None = None) -> str:
        """The setting in words; with `axes`, only that part of it."""
        parts = (self._part(axis) for axis in (self.axes if axes is None else axes))
        return ", ".join(part for part in parts if part)

    def named(self, axis: str) -> str:
        """The setting's method or the name of its rule, in words."""
        rule = str(self["rule"])
        return self._part(axis) if axis == "method" else _RULE_NAMES.get(rule, rule)

    def _part(self, axis: str) -> str:
        if axis == "method":
            name = self.method.removeprefix("scipy_")
            return f"SciPy {_SCIPY_NAMES.get(name, name.upper())}" if self.is_baseline else name
        if axis != "rule":
            return self._equation(axis)
        rule = str(self["rule"])
        if rule == "greedy":
            return "uniform" if self["tau"] == 1 else self._equation("tau")
        name = "" if rule == "none" else _RULE_NAMES.get(rule, rule)
        given = [self._equation(p) for p in RULE_PARAMETERS if self[p] != DEFAULTS.get(p)]
        return f"{name} {', '.join(given)}".replace(f"{name} {name} =", f"{name} =").strip()

    def _equation(self, name: str) -> str:
        if (value := self[name]) is None:
            return ""
        if (name, value) == ("implementation", "numpy"):
            return "NumPy"
        return equation(name, value)


def equation(axis: str, value: Value) -> str:
    """A value in words that make sense without the name of its axis."""
    if axis == "gamma" and value in NAMED_MOMENTA:
        return NAMED_MOMENTA[str(value)]
    symbol = symbol_of(axis)
    return f"adaptive {symbol}" if value == "adaptive" else f"{symbol} = {spelled(value)}"


def spelled(value: Value) -> str:
    if isinstance(value, str):
        return value
    return str(int(value)) if float(value).is_integer() else format(value, ".6g")


def _axis_order(axis: str) -> tuple[int, str]:
    leading = [name for name in LEADING_AXES if name not in RULE_PARAMETERS]
    return leading.index(axis) if axis in leading else len(leading), axis


def varying_axes(settings: Sequence[StoredSetting]) -> list[str]:
    axes = sorted({axis for setting in settings for axis in setting.axes}, key=_axis_order)
    return [axis for axis in axes if len({setting.on(axis) for setting in settings}) > 1]


def shared_label(settings: Sequence[StoredSetting]) -> str:
    """What the settings have in common."""
    varying = varying_axes(settings)
    return settings[0].label(axis for axis in settings[0].axes if axis not in varying)


def distinct_labels(settings: Sequence[StoredSetting]) -> dict[StoredSetting, str]:
    """Labels for a legend, which say what sets each setting apart from the others."""
    varying = varying_axes(settings)
    labels = {}
    uses: Counter[str] = Counter()
    for setting in settings:
        own = setting.label(axis for axis in varying if axis in setting.axes)
        label = own or setting.label(varying) or setting.label()
        uses[label] += 1  # Numbers that differ only past the printed digits still need two keys.
        labels[setting] = label if uses[label] == 1 else f"{label} ({uses[label]})"
    return labels


def greedy(method: str, tau: float, gamma: Value = 0.0) -> StoredSetting:
    return StoredSetting.of(method=method, rule="greedy", tau=tau, gamma=gamma)
