"""The matrices of a part. One entry of `dataset` can be a family, with axes of its own."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from threadpoolctl import threadpool_limits

from pipeline._config.choice import Choice, Value
from pipeline._config.datasets import resolve_datasets, with_options
from pipeline._config.library import Library
from pipeline._config.schema import Axes, Config
from pipeline._errors import UsageError
from pipeline._grid.expand import Values, choices, size
from pipeline._grid.setting import is_reserved
from pipeline._plugins.plugin import Plugin, read_plugins
from solvers._inspection import checked_system
from storage._datasets import SHAPING, Data, DatasetSpec, fault_of, obtain, with_rhs


@dataclass(frozen=True)
class Member:
    """One matrix. `choice` is its family's name, with the values of that family's axes."""

    spec: DatasetSpec
    choice: Choice
    function: Plugin | None = None

    def parameters(self) -> dict[str, Value]:
        """Its coordinates in the store."""
        return {
            f"dataset_{name}"
            if is_reserved(name) or name in ("implementation", "damp")
            else name: value
            for name, value in self.choice.arguments
        }

    def source(self) -> str:
        return self.function.target if self.function else self.spec.source()

    def obtain(self, say: Callable[[str], object] | None = None) -> Data:
        if not self.function:
            return obtain(self.spec, say=say)
        with threadpool_limits(1):  # Its bits must not depend on the number of cores.
            made = self.function.data(self.choice)
        A, b = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
        try:
            A, b = checked_system(A, b)
        except (TypeError, ValueError) as error:
            raise UsageError(f"{self.spec.name} must give A or (A, b), but {error}") from None
        return with_rhs(A, self.spec, say=say) if self.spec.rhs else Data(A, b)


@dataclass(frozen=True)
class Family:
    spec: DatasetSpec
    function: Plugin | None = None
    axes: Values = field(default_factory=dict)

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
            yield Member(spec, choice, self.function)


def _spelled(value: Value) -> str:
    """Short, but never the same for two values."""
    if isinstance(value, float) and float(short := f"{value:g}") == value:
        return short.replace("e+0", "e").replace("e+", "e")
    return str(value)


def families(parts: Iterable[Axes], config: Config, library: Library) -> list[list[Family]]:
    """Those of each part."""
    parts, functions = list(parts), read_plugins("datasets", config.datasets, library)
    entries = [entry for part in parts for entry in part.dataset or [] if entry not in functions]
    specs = {
        entry: with_options(spec, config)
        for entry, spec in resolve_datasets(entries, library).items()
    }
    if config.read and not any(spec.path for spec in specs.values()):
        raise UsageError(f"read.{min(config.read)} is for your own files, and the grid has none.")
    return [
        [_family(entry, part, specs, functions) for entry in dict.fromkeys(part.dataset or [])]
        for part in parts
    ]


def _family(
    entry: str, part: Axes, specs: Mapping[str, DatasetSpec], functions: Mapping[str, Plugin]
) -> Family:
    if function := functions.get(entry):
        return Family(DatasetSpec(name=entry), function, function.axes())
    spec = specs[entry]
    if spec.gaussian is None:
        return Family(spec)
    sizes = () if spec.gaussian.rows else ("rows", "columns")
    if not all(getattr(part, axis) for axis in sizes):
        raise UsageError(
            f"the data set {entry} needs grid.rows and grid.columns, or a size: {entry}_1000x50."
        )
    given = {axis: getattr(part, axis) for axis in (*sizes, *SHAPING)}
    return Family(spec, axes={axis: list(dict.fromkeys(v)) for axis, v in given.items() if v})
