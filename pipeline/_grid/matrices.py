"""The matrices of a part. One entry of `dataset` can be a family, with axes of its own."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from threadpoolctl import threadpool_limits

from pipeline._axes import Holder, axes_held_by
from pipeline._config.choice import Choice, Value
from pipeline._config.datasets import resolve_datasets, with_options
from pipeline._config.library import Library
from pipeline._config.schema import Axes, Config
from pipeline._errors import UsageError, unknown
from pipeline._grid.expand import Values, choices, size
from pipeline._grid.setting import is_reserved
from pipeline._plugins.plugin import Plugin, read_plugins
from solvers._inspection import checked_system
from storage._datasets import Data, DatasetSpec, fault_of, obtain, with_rhs

_KEYS = "A", "b", "x_true", "x0", "inequalities"
"""The keys of the mapping that a data set's function may return."""
_PER_SEED, _SIZES = "per_seed", ("rows", "columns")


@dataclass(frozen=True)
class Member:
    """One matrix. `choice` is its family's name, with the values of that family's axes."""

    spec: DatasetSpec
    choice: Choice
    function: Plugin | None = None
    per_seed: bool = False
    """Whether each seed draws a matrix of its own."""

    def parameters(self) -> dict[str, Value]:
        """The matrix's parameters, under the names that they have as coordinates in the store."""
        return {
            f"dataset_{name}"
            if is_reserved(name) or name in ("implementation", "damp")
            else name: value
            for name, value in self.choice.arguments
        }

    def source(self) -> str:
        return self.function.target if self.function else self.spec.source()

    def obtain(self, say: Callable[[str], object] | None = None, seed: int = 0) -> Data:
        spec, choice = self.spec, self.choice
        if not self.function:
            if self.per_seed and spec.gaussian:
                spec = replace(
                    spec, gaussian=replace(spec.gaussian, seed=spec.gaussian.seed + seed)
                )
            return obtain(spec, say=say)
        if self.per_seed:
            choice = replace(choice, arguments=(*choice.arguments, ("seed", seed)))
        with threadpool_limits(1):  # The matrix's bits must not depend on the number of cores.
            parts = _named_parts(self.function.data(choice), spec.name)
        try:
            A, b = checked_system(parts.pop("A"), parts.pop("b", None))
        except (TypeError, ValueError) as error:
            raise UsageError(
                f"{spec.name} must give A or (A, b), or a mapping with them, but {error}"
            ) from None
        data = with_rhs(A, spec, say=say) if spec.rhs else Data(A, b)
        try:
            return data.having(**{"inequalities": spec.inequalities, **parts})
        except ValueError as error:
            raise UsageError(f"data set {spec.name}: {error}.") from None


def _named_parts(made: Any, name: str) -> dict[str, Any]:
    """What a data set's function has returned, as a mapping."""
    if isinstance(made, tuple) and len(made) == 2:
        return {"A": made[0], "b": made[1]}
    if not isinstance(made, Mapping) or hasattr(made, "shape"):  # SciPy's DOK array is a mapping.
        return {"A": made}
    for key in made.keys() - set(_KEYS):
        raise UsageError(f"data set {name}: {unknown('key', str(key), _KEYS)}")
    if "A" not in made:
        raise UsageError(f"data set {name} gives a mapping without the key 'A'.")
    return dict(made)


@dataclass(frozen=True)
class Family:
    spec: DatasetSpec
    function: Plugin | None = None
    axes: Values = field(default_factory=dict)
    per_seed: bool = False

    @property
    def axes_from_grid(self) -> set[str]:
        return self.axes.keys() - (self.function.arguments if self.function else ())

    def count(self) -> int:
        return size(self.axes)

    def members(self) -> Iterator[Member]:
        for choice in choices(self.spec.name, self.axes):
            given = ", ".join(f"{name}={_spelled(value)}" for name, value in choice.arguments)
            spec = replace(self.spec, name=f"{choice.name}({given})" if given else choice.name)
            if spec.gaussian:
                spec.gaussian = replace(spec.gaussian, **dict(choice.arguments))  # type: ignore[arg-type]
                if fault := fault_of(spec.gaussian):
                    raise UsageError(f"data set {spec.name}: {fault}.")
            per_seed = self.per_seed or bool(spec.gaussian and spec.gaussian.per_seed)
            yield Member(spec, choice, self.function, per_seed)


def _spelled(value: Value) -> str:
    """A value as short text for a data set's name. Different values never share a text."""
    if isinstance(value, float) and float(short := f"{value:g}") == value:
        return short.replace("e+0", "e").replace("e+", "e")
    return str(value)


def data_functions(config: Config, library: Library) -> dict[str, Plugin]:
    """The user's functions that make data sets, by name."""
    return read_plugins("datasets", config.datasets, library, config.grids)


def families(
    parts: Iterable[Axes], functions: Mapping[str, Plugin], config: Config, library: Library
) -> list[list[Family]]:
    """The families of matrices in each part. `functions` are the sweep's `data_functions`."""
    parts = list(parts)
    entries = [entry for part in parts for entry in part.dataset or [] if entry not in functions]
    specs = {
        entry: with_options(spec, config)
        for entry, spec in resolve_datasets(entries, library).items()
    }
    if config.read and not any(spec.path for spec in specs.values()):
        raise UsageError(f"read.{min(config.read)} is for your own files, and the grid has none.")
    specs |= {name: DatasetSpec(name=name) for name in functions}
    for spec in specs.values():
        spec.inequalities = spec.inequalities or config.problem.inequalities
    return [
        [_family(entry, part, specs, functions) for entry in dict.fromkeys(part.dataset or [])]
        for part in parts
    ]


def _family(
    entry: str, part: Axes, specs: Mapping[str, DatasetSpec], functions: Mapping[str, Plugin]
) -> Family:
    spec = specs[entry]
    if function := functions.get(entry):
        return _of_function(spec, function, part)
    if spec.gaussian is None:
        return Family(spec)
    sizes = () if spec.gaussian.rows else _SIZES
    if not all(getattr(part, axis) for axis in sizes):
        raise UsageError(
            f"the data set {entry} needs grid.rows and grid.columns, or a size: {entry}_1000x50."
        )
    shaping = [axis.name for axis in axes_held_by(Holder.MATRIX) if axis.name not in _SIZES]
    given = {axis: getattr(part, axis) for axis in (*sizes, *shaping)}
    given[_PER_SEED] = ["true" if is_on else None for is_on in part.per_seed or []]
    return Family(spec, axes={axis: list(dict.fromkeys(v)) for axis, v in given.items() if v})


def _of_function(spec: DatasetSpec, function: Plugin, part: Axes) -> Family:
    axes = function.axes_with(part.arguments)
    if _PER_SEED not in axes or _PER_SEED in function.parameters():
        return Family(spec, function, axes)
    if (written := axes.pop(_PER_SEED)) not in (["true"], ["false"]):
        raise UsageError(f"datasets.{spec.name}.per_seed must be true or false.")
    if written == ["true"] and "seed" in axes:
        raise UsageError(f"datasets.{spec.name} has per_seed, which sets its seed. Leave seed out.")
    return Family(spec, function, axes, per_seed=written == ["true"])
