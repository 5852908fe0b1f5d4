"""Randomized linear solvers and experiments with them. Start with `solve`, `fit` or `run`.

This module offers the public names of the packages `solvers`, `pipeline` and `storage`, and loads
each package when one of its names is first used.
"""

from typing import TYPE_CHECKING, Any

from sketchsolve._loading import public as _public

if TYPE_CHECKING:
    from pipeline import *  # noqa: F403
    from solvers import *  # noqa: F403
    from solvers import estimators, registry, theory  # noqa: F401
    from storage import *  # noqa: F403
    from storage import problems  # noqa: F401

_NAMES = {
    "pipeline": "plot run table",
    "solvers": "AdaptiveGreedy BaiWu Candidates Capped Conjugate Custom Cyclic Fit Greedy Kernel "
    "MaxDistance Progress Quantile Result RowNorm Shuffled Sketches Solver Status Trace Uniform "
    "Weighted differences fit solve",
    "storage": "ReadWarning cube load read_matrix read_vector",
}
_HOMES = {name: package for package, names in _NAMES.items() for name in names.split()}
_MODULES = {
    "estimators": "solvers",
    "registry": "solvers",
    "theory": "solvers",
    "problems": "storage",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("sketchsolve")
    if name not in _HOMES and name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found = _public((_HOMES | _MODULES)[name], name)
    return found


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
