"""A run's identity: a hash of all that decides its result, never of its place in the grid."""

import hashlib
import json
from collections.abc import Mapping

from pipeline._config.choice import Value
from pipeline._config.schema import Config
from pipeline._grid.catalogue import Catalogue
from pipeline._grid.setting import Setting
from storage._store import revision_key


def run_id(parameters: dict[str, Value], versions: dict[str, str]) -> str:
    # As floats, and without a signed zero, so that 0, 0.0 and -0.0 name the same run.
    values = {key: v if isinstance(v, str) else v + 0.0 for key, v in parameters.items()}
    return hashlib.sha256(json.dumps([values, versions], sort_keys=True).encode()).hexdigest()[:20]


def versions_of(
    setting: Setting,
    dataset: str,
    matrix_hash: str,
    file_hashes: Mapping[str, str],
    config: Config,
    catalogue: Catalogue,
) -> dict[str, str]:
    """What a run rests on beside its parameters."""
    solver = config.solver
    versions = {
        "solver": f"rtol={solver.rtol} atol={solver.atol} time_limit={solver.time_limit}",
        "x0": str(config.problem.x0),
        "trace": " ".join(key for key, is_on in vars(config.trace).items() if is_on),
        f"dataset:{dataset}": matrix_hash,
        f"maxiter:{dataset}": str(solver.budget(dataset)),
    }
    if solver.cutoff is not None:
        versions["solver"] += f" cutoff={solver.cutoff}"
    if solver.error_tol is not None:
        versions["solver"] += f" error_tol={solver.error_tol}"
    if (revision := catalogue.revision(setting.method.name)) > 1:  # The first is in no run_id.
        versions[revision_key(setting.method.name)] = str(revision)
    for kind, choice, plugins in (
        ("rule", setting.rule, catalogue.rules),
        ("method", setting.method, catalogue.solvers),
    ):
        if plugin := plugins.get(choice.name):
            versions[f"{kind}:{choice.name}"] = f"{plugin.target} {plugin.source.digest}"
    for file in (setting.G, dict(setting.rule.arguments).get("weights")):
        if isinstance(file, str) and file in file_hashes:
            versions[f"file:{file}"] = file_hashes[file]
    return versions
