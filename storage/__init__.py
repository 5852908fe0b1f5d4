"""Everything on disk: reading matrix and vector files, and loading the results of sweeps."""

from typing import TYPE_CHECKING, Any

from storage._formats import ReadWarning, read_matrix, read_vector

if TYPE_CHECKING:
    from storage._store import cube, load

__all__ = ["ReadWarning", "cube", "load", "read_matrix", "read_vector"]


def __getattr__(name: str) -> Any:
    # The store imports xarray and zarr, which someone who only reads a matrix should not wait for.
    if name in __all__:
        from storage import _store

        return getattr(_store, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
