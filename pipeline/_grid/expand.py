"""Expand one part of a sweep into settings. The grid is ragged: each method has its own axes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import MISSING
from itertools import product
from typing import Any

from pipeline._axes import AXES, Axis, Holder, axes_held_by
from pipeline._config.choice import Choice
from pipeline._config.schema import Axes
from pipeline._errors import UsageError
from pipeline._grid.catalogue import AUTO_RULE, Catalogue, rule_defaults
from pipeline._grid.setting import NO_RULE, NUMPY_METHODS, UNIFORM, Setting
from pipeline._plugins.plugin import Plugin
from solvers._inspection import is_approximation

Values = dict[str, list[Any]]

_DEFAULT_METHOD, _DEFAULT_RULE, _DEFAULT_TAU = "kaczmarz", "greedy", 5
_OF_OWN_RULES = [axis.name for axis in axes_held_by(Holder.RULE) if axis.reaches_own]
_OF_OWN_SOLVERS = [axis.name for axis in AXES.values() if axis.reaches_own]


class Expansion:
    """The settings of one part. They are counted first, since there may be too many to list."""

    def __init__(self, part: Axes, catalogue: Catalogue) -> None:
        self.part, self.catalogue = part, catalogue
        # The axes that some method or rule here has.
        self.used = {"dataset", "method"}
        methods = list(dict.fromkeys(part.method or [_DEFAULT_METHOD]))
        for axis in AXES.values():
            if axis.holder is not Holder.MOMENTUM or "conjugate" in (part.gamma or []):
                self._check(axis, methods)
        if max(_given(part.lower), default=-math.inf) > min(_given(part.upper), default=math.inf):
            raise UsageError(f"lower has {part.lower} and upper {part.upper}: no x lies between.")
        for name in part.rule or []:
            catalogue.check_rule(name)
        self._methods = [
            (name, self._arguments(name), self._rules(name), self._by_momentum(self._axes(name)))
            for name in methods
        ]

    def _check(self, axis: Axis, methods: list[str]) -> None:
        valid, ours = axis.valid, filter(None, map(self.catalogue.method, methods))
        if axis.valid_for_own and not any(getattr(method, axis.taken_if) for method in ours):
            is_own = any(name in self.catalogue.solvers for name in methods)
            valid = axis.valid_for_own if is_own else valid
        for value in self.part.values(axis.name) or []:
            if valid and not valid[0](value):
                is_for_own = axis.valid_for_own and axis.valid_for_own[0](value)
                hint = " Only a part with your own solvers alone may have it." * bool(is_for_own)
                raise UsageError(f"{axis.name} has the value {value!r}. Use {valid[1]}.{hint}")

    def count(self) -> int:
        return sum(
            size(arguments) * sum(map(size, rules.values())) * sum(map(size, axes))
            for _, arguments, rules, axes in self._methods
        )

    def settings(self) -> Iterator[Setting]:
        for name, arguments, rules, axes in self._methods:
            chosen = [choice for rule in rules for choice in choices(rule, rules[rule])]
            points = [point for own in axes for point in _points(own)]
            for method, rule, point in product(choices(name, arguments), chosen, points):
                told = method if point["damp"] else self._undamped(method)
                yield Setting(told, UNIFORM if rule.name == "uniform" else rule, **point)

    def _undamped(self, method: Choice) -> Choice:
        """Pass damp=0 to a user's solver where the axis damp is 0, in place of its default."""
        own = self.catalogue.solvers.get(method.name)
        if not (own and self.part.damp) or "damp" not in own.parameters() - own.arguments.keys():
            return method
        return Choice(method.name, tuple(sorted([*method.arguments, ("damp", 0.0)])))

    def _values(self, axis: str, default: Any) -> list[Any]:
        self.used.add(axis)
        return list(dict.fromkeys(self.part.values(axis) or [default]))

    def _arguments(self, method: str) -> Values:
        self.catalogue.check_method(method)
        if not (own := self.catalogue.solvers.get(method)):
            return {}
        axes = self._reaching(own, _OF_OWN_SOLVERS)
        if own.epoch and "block_size" not in axes and type(own.default("block_size")) is int:
            axes["block_size"] = [own.default("block_size")]  # Epochs depend on the block size.
        return dict(sorted(axes.items()))

    def _reaching(self, own: Plugin, ours: Sequence[str]) -> Values:
        """The axes of a user's function: from its entry, and its parameters that this part sets.

        `ours` are the built-in axes that may reach those parameters.
        """
        axes = own.axes_with({name: self.part.values(name) for name in ours} | self.part.arguments)
        self.used.update(axes.keys() - own.arguments.keys())
        return axes

    def _rules(self, method: str) -> dict[str, Values]:
        ours = self.catalogue.method(method)
        if ours is None or not ours.takes_rule:
            return {NO_RULE.name: {}}
        return {name: self._rule_axes(name) for name in self._values("rule", _DEFAULT_RULE)}

    def _rule_axes(self, rule: str) -> Values:
        if rule in self.catalogue.rules:
            return self._reaching(self.catalogue.rules[rule], _OF_OWN_RULES)
        axes = {}
        for axis, default in ({} if rule == AUTO_RULE.name else rule_defaults(rule)).items():
            if default is MISSING and axis == "tau":
                default = _DEFAULT_TAU
            axes[axis] = self._values(axis, default)
            if MISSING in axes[axis]:
                raise UsageError(f"the rule {rule} needs grid.{axis}.")
        return axes

    def _axes(self, name: str) -> Values:
        # The system is the same for every method. A method that cannot solve it is left out later.
        axes = {axis.name: self._stored(axis) for axis in axes_held_by(Holder.RUN)}
        if (method := self.catalogue.method(name)) is None:
            return axes
        for axis in axes_held_by(Holder.METHOD):
            is_taken = getattr(method, axis.taken_if) if axis.taken_if else name in NUMPY_METHODS
            axes[axis.name] = self._stored(axis) if is_taken else [axis.default]
        if name == "auto" and not method.takes_G and any(map(is_approximation, self.part.G or [])):
            named = (G if is_approximation(G) else "B" for G in self._values("G", "B"))
            axes["G"] = list(dict.fromkeys(named))
        return axes

    def _by_momentum(self, axes: Values) -> list[Values]:
        """The axes, with conjugate momentum apart, as it has axes of its own."""
        if "conjugate" not in axes.get("gamma", []):
            return [axes]
        own = {axis.name: self._stored(axis) for axis in axes_held_by(Holder.MOMENTUM)}
        others = [gamma for gamma in axes["gamma"] if gamma != "conjugate"]
        return [axes | {"gamma": others}, axes | {"gamma": ["conjugate"]} | own]

    def _stored(self, axis: Axis) -> list[Any]:
        return list(map(axis.stored, self._values(axis.name, axis.default)))


def _given(values: list[float | None] | None) -> list[float]:
    return [value for value in values or [] if value is not None]


def size(axes: Values) -> int:
    return math.prod(map(len, axes.values()))


def _points(axes: Values) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def choices(name: str, axes: Values) -> Iterator[Choice]:
    for point in _points(axes):
        yield Choice(name, tuple((key, value) for key, value in point.items() if value is not None))
