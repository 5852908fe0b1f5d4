"""A LinearOperator, against the matrix that it stands for."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from solvers import Greedy, Solver, solve
from solvers.registry import METHODS
from tests.solvers import literal, problems

rng = np.random.default_rng(0)
TALL = rng.standard_normal((40, 9))
DEFINITE = TALL.T @ TALL


@pytest.mark.slow
@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from([1, 100]),
    st.booleans(),
    st.sampled_from([0, 0.1]),
    st.integers(-60, 60),
)
def test_auto_finds_the_nearest_least_squares_solution(m, n, condition, deficient, damp, exponent):
    rng, scale = np.random.default_rng([m, n]), 10.0**exponent
    A = problems.conditioned(
        rng, m, n, condition, rank=max(min(m, n) // 2, 1) if deficient else None
    )
    b, x0 = rng.standard_normal(m), rng.standard_normal(n)
    result = solve(aslinearoperator(scale * A), scale * b, x0=x0, damp=scale * damp)
    expected = literal.projection(
        np.vstack([A, damp * np.eye(n)]), np.append(b, damp * x0), x0, np.eye(n)
    )
    assert result.solved and np.isnan(result.work)
    assert_allclose(result.x, expected, atol=1e-6 * np.linalg.norm(expected))


@pytest.mark.parametrize("method", ["cg", "steepest", "cg_ls"])
@pytest.mark.parametrize("G", [None, np.linspace(1, 3, 9)])
def test_the_iterates_and_the_trace_are_those_of_the_matrix(method, G):
    options = {
        "method": method,
        "G": G,
        "rtol": 0,
        "maxiter": 5,
        "trace": True,
        "x_star": np.ones(9),
    }
    ours, theirs = (
        solve(A, DEFINITE.sum(axis=1), **options) for A in (aslinearoperator(DEFINITE), DEFINITE)
    )
    assert_allclose(ours.x, theirs.x)
    assert_allclose(ours.trace.relative_error, theirs.trace.relative_error)
    assert_allclose(ours.trace.residual, theirs.trace.residual)


@pytest.mark.parametrize("A", [DEFINITE, DEFINITE - 30 * np.eye(9), TALL[:4].T @ TALL[:4]])
def test_a_symmetric_operator_needs_no_rmatvec(A):
    b = np.arange(9.0)
    result = solve(LinearOperator(A.shape, matvec=lambda v: A @ v), b)
    assert result.solved
    assert_allclose(result.x, np.linalg.pinv(A, rcond=1e-12) @ b, atol=1e-8)


@pytest.mark.parametrize("phase", [1, np.exp(1j * np.arange(9))])
def test_complex_right_sides_and_operators_that_are_not_scipys(phase):
    A, b = TALL * phase, np.exp(1j * np.arange(40))
    duck = SimpleNamespace(
        shape=A.shape, dtype=A.dtype, matvec=A.__matmul__, rmatvec=A.conj().T.__matmul__
    )
    assert_allclose(solve(duck, b).x, np.linalg.lstsq(A, b)[0], atol=1e-10)


def test_an_operator_may_overwrite_its_argument_and_reuse_its_result():
    out = np.empty(9)

    def matvec(v):
        np.matmul(DEFINITE, v, out=out)
        v[:] = 0
        return out

    assert_allclose(
        solve(LinearOperator((9, 9), matvec, dtype=float), DEFINITE[0]).x, np.eye(9)[0], atol=1e-9
    )


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_error_in_a_product_arrives_and_spoils_no_later_solve(error):
    calls = []

    def matvec(v):
        calls.append(1)
        if len(calls) == 8:
            raise error
        return DEFINITE @ v

    solver = Solver(LinearOperator((9, 9), matvec, dtype=float))
    with pytest.raises(error):
        solver.solve(np.ones(9))
    assert solver.solve(np.ones(9)).converged


def operator(matvec=TALL.__matmul__, rmatvec=TALL.T.__matmul__):
    return LinearOperator(TALL.shape, matvec, rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("A", "options", "cause"),
    [
        *(
            (operator(), {"method": name}, "gives only products")
            for name in METHODS
            if not METHODS[name].takes_operator
        ),
        (operator(), {"rule": Greedy(2)}, "gives only products"),
        (operator(), {"bounds": (0, 1), "rule": Greedy(2)}, "gives only products"),
        (operator(), {"G": "sketch"}, "entries of A"),
        (operator(), {"method": "cg_ls", "G": "columns"}, "entries of A"),
        (operator(), {"method": "cg"}, "not symmetric"),
        (operator(rmatvec=None), {}, "no rmatvec"),
        (operator(rmatvec=lambda u: 1.01 * u @ TALL), {}, "not the adjoint"),
        (operator(matvec=lambda v: np.nan * TALL @ v), {}, "NaN"),
        (operator(matvec=lambda v: 1j * TALL @ v), {}, "dtype"),
    ],
)
def test_refusals(A, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(A, np.ones(40), **options)


@pytest.mark.parametrize("options", [{}, {"damp": 0.1}, {"bounds": (0, None)}], ids=str)
@pytest.mark.parametrize("kind", ["derivative", "stack", "convolution", "Fourier"])
def test_operators_of_pylops(kind, options):
    import pylops

    derivative = pylops.FirstDerivative((6, 5), axis=0, edge=True)
    A = {
        "derivative": derivative,
        "stack": pylops.VStack([derivative, pylops.Identity(30)]),
        "convolution": pylops.signalprocessing.Convolve1D(30, np.array([1.0, 3, 1]), offset=1),
        "Fourier": pylops.signalprocessing.FFT(16),
    }[kind]
    dense = np.column_stack([A.matvec(e.astype(A.dtype)) for e in np.eye(A.shape[1])])
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    result, by_entries = solve(A, b, **options), solve(dense, b, **options)
    assert result.solved and result.residual == pytest.approx(by_entries.residual, abs=1e-8)
    assert "bounds" in options or np.allclose(result.x, by_entries.x)


@pytest.mark.parametrize("options", [{}, {"damp": 0.5}, {"bounds": (0, None)}], ids=str)
def test_the_precision_of_an_operator_follows_its_dtype(options):
    single, b = TALL.astype("f4"), np.cos(np.arange(40))
    products = (lambda v: single @ v.astype("f4")), (lambda u: u.astype("f4") @ single)
    result = solve(LinearOperator(TALL.shape, *products, dtype="f4"), b, **options)
    assert result.status == "least_squares" and result.iterations < 200
    assert_allclose(result.x, solve(TALL, b, **options).x, atol=1e-5)


def test_single_precision_does_not_stop_at_the_first_x_that_looks_optimal():
    A, b = np.vstack([np.full(9, 1e4), TALL]), np.append(1e4, np.cos(np.arange(40)))
    single = A.astype("f4")
    products = (lambda v: single @ v.astype("f4")), (lambda u: u.astype("f4") @ single)
    result, best = (
        solve(LinearOperator(A.shape, *products, dtype="f4"), b),
        np.linalg.lstsq(A, b)[0],
    )
    assert result.solved and np.linalg.norm(result.x - best) < 0.02 * np.linalg.norm(best)


def test_an_operator_with_a_column_of_timestamps_gets_its_optimum():
    A = np.column_stack([np.ones(40), 1.7e9 + 1e7 * TALL[:, 0], TALL[:, 1:]])
    result, lengths = solve(aslinearoperator(A), np.cos(np.arange(40))), np.linalg.norm(A, axis=0)
    assert result.status == "least_squares"
    assert_allclose(result.x, np.linalg.lstsq(A / lengths, np.cos(np.arange(40)))[0] / lengths)
