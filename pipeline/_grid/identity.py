"""A run's identity: a hash of all that decides its result, never of its place in the grid."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline._config.choice import Choice, Value
from pipeline._config.schema import Config
from pipeline._grid.catalogue import Catalogue
from pipeline._grid.design import Design
from pipeline._grid.matrices import Member
from pipeline._grid.setting import Setting
from pipeline._plugins.plugin import Plugin, parameters_of
from solvers._inspection import numbers_of
from storage._datasets import Data, figures
from storage._store import ALONE_KEY, ARGUMENT_FILE, NO_FILE, WORK_KEY, revision_key


def run_id(parameters: dict[str, Value], versions: dict[str, str]) -> str:
    # As floats, and without a signed zero, so that 0, 0.0 and -0.0 name the same run.
    values = {key: v if isinstance(v, str) else v + 0.0 for key, v in parameters.items()}
    # How costs are counted changes no iterate, so it is no reason to compute old runs again.
    decisive = {key: value for key, value in versions.items() if key not in (WORK_KEY, ALONE_KEY)}
    return hashlib.sha256(json.dumps([values, decisive], sort_keys=True).encode()).hexdigest()[:20]


def data_versions(dataset: str, content_hash: str, seed: int | None) -> dict[str, str]:
    """The versions that stand for a data set's content or, with a `seed`, for that of one draw."""
    if seed is None:
        return {f"dataset:{dataset}": content_hash}
    return {f"dataset:{dataset}": "per seed", f"draw:{seed}:{dataset}": content_hash}


def data_likeness(member: Member, data: Data, seed: int, design: Design) -> dict[str, Any] | None:
    """The store's record of where generated data came from, and of what it is up to rounding.

    It is None for the data of a file, whose bits are the same on every machine.
    """
    if member.function:
        files = _file_versions(member.function, member.choice)
        code = design.code[f"datasets.{member.function.name}"].origin
        maker: Any = code and (code, member.choice.arguments, files)
    else:
        maker = member.spec.gaussian and member.spec.source()
    if not maker:
        return None
    parts = {
        "A": numbers_of(data.matrix),
        **({} if data.rhs is None else {"b": data.rhs}),
        **data.extras,
    }
    kinds = [(name, part.shape, isinstance(part, np.ndarray)) for name, part in parts.items()]
    origin = json.dumps([maker, member.per_seed and seed, kinds])
    origins = [hashlib.sha256(origin.encode()).hexdigest()[:16]]
    return {"origins": origins, "figures": figures(*parts.values())}


def versions_of(
    setting: Setting,
    dataset: str,
    hashes: Mapping[str, str],
    file_hashes: Mapping[str, str],
    config: Config,
    catalogue: Catalogue,
) -> dict[str, str]:
    """All that decides a run's result beside its parameters. `hashes` are from `data_versions`."""
    solver = config.solver
    versions = {
        "solver": f"rtol={solver.rtol} atol={solver.atol} time_limit={solver.time_limit}",
        "x0": str(config.problem.x0),
        "trace": " ".join(key for key, is_on in vars(config.trace).items() if is_on),
        **hashes,
        WORK_KEY: "without checks",
        f"maxiter:{dataset}": str(solver.budget(dataset)),
    }
    if not config.times_whole_calls:
        versions[ALONE_KEY] = "yes"
    for key in ("cutoff", "error_tol", "epochs", "gtol"):
        if (value := getattr(solver, key)) is not None:
            versions["solver"] += f" {key}={value}"
    for key in ("stop_below", "stop_above"):
        if limits := getattr(solver, key):
            versions["solver"] += f" {key}={sorted(limits.items())}"
    for name, metric in catalogue.metrics.items():
        own = isinstance(metric, Plugin) and f"{_code_of(metric)} {metric.axes()}"
        versions["trace"] += f" {name}={own or metric}"
        versions |= _file_versions(metric, None) if isinstance(metric, Plugin) else {}
    if (revision := catalogue.revision(setting.method.name)) > 1:  # Revision 1 enters no run_id.
        versions[revision_key(setting.method.name)] = str(revision)
    for kind, choice, plugins in (
        ("rule", setting.rule, catalogue.rules),
        ("method", setting.method, catalogue.solvers),
    ):
        if plugin := plugins.get(choice.name):
            versions[f"{kind}:{choice.name}"] = _code_of(plugin)
            versions |= _file_versions(plugin, choice)
    solver_plugin = catalogue.solvers.get(setting.method.name)
    if solver_plugin and "seed" in parameters_of(solver_plugin.solver(setting.method)):
        versions[f"method:{solver_plugin.name}"] += " with a seed of its own"
    for file in (setting.G, dict(setting.rule.arguments).get("weights")):
        if isinstance(file, str) and file in file_hashes:
            versions[f"file:{file}"] = file_hashes[file]
    return versions


def _file_versions(plugin: Plugin, choice: Choice | None) -> dict[str, str]:
    files = plugin.files_of(choice).items()
    return {ARGUMENT_FILE + name: file.sha256 if file else NO_FILE for name, file in files}


def _code_of(plugin: Plugin) -> str:
    return f"{plugin.target} {plugin.source.digest}" + f" {plugin.epoch}" * bool(plugin.epoch)
