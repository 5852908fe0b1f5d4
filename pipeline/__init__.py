"""Sweeps from configuration to report. Start with `run`, or with `sketchsolve --help`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from pipeline._siblings import hide_sparse_folder as _hide_sparse_folder
from pipeline._siblings import prefer_siblings as _prefer_siblings

if TYPE_CHECKING:
    from pipeline._python import run
    from pipeline._report.pieces import plot, table

__all__ = ["plot", "run", "table"]

_prefer_siblings()
_hide_sparse_folder()


def __getattr__(name: str) -> Any:
    # Loaded on first use: `--help` and workers should not wait for Numba, xarray and Matplotlib.
    if name in __all__:
        home = "pipeline._python" if name == "run" else "pipeline._report.pieces"
        return getattr(_import_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
