"""What the binary formats share: choosing among named arrays, and checking the chosen one."""

import importlib
import math
import shlex
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from storage._formats.source import FormatError, Source, TooLarge, quote


def optional(module: str, kind: str, source: Source) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        command = shlex.join([sys.executable, "-m", "pip", "install", package])
        raise source.error(f"{kind} needs the extra sketchsolve[formats], or: {command}") from None


def choose(shapes: Mapping[str, tuple[int, ...]], source: Source) -> str:
    """The numeric variable that is named, or has the usual name, or is the only candidate."""
    if (name := source.options.variable) is None:
        name = _likeliest(shapes, source)
    elif (name := name.removeprefix("/")) not in shapes:
        listed = ", ".join(map(quote, list(shapes)[:12])) or "none"
        raise source.error(f"it has no numeric variable {quote(name)}; it has {listed}")
    if len(shapes) > 1:
        source.notes.append(f"from its {quote(name)}")
    return name


def _likeliest(shapes: Mapping[str, tuple[int, ...]], source: Source) -> str:
    usual = ("Problem.b", "b") if source.vector else ("Problem.A", "A")
    for name in usual:
        if name in shapes:
            return name
    if source.vector and "Problem.A" in shapes:  # Its other numbers describe the matrix.
        raise source.error("it is a SuiteSparse problem without a right-hand side Problem.b")
    long_axes = {name: sum(size > 1 for size in shape) for name, shape in shapes.items()}
    # A single number beside a matrix is a size or a parameter, and no right-hand side.
    of_vector = (1,) if any(long_axes.values()) else (0,)
    for wanted in of_vector if source.vector else (2, 1, 0):
        candidates = [name for name in shapes if min(long_axes[name], 2) == wanted]
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise source.error(
                f"it could be any of {', '.join(map(quote, candidates[:8]))}; "
                f"choose one, as in {source.option('variable', candidates[0])}"
            )
    raise source.error(f"it holds no numeric {'vector' if source.vector else 'matrix'}")


def check_dense(shape: tuple[int, ...], source: Source) -> None:
    if len(shape) != 2 and not (source.vector and len(shape) < 2):
        raise source.error(f"the array has shape {shape}, but a matrix has two dimensions")
    source.allow(8 * math.prod(shape), f"an array of shape {shape}")


def check_compressed(indptr: np.ndarray, indices: np.ndarray, size: int, source: Source) -> None:
    """Check a sparse matrix's index arrays. SciPy trusts them, and would read out of bounds."""
    if indptr.dtype.kind not in "iu" or indices.dtype.kind not in "iu":
        raise source.error("the indices of the sparse matrix are not integers")
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any() or indptr[-1] > len(indices):
        raise source.error("the pointers of the sparse matrix are damaged")
    used = indices[: indptr[-1]]
    if ((used < 0) | (used >= size)).any():
        raise source.error("an index of the sparse matrix lies outside its shape")


@contextmanager
def reporting_damage(kind: str, source: Source) -> Iterator[None]:
    """Turn a library's exception into a `FormatError` that names the file as damaged.

    Libraries meet damaged bytes with exceptions of every type, and none names the file.
    """
    try:
        yield
    except (FormatError, TooLarge, MemoryError):
        raise
    except Exception as error:
        detail = textwrap.shorten(str(error), 100, placeholder="…") or type(error).__name__
        raise source.error(f"the {kind} file is damaged or cut short ({detail})") from None
