"""A data set in memory: the matrix, and whatever else it says of the problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from storage._datasets.spec import DatasetSpec
from storage._formats import FormatError, Matrix, Source, read


@dataclass(frozen=True)
class Data:
    matrix: Matrix
    rhs: np.ndarray | None
    names: tuple[str, ...] = ()
    """The names of the matrix's columns, if its file has any."""
    x_true: np.ndarray | None = None
    x0: np.ndarray | None = None
    inequalities: np.ndarray | None = None
    """A boolean for each row, or None if all rows are equations."""

    @property
    def extras(self) -> dict[str, np.ndarray]:
        """The vectors `x_true`, `x0` and `inequalities` by name, without any that is None."""
        vectors = {"x_true": self.x_true, "x0": self.x0, "inequalities": self.inequalities}
        return {name: vector for name, vector in vectors.items() if vector is not None}

    def having(self, x_true: Any = None, x0: Any = None, inequalities: Any = None) -> "Data":
        """A copy with the given vectors set. Raises `ValueError` if one does not fit the matrix."""
        (m, n), data = self.matrix.shape, self
        if x_true is not None:
            data = replace(data, x_true=_vector("x_true", x_true, n, "columns"))
        if x0 is not None:
            data = replace(data, x0=_vector("x0", x0, n, "columns", may_be_one=True))
        if inequalities is not None:
            mask = _vector("inequalities", inequalities, m, "rows", may_be_one=True)
            if not np.isin(mask, (0, 1)).all():
                raise ValueError("inequalities must be true or false, for all rows or for each")
            data = replace(data, inequalities=mask == 1 if mask.any() else None)
        return data


def _vector(name: str, value: Any, length: int, of: str, *, may_be_one: bool = False) -> np.ndarray:
    """Check and flatten `value`. Any shape will do, since a true x is often an image."""
    array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype.name} values")
    if may_be_one and array.ndim == 0:
        array = np.full(length, array)
    if array.size != length:
        raise ValueError(f"{name} has {array.size:,} values, and the matrix has {length:,} {of}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return array.astype(complex if array.dtype.kind == "c" else float).ravel()


def stated(
    data: Data, spec: DatasetSpec, limit: int | None, say: Callable[[str], object] | None
) -> Data:
    """Add to `data` what `spec` says of the true x, the start, inequalities and class labels."""

    def content(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        try:
            vector = read(source := Source.named(value, limit, vector=True))
        except FormatError:  # The file may hold an image instead of a vector.
            vector = read(source := Source.named(value, limit))
        for doubt in source.doubts if say else ():
            say(f"warning: {doubt.message}.")  # type: ignore[misc]
        return vector

    parts = [content(value) for value in (spec.x_true, spec.x0, spec.inequalities or None)]
    try:
        return (_separation(data) if spec.labels else data).having(*parts)
    except ValueError as error:
        raise ValueError(f"data set {spec.name}: {error}.") from None


def _separation(data: Data) -> Data:
    """The inequalities −yᵢ(aᵢᵀw + c) ≤ −1 for x = (w, c), where yᵢ is 1 for the larger label."""
    if data.rhs is None or (classes := np.unique(data.rhs)).size != 2:
        found = "none" if data.rhs is None else f"{classes.size:,} values"
        raise ValueError(f"labels needs a right-hand side with two values, and there are {found}")
    A, signs = data.matrix, np.where(data.rhs == classes[1], -1.0, 1.0)[:, None]
    if sparse.issparse(A):
        rows = sparse.csr_array(sparse.hstack([sparse.csr_array(A).multiply(signs), signs]))
    else:
        rows = np.hstack([signs * A, signs])
    names = (*data.names, "offset") if data.names else ()
    return Data(rows, -np.ones(len(signs)), names).having(inequalities=True)
