"""Vectors such as the final x, whose lengths differ from run to run, as arrays of fixed widths."""

from collections.abc import Mapping

import numpy as np

_IMAGINARY = ".imag"


def split(vectors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The real rows that stand for one run's vectors, by the names of their arrays."""
    rows = {}
    for name, vector in vectors.items():
        rows[f"{name}.{vector.size}"] = vector.real
        if np.iscomplexobj(vector):
            rows[f"{name}.{vector.size}{_IMAGINARY}"] = vector.imag
    return rows


def of_row(arrays: Mapping[str, np.ndarray], row: int) -> dict[str, np.ndarray]:
    """The vectors of one run, as `split` was given them."""
    vectors = {}
    for name, array in arrays.items():
        if not name.endswith(_IMAGINARY) and not np.isnan(vector := array[row]).all():
            imaginary = arrays.get(name + _IMAGINARY)
            if imaginary is not None and not np.isnan(imaginary[row]).all():
                vector = vector + 1j * imaginary[row]
            vectors[name.partition(".")[0]] = vector
    return vectors


def padded(arrays: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    """For each kind of vector, an array with a row for each run in `rows`, padded with NaN."""
    found = [of_row(arrays, row) for row in rows] if arrays else []
    width = max((vector.size for own in found for vector in own.values()), default=0)
    tables = {}
    for name in sorted({name for own in found for name in own}):
        present = {place: own[name] for place, own in enumerate(found) if name in own}
        kind = np.result_type(*{vector.dtype for vector in present.values()})
        tables[name] = np.full((len(rows), width), np.nan, kind)
        for place, vector in present.items():
            tables[name][place, : vector.size] = vector
    return tables
