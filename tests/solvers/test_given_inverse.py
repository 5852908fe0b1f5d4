"""The preconditioner `M`, against SciPy's solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose

from solvers import Solver, solve

N = 200
SCALE = np.geomspace(1, 1e4, N)
DEFINITE = sp.csr_array(
    sp.diags_array([-np.ones(N - 1), 2 + SCALE, -np.ones(N - 1)], offsets=[-1, 0, 1])
)
SKEWED = sp.csr_array(DEFINITE + sp.eye_array(N, k=2))
INDEFINITE = sp.csr_array(DEFINITE - 2 * sp.diags_array(SCALE * (np.arange(N) % 2) * (SCALE > 9)))
B, JACOBI = np.cos(np.arange(N)), sp.diags_array(1 / (2 + SCALE))
FORMS = [JACOBI, JACOBI.toarray(), sla.aslinearoperator(JACOBI), lambda v: v / (2 + SCALE)]


@pytest.mark.parametrize("M", FORMS, ids=["sparse", "dense", "operator", "function"])
@pytest.mark.parametrize(("method", "A"), [("cg", DEFINITE), ("minres", INDEFINITE)])
def test_the_iterates_are_scipys(M, method, A):
    theirs = getattr(sla, method)(A, B, M=JACOBI, rtol=0, maxiter=6)[0]
    for given in (A, sla.aslinearoperator(A)):
        result = solve(given, B, method=method, M=M, rtol=0, maxiter=6)
        assert_allclose(result.x, theirs, atol=1e-12)
        assert result.preconditioner == "M"


@pytest.mark.parametrize(
    ("A", "M", "method"),
    [
        (DEFINITE, JACOBI, "cg"),
        (INDEFINITE, JACOBI, "minres"),
        (SKEWED, JACOBI, "bicgstab"),
        (DEFINITE, sla.splu(sp.triu(DEFINITE, format="csc")).solve, "bicgstab"),
        (SKEWED * (1 + 2j), sla.splu(sp.csc_array(DEFINITE * (1 + 2j))).solve, "bicgstab"),
    ],
)
def test_auto_takes_the_method_that_suits_both(A, M, method):
    result = Solver(A, M=M).solve(B)
    assert result.converged and result.method == method and result.iterations < 60
    assert_allclose(result.x, np.linalg.solve(A.toarray(), B), atol=1e-8)


def test_auto_finds_the_shortest_solution_of_a_singular_system_in_spite_of_M():
    A = np.diag(np.append(SCALE[:9], 0)) + 0.0
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((10, 10)))[0]
    A = Q @ A @ Q.T
    assert_allclose(
        solve(A, A @ B[:10], M=np.diag(SCALE[::20])).x, np.linalg.pinv(A) @ A @ B[:10], atol=1e-7
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"M": JACOBI, "G": "jacobi"}, "either M"),
        ({"M": "ilu"}, "either M"),
        ({"M": np.eye(3)}, "M has shape"),
        ({"M": lambda v: v[1:]}, "M.matvec gave 199 numbers"),
        ({"M": lambda v: np.nan * v}, "M.matvec gave NaN"),
        ({"M": lambda v: 0 * v}, "only zeros"),
        ({"M": 1j * JACOBI}, "M is complex"),
        (
            {"M": JACOBI, "method": "cd"},
            "not take M: use method auto, cg, minres or bicgstab; or leave out M",
        ),
        ({"M": JACOBI, "damp": 1}, "with M does not support damp"),
        ({"M": JACOBI, "bounds": (0, 1)}, "takes no M with bounds"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        solve(DEFINITE, B, **options)


def test_real_factors_serve_a_complex_b():
    result = solve(SKEWED, B * (1 + 2j), M=sla.splu(SKEWED.tocsc()).solve, method="bicgstab")
    assert result.iterations == 1
    assert_allclose(SKEWED @ result.x, B * (1 + 2j), atol=1e-9)


def test_near_misses_of_an_inverse_are_named():
    with pytest.raises(TypeError, match=r"pass M\.solve"):
        solve(SKEWED, B, M=sla.spilu(SKEWED.tocsc()))
    with pytest.raises(ValueError, match="diags_array"):
        solve(SKEWED, B, M=1 / SCALE)
    with pytest.warns(UserWarning, match="minres needs a symmetric positive definite M"):
        solve(DEFINITE, B, M=-JACOBI, method="minres", maxiter=3)
