"""Writing a solution to a file."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.io

_COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}


def write_vector(path: str | os.PathLike[str], x: np.ndarray) -> None:
    """Write `x` without loss, in the format that the suffix names, or else one value a line.

    An earlier file of that name stays whole until the new one is.
    """
    target = Path(path).expanduser()
    compress = _COMPRESSORS.get(target.suffix.lower())
    plain = target.with_suffix("") if compress else target
    data = _encode(np.asarray(x), plain.suffix.lower())
    data = compress(data) if compress else data
    if target.exists() and not target.is_file():  # A pipe or a device must not be replaced.
        target.write_bytes(data)
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _encode(x: np.ndarray, suffix: str) -> bytes:
    buffer = io.BytesIO()
    columns = x.reshape(len(x), -1)
    if suffix == ".npy":
        np.save(buffer, x)
    elif suffix == ".npz":
        np.savez(buffer, x=x)
    elif suffix == ".mat":
        scipy.io.savemat(buffer, {"x": columns})
    elif suffix == ".mtx":
        scipy.io.mmwrite(buffer, columns, symmetry="general")
    else:
        separator = "," if suffix == ".csv" else "\t"
        for row in columns.tolist():
            buffer.write(f"{separator.join(repr(value).strip('()') for value in row)}\n".encode())
    return buffer.getvalue()
