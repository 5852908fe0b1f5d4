"""The settings of each data set: what a configuration asks for, before any matrix is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline._config.compose import check_arguments
from pipeline._config.datasets import existing_file, looks_like_a_file
from pipeline._config.library import Library
from pipeline._config.schema import Axes, Config
from pipeline._errors import UsageError, unknown
from pipeline._grid.axis_files import axis_source, read_axis_file
from pipeline._grid.catalogue import Catalogue, read_catalogue
from pipeline._grid.expand import Expansion
from pipeline._grid.labels import label_entry
from pipeline._grid.matrices import Member, data_functions, families
from pipeline._grid.parts import narrow
from pipeline._grid.setting import METRICS, Setting
from pipeline._grid.suitability import conflict
from pipeline._plugins.plugin import Plugin
from pipeline._plugins.saved import SavedCode, saved_code
from storage._formats import Source

_LATER_NAMES = set(METRICS) - {"B", "identity", "jacobi"}


@dataclass(frozen=True)
class Design:
    datasets: dict[str, Member]
    settings: dict[str, list[Setting]]
    catalogue: Catalogue
    # The files that the axes weights and G name, keyed by those names.
    weights: dict[str, Any]
    G_files: dict[str, Source]
    notes: list[str]
    labels: list[dict[str, Any]]
    entries: list[str]
    """The values of the axis dataset that are not the user's functions."""
    plugins: dict[str, Plugin]
    """All of the user's functions, by keys such as "solvers.mine"."""
    code: dict[str, SavedCode]
    """The source of each of them."""

    def layout(self) -> dict[str, Any]:
        """What the report needs: the user's order and labels, and which own rules are compiled."""
        rules = {setting.rule for settings in self.settings.values() for setting in settings}
        own = [rule for rule in rules if rule.name in self.catalogue.rules]
        compiled = sorted({rule.name for rule in own if self.catalogue.is_compiled(rule)})
        return {"datasets": list(self.datasets), "labels": self.labels, "compiled_rules": compiled}


def design(config: Config, library: Library, *, checks_keys: bool = True) -> Design:
    """Expand the configuration. With `checks_keys`, an axis that nothing takes is refused."""
    narrowed = narrow(config.grid, config.parts)
    parts = [_with_G_files(part, library) for part in narrowed.values()]
    functions = data_functions(config, library)
    matrices = families(parts, functions, config, library)
    catalogue = read_catalogue(config, library)
    plugins = catalogue.plugins | {f"datasets.{name}": one for name, one in functions.items()}
    largest = config.largest_saved_file
    code = {key: saved_code(key, one, library, largest) for key, one in plugins.items()}
    if checks_keys and any(grid.arguments for grid in config.grids):
        takers = *catalogue.rules.values(), *catalogue.solvers.values(), *functions.values()
        check_arguments(config, library, {name for one in takers for name in one.parameters()})
    expansions = [Expansion(part, catalogue) for part in parts]
    count = len(config.grid.seed_values) * sum(
        expansion.count() * sum(family.count() for family in own)
        for expansion, own in zip(expansions, matrices, strict=True)
    )
    if count > config.grid.limit:
        raise UsageError(
            f"the grid has up to {count:,} runs, over the limit of {config.grid.limit:,}. "
            f"Shrink it, or raise the limit with grid.limit={count}."
        )
    weights = {
        name: read_axis_file(
            axis_source(existing_file(name, "file of weights", library), "weights", config)
        )
        for name in {name for part in parts for name in part.weights or []}
    }
    G_names = {name for part in parts for name in part.G or []}.difference(METRICS)
    G_files = {name: axis_source(_G_file(name, library), "G", config) for name in G_names}
    datasets: dict[str, Member] = {}
    settings: dict[str, dict[Setting, None]] = {}
    left_out, labels = [], []
    for (name, part), expansion, own in zip(narrowed.items(), expansions, matrices, strict=True):
        kept = []
        for setting in expansion.settings():
            if reason := conflict(setting, catalogue, weights):
                left_out.append(f"Left out: {setting.method.name} {reason}.")
            else:
                kept.append(setting)
        for member in (member for family in own for member in family.members()):
            datasets[member.spec.name] = member
            settings.setdefault(member.spec.name, {}).update(dict.fromkeys(kept))
        expansion.used.update(axis for family in own for axis in family.axes_from_grid)
        if part.label:
            labels.append(label_entry(config.parts[name], part, kept))
    for name in {*(config.solver.maxiter_for or {})} - {*settings, *library.names("dataset")}:
        left_out.append(f"solver.maxiter_for.{name} names no data set.")
    _check_metric_names(catalogue, datasets, settings)
    return Design(
        datasets,
        {name: list(unique) for name, unique in settings.items()},
        catalogue,
        weights,
        G_files,
        [*_unused(config, expansions), *dict.fromkeys(left_out)],
        labels,
        sorted({entry for part in parts for entry in part.dataset or []} - functions.keys()),
        plugins,
        code,
    )


def _check_metric_names(
    catalogue: Catalogue, datasets: Mapping[str, Member], settings: Mapping[str, Iterable[Setting]]
) -> None:
    """Refuse a metric named like a parameter or another metric, as the store ignores case."""
    if not catalogue.metrics:
        return
    distinct = {setting for own in settings.values() for setting in own}
    taken = {name.lower() for one in (*datasets.values(), *distinct) for name in one.parameters()}  # type: ignore[attr-defined]
    for name in catalogue.metrics:
        if name.lower() in taken:
            raise UsageError(f"the metric {name} has the name of a parameter or another metric.")
        taken.add(name.lower())


def _unused(config: Config, expansions: list[Expansion]) -> list[str]:
    used = set().union(*(expansion.used for expansion in expansions))
    notes = [
        f"grid.{axis} has no effect: none of the chosen methods, rules and data sets takes it."
        for axis in config.grid.axes
        if axis not in used
    ]
    notes += [
        f"parts.{name}.{axis} has no effect: none of its methods, rules and data sets takes it."
        for name, part in config.parts.items()
        for axis in part.arguments
        if axis not in used
    ]
    notes += [
        f"{section}.{name} keeps its own {axis}, whatever the grid says."
        for section in ("rules", "solvers", "datasets")
        for name, entry in getattr(config, section).items()
        for axis in entry
        if any(axis in grid.arguments for grid in config.grids)
    ]
    notes += [
        f"{name} has no epochs: its entry needs a line such as `_epoch_: rows`."
        for name, solver in expansions[0].catalogue.solvers.items()
        if not solver.epoch and "epochs" in expansions[0].catalogue.metrics.values()
    ]
    for section, axis in (("rules", "rule"), ("solvers", "method"), ("datasets", "dataset")):
        listed = {name for each in expansions for name in getattr(each.part, axis) or []}
        notes += [
            f"{section}.{name} does not run: it is not in grid.{axis}."
            for name in getattr(config, section)
            if name not in listed
        ]
    return notes


def _with_G_files(part: Axes, library: Library) -> Axes:
    """Turn a value of G into a path if the user has a file with the name of a newer built-in G.

    The file may have had that name before we did, so it takes precedence.
    """
    hidden = {G for G in part.G or [] if G in _LATER_NAMES and library.locate(G).is_file()}
    return part.having("G", [f"./{G}" if G in hidden else G for G in part.G]) if part.G else part


def _G_file(name: str, library: Library) -> Path:
    if not library.locate(name).exists() and not looks_like_a_file(name):
        raise UsageError(f"{unknown('G', name, METRICS)} A matrix file will do too.")
    return existing_file(name, "G", library)
