"""The ordering, the elimination and the product of sparse matrices, against their definitions."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy.sparse.linalg import splu

from solvers._checks import OverBudget, TooLarge
from solvers._kernels.elimination import Dropping
from solvers._sparse import triangles
from solvers._sparse.ordering import minimum_degree, pattern_of
from solvers._sparse.products import capped_product
from tests.solvers.problems import laplacian


def drawn(seed):
    """A sparse square matrix, which may have twin unknowns, empty lines and dense ones."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 70)
    is_entry = rng.random((n, n)) < rng.choice([0.5, 2, 6]) / n
    is_entry = np.kron(is_entry, np.ones((rng.integers(1, 4),) * 2, bool))
    is_entry[: rng.integers(3)] = is_entry[:, -1:].T | (rng.random() < 0.7)
    return sp.csr_array(is_entry * rng.standard_normal(is_entry.shape))


def ordered(A, pivoting, most_entries=math.inf, **options):
    return minimum_degree(pattern_of(A), pivoting=pivoting, most_entries=most_entries, **options)


def cholesky_entries(graph, order):
    """The entries of the factor, by joining the neighbours of each unknown in turn."""
    graph = (graph | np.eye(len(graph), dtype=bool))[np.ix_(order, order)]
    for k in range(len(graph)):
        graph[k:, k:] |= np.outer(graph[k, k:], graph[k, k:])
    return np.triu(graph).sum()


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans())
def test_an_order_counts_its_own_fill(seed, pivoting):
    order, is_entry = ordered(A := drawn(seed), pivoting), A.toarray() != 0
    assert sorted(order.columns) == list(range(A.shape[0]))
    graph = is_entry.T @ is_entry if pivoting else is_entry | is_entry.T
    exact = cholesky_entries(graph, order.columns)
    is_dense = (is_entry | is_entry.T).sum(axis=1).max() > 10 * math.sqrt(len(graph))
    assert order.size.entries <= 1.3 * exact or is_dense
    assert order.size.entries >= exact or not order.is_bound


@pytest.mark.parametrize("sides", [(70, 70), (14, 14, 14)])
def test_the_order_is_about_as_good_as_superlus(sides):
    A = sp.csr_array(laplacian(*sides, shift=1.0))
    theirs = splu(A.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).L.nnz
    order = ordered(A, False)
    assert order.size.entries < 1.2 * theirs
    assert triangles.by_superlu(A, True, order.columns).lower.starts[-1] == order.size.entries


def test_an_ordering_keeps_to_its_limits():
    A = sp.csr_array(laplacian(20, 20, 20, shift=1.0))
    with pytest.raises(OverBudget):
        ordered(A, False, budget=100 * A.nnz)
    order = ordered(A, False, most_entries=A.nnz)
    assert order.size.entries == math.inf and sorted(order.columns) == list(range(8000))


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_factors_solve_with_the_matrix_and_its_adjoint(seed, is_complex, by_kernel):
    rng, n = np.random.default_rng(seed), (A := drawn(seed)).shape[0]
    A = sp.csr_array(
        A + (2j if is_complex else 2) * sp.eye_array(n, format="csr")[rng.permutation(n)]
    )
    order = ordered(A, True)
    if by_kernel:
        lu, replaced = triangles.by_kernel(A, order.columns, math.inf)
        assert not replaced
        assert triangles.entries_of(lu) <= 2 * order.size.entries or not order.is_bound
    else:
        lu = triangles.by_superlu(A, False, order.columns)
    for M, adjoint, B in (A, False, rng.random(n)), (A.conj().T, True, rng.random((n, 3))):
        X = triangles.divide(lu, B, adjoint)
        assert norm(M @ X - B) < 1e-9 * norm(M.data) * norm(X)


def test_an_elimination_keeps_to_its_limits():
    A, order = sp.csr_array(laplacian(12, 12, 12, shift=1.0)), np.arange(1728, dtype=np.int32)
    with pytest.raises(TooLarge):
        triangles.by_kernel(A, order, 5 * A.nnz)
    with pytest.raises(OverBudget):
        triangles.by_kernel(A, order, math.inf, budget=100 * A.nnz)
    lu, _ = triangles.by_kernel(A, order, math.inf, dropping=Dropping(1e-9, 3.0, 1.0))
    assert 2.5 * A.nnz < triangles.entries_of(lu) < 3.3 * A.nnz


@given(st.integers(0, 10**6), st.floats(0, 3))
def test_a_product_is_right_or_too_large(seed, share):
    exact = (A := drawn(seed)) @ A.T
    try:
        assert (capped_product(A, sp.csr_array(A.T), share * exact.nnz) != exact).nnz == 0
        assert share * exact.nnz + 1 >= exact.nnz
    except TooLarge:
        assert share < 1
