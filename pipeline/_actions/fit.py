"""The call of `solvers.fit` that action=solve makes for damp=auto, weights or a penalty."""

from typing import Any

from pipeline._config.datasets import existing_file
from pipeline._config.library import Library
from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._grid.setting import Setting
from solvers import differences
from storage import read_matrix, read_vector

_OF_SOLVE_ALONE = "atol", "gtol", "sweeps"


def fit_arguments(config: Config, setting: Setting, library: Library) -> dict[str, Any]:
    """The keywords of `fit` that `solve` does not have in the same form."""
    asked = config.fit
    arguments = {
        "damp": None if config.damp == "auto" else setting.damp or 0.0,
        "noise": asked.noise,
        "bounds": setting.bounds,
    }
    if asked.weights:
        arguments["weights"] = read_vector(existing_file(asked.weights, "weights file", library))
    if asked.differences:
        arguments["penalty"] = differences(asked.differences)
    if asked.penalty:
        L = read_matrix(existing_file(asked.penalty, "penalty file", library))
        arguments["penalty"] = L @ [1.0] if L.shape[1] == 1 else L
    return arguments


def check_keys(config: Config) -> None:
    """Refuse the keys that a fit would ignore."""
    allowed = {"lower", "upper", "seeds", "limit", *["damp"] * (config.damp != "auto")}
    keys = [
        f"grid.{axis}"
        for axis, values in vars(config.grid).items()
        if values and axis not in allowed
    ]
    keys += [f"solver.{name}" for name in _OF_SOLVE_ALONE if getattr(config.solver, name)]
    if keys:
        raise UsageError(
            f"{keys[0]} does not go with damp=auto or the keys under fit. Leave it out."
        )
    if config.fit.noise is not None and config.damp != "auto":
        raise UsageError("fit.noise chooses the damping, so it needs damp=auto.")
    if (
        (config.fit.penalty or config.fit.differences)
        and config.damp is None
        and not config.grid.damp
    ):
        raise UsageError("A penalty has no effect without damping. Add damp=auto, or a number.")
