"""A checked real matrix, with the few facts and products that the methods ask of it."""

import math
import mmap
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from solvers._checks import not_finite, numeric_array
from solvers._costs import SPARSE_ENTRY_COST
from solvers._kernels import passes, products, symmetric
from solvers._kernels.lanes import aligned_zeros
from solvers._kernels.rows import Dense, Sparse
from solvers._problem.graph import Graph
from solvers._problem.norms import norm, reciprocal
from solvers._problem.residuals import Residuals
from solvers._types import EPSILON, Array2D, Floats, Indices

SQUARE_RANGE = 1e-280, 1e280
_LARGE = 2**20


def is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def two_dimensional(name: str, value: Any) -> Array2D:
    """`value` as a non-empty array or canonical CSR array, sharing its memory where possible."""
    array: Array2D = value if sp.issparse(value) else numeric_array(name, value)
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(
            f"{name} has shape {array.shape}: pass a matrix with at least one row and one column"
        )
    if not sp.issparse(array):
        return array
    # Converting the entries comes first: duplicates of a small integer type could overflow.
    kind = np.complex128 if array.dtype.kind == "c" else np.float64
    if array.dtype != kind:
        array = array.tocoo(copy=True)
        array.data = array.data.astype(kind)
    try:
        array = sp.csr_array(array)  # This checks the lengths of its three arrays.
        if not _has_valid_indices(array):  # The kernels do not check them.
            array.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from error
    if not array.has_canonical_format:
        array = array.copy()
        array.sum_duplicates()
    return array


def _has_valid_indices(array: Array2D) -> bool:
    starts, columns = array.indptr, array.indices.view(f"u{array.indices.itemsize}")
    return columns.max(initial=0) < array.shape[1] and not (starts[1:] < starts[:-1]).any()


def _is_readable(array: NDArray[Any]) -> bool:
    """Whether the kernels can read the rows of this dense array as they are."""
    return array.flags.c_contiguous and array.dtype.isnative and array.dtype.char in "bBhHiIlLqQfd"


def _read_only(array: NDArray[Any], kind: Any = None) -> NDArray[Any]:
    """A read-only view. Kernels get only such views, so that no kernel is compiled twice."""
    view = np.ascontiguousarray(array).view(kind or array.dtype)
    view.flags.writeable = False
    return view


def kernel_rows(array: Array2D) -> Dense | Sparse:
    if not sp.issparse(array):
        return Dense(_read_only(array).reshape(-1), array.shape[1])
    columns, starts = (_read_only(i, f"u{i.itemsize}") for i in (array.indices, array.indptr))
    return Sparse(_read_only(array.data), columns, starts)


class Matrix:
    """A matrix in memory. Its entries are checked by the first pass that reads them all.

    The other kinds of matrix offer less: an operator only products, a Dask array only sums over its
    rows. Only this kind has an `array`, and a damped form reaches it through `base`.
    """

    damp = 0.0
    epsilon = EPSILON
    """The relative rounding error of a product with the matrix."""
    stated_epsilon = EPSILON
    """That error as the matrix's dtype promises it."""
    is_operator = is_chunked = is_kernel = False
    has_adjoint = True
    """Whether the matrix offers products with its transpose."""

    def __init__(
        self,
        array: Array2D,
        name: str = "A",
        complex_form: Array2D = None,
        memory: float = math.inf,
    ) -> None:
        """Other types become float64, unless the array is mapped or the copy exceeds `memory`."""
        self.name = name
        self.complex_form = complex_form
        """The complex matrix that this one stands for, which is cheaper to factor."""
        self.sparse: bool = sp.issparse(array)
        is_readable = not self.sparse and _is_readable(array)
        if is_mapped(array) and not is_readable:
            self._refuse_to_copy(array)
        is_too_large = is_readable and array.dtype != float and 8 * array.size > memory
        self.on_disk = is_mapped(array) or is_too_large
        """Whether the entries are read where they are, as those of a memory map, and not copied."""
        if not (self.on_disk or self.sparse):
            array = np.ascontiguousarray(array, dtype=np.float64)
        self.array = array
        self.shape: tuple[int, int] = array.shape
        self.rows: Any = kernel_rows(array)
        self.size: int = array.size
        """The number of stored entries."""
        self.pass_cost: int = SPARSE_ENTRY_COST * array.nnz if self.sparse else array.size
        self.row_cost = self.pass_cost / self.shape[0]

    @property
    def base(self) -> "Matrix":
        """The caller's matrix, of which this one may be a damped form."""
        return self

    def dense(self) -> Floats:
        return to_dense(self.array)

    def with_entries(self) -> "Matrix":
        """The same matrix, in a form whose entries can be read."""
        return self

    def gather(self, chosen: Indices, out: Floats) -> None:
        """Write the chosen rows into `out`, which is zero."""
        passes.gather(self.rows, chosen, out)

    def principal(self, chosen: Indices) -> Floats:
        """The dense square block of these rows and the same columns."""
        return to_dense(self.array[np.ix_(chosen, chosen)])

    def as_sparse(self) -> Array2D:
        return sp.csr_array(self.array)

    def unknowns(self, X: Floats) -> Floats:
        """The starting values of all unknowns. A damped form may have more unknowns than x."""
        return X

    def own_residuals(self, residuals: Residuals, unknowns: Floats) -> Residuals:
        """The residuals of this matrix's own equations, from the residuals of the objective."""
        return residuals

    def misfit(self, unknowns: Floats, residual: Floats) -> Floats:
        """The caller's Ax − b, from the residual of this matrix's own equations."""
        return residual

    def residuals(self, X: Floats, B: Floats) -> Residuals:
        if not X.any():
            return Residuals(self, -B)
        image = self.times(X[:, 0].copy())[:, None] if X.shape[1] == 1 else self.times(X)
        image -= B
        return Residuals(self, image)

    def transposed(self) -> "Matrix":
        return Matrix(two_dimensional("Aᵀ", self.array.T), "Aᵀ")

    def raise_failure(self) -> None:
        """Raise what went wrong in a product that a kernel asked for."""

    def _refuse_to_copy(self, array: Array2D) -> None:
        raise ValueError(
            f"{self.name} is a memory map of type {array.dtype.str} and strides {array.strides}, "
            "which cannot be read by rows without a copy: save it in C order as native float64, "
            f"float32 or integers, or load it with numpy.array({self.name})"
        )

    def times(self, vector: Floats) -> Floats:
        """A times a vector, or times the columns of a matrix."""
        if self.array.dtype == np.float64:
            return self.array @ vector
        return self._by_kernel(passes.product, vector, self.shape[0])

    def transposed_times(self, vector: Floats) -> Floats:
        if self.array.dtype == np.float64 and not (self.sparse and vector.ndim == 1):
            return self.array.T @ vector
        return self._by_kernel(passes.transposed_product, vector, self.shape[1])

    def normal_times(self, vector: Floats) -> Floats:
        return self.transposed_times(self.times(vector))

    def curvature(self, directions: Floats) -> tuple[Floats, Floats]:
        """AᵀAd and ‖Ad‖² for each column d. A single column takes a single pass over A."""
        if directions.shape[1] > 1:
            images = self.times(directions)
            return self.transposed_times(images), np.einsum("ij,ij->j", images, images)
        image = aligned_zeros(self.shape[1])
        square = products.normal_product(self.rows, self.shape[0], directions[:, 0].copy(), image)
        return image[:, None], np.array([square])

    def image_norm(self, vector: Floats) -> float:
        return norm(self.times(vector))

    def sight(self, vector: Floats, least: float) -> tuple[float, bool]:
        """‖Av‖, and whether |a·v| exceeds `least` for some row a scaled to unit length."""
        return sight(self.times(vector), self.row_squares, least)

    def accurate_transposed_times(self, vectors: Floats) -> Floats:
        """Aᵀ times each column, summed with care: rounding in Aᵀr limits a least-squares x."""
        if vectors.shape[1] > 1:
            return self.transposed_times(vectors)
        (m, n), vector = self.shape, np.require(vectors[:, 0], requirements=["C", "W"])
        # Sums of √m terms lose the least, as long as adding up their results stays cheap.
        block = math.ceil(max(math.sqrt(m), 8 * n / max(self.row_cost, 1)))
        partial, out = np.zeros((2, n))
        products.blocked_transposed_product(self.rows, vector, block, partial, out)
        return out[:, None]

    def _by_kernel(self, product: Any, vector: Floats, length: int) -> Floats:
        """A product by a kernel. NumPy would first convert all entries that are not float64."""
        if vector.ndim == 2:
            return np.column_stack([self._by_kernel(product, part, length) for part in vector.T])
        out = np.empty(length)
        product(self.rows, np.require(vector, np.float64, ["C", "W"]), out)
        return out

    def absolute_times(self, vector: Floats) -> Floats:
        out = np.empty(self.shape[0])
        passes.absolute_product(self.rows, vector, out)
        return out

    def check_entries(self) -> None:
        _ = self.row_squares

    @cached_property
    def row_squares(self) -> Floats:
        squares = np.empty(self.shape[0])
        passes.row_squares(self.rows, squares)
        return self._checked(squares)

    def _checked(self, squares: Floats) -> Floats:
        least, most = SQUARE_RANGE
        if not least <= squares.min() <= squares.max() <= most:
            odd = ~((least <= squares) & (squares <= most))
            odd &= self.absolute_times(np.ones(self.shape[1])) != 0
            if odd.any():
                self._refuse_row(int(odd.argmax()))
        return squares

    def _refuse_row(self, i: int) -> None:
        row = self.array[[i]]
        row = (row.toarray() if self.sparse else row)[0]
        j = int(np.abs(row).argmax())  # The first NaN, if there is one.
        if not np.isfinite(row[j]):
            raise not_finite(self.name, (i, j), row[j])
        raise ValueError(
            f"{self.name}[{i}, {j}] is {row[j]:.3g}, the largest entry of its row, and its square "
            "is out of range: scale the equations to between 1e-140 and 1e140"
        )

    @cached_property
    def column_squares(self) -> Floats:
        squares = np.zeros(self.shape[1])
        passes.add_column_squares(self.rows, self.shape[0], squares)
        return squares

    @cached_property
    def column_lengths(self) -> Floats:
        """The approximate column norms. A factorisation that has found them sets this property."""
        return np.sqrt(self.column_squares)

    @cached_property
    def frobenius(self) -> float:
        return float(np.sqrt(self.row_squares.sum()))

    @cached_property
    def _square_facts(self) -> tuple[Floats, Floats | None, bool]:
        """The diagonal, the absolute row sums, and whether A is known to be exactly symmetric.

        One pass in order gives all three for a square sparse matrix. Any other gets only its
        diagonal.
        """
        if not isinstance(self.rows, Sparse) or self.shape[0] != self.shape[1]:
            return self.array.diagonal().astype(np.float64), None, False
        diagonal, sums = np.zeros((2, self.shape[0]))
        bits = self.rows.entries.view(np.uint64)
        return diagonal, sums, passes.is_symmetric(self.rows, bits, diagonal, sums)

    @property
    def diagonal(self) -> Floats:
        return self._square_facts[0]

    def absolute_row_sums(self) -> Floats:
        sums = self._square_facts[1]
        return self.absolute_times(np.ones(self.shape[1])) if sums is None else sums

    @cached_property
    def positive_definite_fault(self) -> str | None:
        """What shows at a glance that the matrix is not symmetric positive definite."""
        if self.shape[0] != self.shape[1]:
            return f"{self.name} has shape {self.shape}, which is not square"
        if not self.is_large_and_dense:
            self.check_entries()
        diagonal = self.diagonal
        if not ((diagonal > 0) & (diagonal < np.inf)).all():
            self.check_entries()
            i = int(diagonal.argmin())
            return f"{self.name}[{i}, {i}] is {diagonal[i]:g}, so its diagonal is not positive"
        return self.symmetry_fault

    @property
    def is_symmetric(self) -> bool:
        return self.symmetry_fault is None

    @cached_property
    def symmetry_fault(self) -> str | None:
        if self.shape[0] != self.shape[1]:
            return f"{self.name} has shape {self.shape}, which is not square"
        diagonal, _, is_exactly_symmetric = self._square_facts
        if is_exactly_symmetric:
            return None
        # One random product each way compares all entries with their mirror images, with no copy.
        sizes = diagonal if (diagonal > 0).all() else np.sqrt(self.row_squares)
        scale = np.where(sizes > 0, sizes, sizes.max() or 1.0) ** -0.5
        vector = scale * np.random.default_rng(0).uniform(1, 2, scale.size)
        forward, backward = (scale * image for image in self._both_products(vector))
        gap = np.abs(forward - backward)
        if gap.max() > 1e-6 * max(np.abs(forward).max(), 1):
            i = int(gap.argmax())
            return f"{self.name} is not symmetric: its row {i} differs from its column {i}"
        return None

    @cached_property
    def graph(self) -> Graph:
        """What the signs and sums of the entries show. The matrix must be square."""
        self.check_entries()
        return Graph(self.as_sparse(), self.diagonal, self.absolute_row_sums(), self.is_symmetric)

    def _both_products(self, vector: Floats) -> tuple[Floats, Floats]:
        if not self.is_large_and_dense:
            return self.times(vector), self.transposed_times(vector)
        squares, forward, backward = np.zeros((3, vector.size))
        symmetric.mirror(self.rows, vector, squares, forward, backward)
        vars(self).setdefault("row_squares", self._checked(squares))
        return forward, backward

    @property
    def is_large_and_dense(self) -> bool:
        """Whether a pass is bound by main memory, so that it pays to save one, or half of one."""
        return isinstance(self.rows, Dense) and self.size >= _LARGE and self.array.dtype == float

    def dense_size(self) -> int:
        return 8 * self.shape[0] * self.shape[1]

    def fastest(self, memory: int) -> "Matrix":
        """The matrix in the storage that its rows are quickest to read from, within the budget."""
        if self.sparse and self.row_cost > self.shape[1] and self.dense_size() <= memory:
            return Matrix(self.array.toarray(), self.name)
        return self


def sight(image: Floats, row_squares: Floats, least: float) -> tuple[float, bool]:
    """‖Av‖, and whether |a·v| exceeds `least` for some row a of A scaled to unit length."""
    return norm(image), bool((np.abs(image) * np.sqrt(reciprocal(row_squares))).max() > least)


def rows_scaled(array: Array2D, factors: Floats) -> Array2D:
    """diag(factors) times a dense or a CSR array. The result shares the indices of a CSR array."""
    if not sp.issparse(array):
        return factors[:, None] * array
    entries = array.data * np.repeat(factors, np.diff(array.indptr))
    return sp.csr_array((entries, array.indices, array.indptr), array.shape)


def to_dense(array: Array2D) -> Floats:
    return array.toarray() if sp.issparse(array) else np.asarray(array, dtype=np.float64)
