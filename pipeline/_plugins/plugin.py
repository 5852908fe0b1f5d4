"""Turn an entry under `rules:`, `solvers:`, `datasets:` or `metrics:` into what it names."""

import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import chdir
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pipeline import _epochs
from pipeline._config.choice import Choice, Value
from pipeline._config.datasets import looks_like_a_file
from pipeline._config.files import ArgumentFile, argument_files, replaced, texts_in
from pipeline._config.library import Library
from pipeline._config.schema import Axes
from pipeline._errors import UsageError, first_line
from pipeline._plugins.passed import Passed
from pipeline._plugins.ready_metrics import METRIC_ARGUMENTS
from pipeline._plugins.source import ModuleSource, find_source
from pipeline._siblings import SIBLINGS
from solvers import Custom
from solvers.registry import RULES

_SUPPLIED = {"A", "b", "x0", "seed", "callback", "row", "rtol", "atol", "maxiter", "inequalities"}
"""The parameters that the pipeline itself fills in for a solver."""
_built: dict[tuple[Any, ...], Any] = {}


@dataclass(frozen=True)
class Plugin:
    """A `_target_`, and for each of its arguments the values to try, by their stored form."""

    name: str
    target: str
    arguments: dict[str, dict[Value, Any]]
    source: ModuleSource | Passed
    from_grid: Mapping[str, dict[Value, Any]] = field(default_factory=dict)
    """Like `arguments`, for the arguments that `grid` or a part may give the target."""
    epoch: Any = None
    """The value of `_epoch_` in a solver's entry."""
    files: Mapping[str, ArgumentFile] = field(default_factory=dict)
    """The files that values of the arguments name, by those values."""

    def files_of(self, choice: Choice | None = None) -> dict[str, ArgumentFile | None]:
        """The files that the arguments of this choice name, or else those of the entry.

        A text that looks like a file's name, but is none, has None.
        """
        texts = texts_in(self._arguments(choice) if choice else self.arguments)
        return {t: self.files.get(t) for t in texts if t in self.files or looks_like_a_file(t)}

    def axes(self) -> dict[str, list[Value]]:
        return {name: list(values) for name, values in self.arguments.items()}

    def parameters(self) -> set[str]:
        """The parameters of the target function that a user can set."""
        return self._make(Choice(self.name), lambda target, _: _settable(target))

    def default(self, name: str) -> Any:
        """The target function's default for a parameter, or None if it has none."""
        found = self._make(Choice(self.name), lambda target, _: _signature(target).parameters)
        value = found[name].default if name in found else None
        return None if value is inspect.Parameter.empty else value

    def axes_with(self, given: Mapping[str, list[Any] | None]) -> dict[str, list[Value]]:
        """The axes of the plugin's entry, and the `given` axes that name its other parameters."""
        given = {name: values for name, values in given.items() if values}
        reached = self.parameters() & given.keys() if given else ()
        axes = {name: list(_by_stored_form(given[name] or [])) for name in reached}
        return dict(sorted((axes | self.axes()).items()))

    def rule(self, choice: Choice) -> Any:
        return self._build(choice, _rule)

    def solver(self, choice: Choice) -> Callable[..., Any]:
        return self._build(choice, _solver)

    def metric(self) -> Callable[..., Any]:
        arguments = tuple((name, *values) for name, values in self.arguments.items())
        return self._build(Choice(self.name, arguments), _metric)  # type: ignore[arg-type]

    def data(self, choice: Choice) -> Any:
        """Call a data set's function. If Python passed the data itself, return that."""
        return self._make(choice, lambda f, given: f(**given) if callable(f) or given else f)

    def _build(self, choice: Choice, make: Callable[[Any, dict[str, Any]], Any]) -> Any:
        # Kept for the life of the process, so that a Numba rule is compiled once.
        key = self.source.token, self.target, make.__name__, choice, *self.files_of(choice).values()
        self.source.activate()
        if key not in _built:
            _built[key] = self._make(choice, make)
        return _built[key]

    def _arguments(self, choice: Choice) -> dict[str, Any]:
        values = {**self.from_grid, **self.arguments}
        return {name: values.get(name, {}).get(v, v) for name, v in choice.arguments}

    def _make(self, choice: Choice, make: Callable[[Any, dict[str, Any]], Any]) -> Any:
        paths = {name: file.path for name, file in self.files.items()}
        arguments = {name: replaced(v, paths) for name, v in self._arguments(choice).items()}
        try:
            target = self.source.load(self.target)
            with chdir(Path.cwd()):  # Come back, if the function changes the working folder.
                return make(target, arguments)
        except (Exception, SystemExit) as error:
            cause = error.__cause__ or error
            is_hidden = isinstance(cause, ImportError) and cause.name in SIBLINGS
            raise UsageError(
                f"{self.name} (_target_: {self.target}) cannot be used. "
                f"{type(cause).__name__}: {first_line(cause)}"
                + ". That package is sketchsolve's: give yours another name."
                * is_hidden
            ) from error


def read_plugins(
    section: str, entries: dict[str, Any], library: Library, grids: Iterable[Axes] = ()
) -> dict[str, Plugin]:
    """Read a section's entries as plugins. `grids` may give the plugins further arguments."""
    from_grid: dict[str, dict[Value, Any]] = {}
    for grid in grids:
        for name, values in _arguments("grid", grid.arguments).items():
            from_grid.setdefault(name, {}).update(values)
    plugins = {}
    for name, entry in entries.items():
        key = f"{section}.{name}"
        plugin, epoch = _read(key, name, entry, library), entry.get(_epochs.KEY)
        if epoch is not None and not _epochs.is_valid(epoch):
            raise UsageError(f"{key}.{_epochs.KEY} is {epoch!r}. Use rows, columns or a number.")
        files = argument_files(from_grid | plugin.arguments, library)
        plugins[name] = replace(plugin, from_grid=from_grid, epoch=epoch, files=files)
    return plugins


def _read(key: str, name: str, entry: Any, library: Library) -> Plugin:
    target = entry.get("_target_") if isinstance(entry, dict) else None
    if key in library.passed:
        return Plugin(name, str(target), _arguments(key, entry), Passed(library.passed[key], key))
    if not isinstance(target, str) or "." not in target or target.endswith(".py"):
        raise UsageError(f"{key} needs a line such as `_target_: my_module.my_function`.")
    if not all(part.isidentifier() for part in target.split(".")):
        raise UsageError(f"{key}._target_ is {target!r}. Write it as module.function, not a path.")
    arguments = _arguments(key, entry)
    try:
        source = find_source(target, library.import_roots)
    except UsageError as error:
        raise UsageError(f"{key}: {error}") from None
    return Plugin(name, target, arguments, source)


def _arguments(key: str, entry: dict[str, Any]) -> dict[str, dict[Value, Any]]:
    arguments = {}
    for argument, given in sorted(entry.items(), key=str):
        if argument in ("_target_", "_partial_", _epochs.KEY):
            continue
        values = given if isinstance(given, list) else [given]
        if not values or not str(argument).isidentifier() or "_target_" in json.dumps(values):
            raise UsageError(f"{key}.{argument} must be an argument with one or more plain values.")
        arguments[argument] = _by_stored_form(values)
    return arguments


def _by_stored_form(values: Iterable[Any]) -> dict[Value, Any]:
    return {v if type(v) in (int, float, str) else json.dumps(v, sort_keys=True): v for v in values}


def _settable(target: Any) -> set[str]:
    if _is_rule(target) or not callable(target):
        return set()
    names = list(_signature(target).parameters)
    return set(names[3:] if names[1:3] == ["u", "k"] else names) - _SUPPLIED


def _metric(target: Any, arguments: dict[str, Any]) -> Callable[..., Any]:
    _signature(target).bind_partial(**arguments)
    metric = partial(target, **arguments)
    if lacking := required_parameters(target).difference(METRIC_ARGUMENTS, arguments):
        raise TypeError(
            f"it has the parameter {min(lacking)}, and a metric gets {', '.join(METRIC_ARGUMENTS)}"
        )
    return metric


def _rule(target: Any, arguments: dict[str, Any]) -> Any:
    """Build a rule from `target` and its arguments.

    `target` is a rule, a `choose(losses, u, k)`, or a function or class that returns either.
    """
    if _is_rule(target):
        if arguments:
            raise TypeError(f"it is a finished rule, which takes no {', '.join(arguments)}")
        return target
    signature = _signature(target)
    tau = None if "tau" in signature.parameters else arguments.pop("tau", None)
    if _accepts(signature, **arguments):
        target = target(**arguments)
        if _is_rule(target):
            if tau is not None:
                raise TypeError("it returns a finished rule, but has no parameter tau")
            return target
    elif arguments:
        signature.bind("losses", "u", "k", **arguments)
        target = _bind(target, arguments)
    if not _accepts(_signature(target), "losses", "u", "k"):
        raise TypeError("a rule is choose(losses, u, k), or a function that returns one")
    return Custom(target, tau=tau)


def _bind(choose: Any, arguments: dict[str, Any]) -> Callable[..., Any]:
    """Fix the arguments that follow (losses, u, k). Compiled code stays compiled."""
    if not hasattr(choose, "py_func"):
        return partial(choose, **arguments)
    from numba import njit

    bound = _signature(choose).bind("losses", "u", "k", **arguments)
    bound.apply_defaults()
    rest = bound.args[3:]
    return njit(lambda losses, u, k: choose(losses, u, k, *rest))


def _solver(target: Any, arguments: dict[str, Any]) -> Callable[..., Any]:
    """Build a solver from `target` and its arguments.

    `target` is `solver(A, b, ...)`, or a function or class that returns one.
    """
    if _accepts(_signature(target), **arguments):
        target, arguments = target(**arguments), {}
    _signature(target).bind_partial("A", "b", **arguments)
    return partial(target, **arguments)


def parameters_of(solver: Any) -> set[str]:
    return set(_signature(solver.func if isinstance(solver, partial) else solver).parameters)


def free_parameters(solver: Any) -> set[str]:
    """The parameters of a function to which the user has given no value."""
    return parameters_of(solver).difference(getattr(solver, "keywords", ()))


def required_parameters(solver: Any) -> set[str]:
    """The parameters of a function that have no value, not even a default."""
    parameters = _signature(solver).parameters.values()
    named = (one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD))
    return {one.name for one in named if one.default is inspect.Parameter.empty}


def _is_rule(candidate: Any) -> bool:
    return isinstance(candidate, (Custom, *RULES.values()))


def _signature(function: Any) -> inspect.Signature:
    return inspect.signature(getattr(function, "py_func", function))


def _accepts(signature: inspect.Signature, /, *args: Any, **kwargs: Any) -> bool:
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True
