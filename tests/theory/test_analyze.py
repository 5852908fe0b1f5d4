"""Awkward input, and the refusals with their reasons."""

import numpy as np
import pytest
from scipy import sparse

from solvers import Capped, Cyclic, Greedy, Sketches, Uniform
from solvers.theory import analyze

A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4], [1, 0, 1]])
X0, X_STAR = np.array([1.0, -2, 3]), np.zeros(3)


def run(matrix=A, **options):
    return analyze(matrix, **({"method": "kaczmarz", "rule": Uniform()} | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cg"}, "does not cover method='cg'"),
        ({"method": "auto"}, "does not cover method='auto'"),
        ({"rule": Cyclic()}, "does not cover rule=Cyclic"),
        ({"gamma": "adaptive"}, "does not cover gamma='adaptive'"),
        ({"gamma": -0.1}, "gamma is -0.1"),
        ({"gamma": np.nan}, "gamma is nan"),
        ({"omega": 2}, "omega is 2"),
        ({"rule": Greedy(5)}, "tau is 5"),
        ({"rule": Capped(tau2=5)}, "tau2 is 5"),
        ({"method": "gaussian"}, "pass the seed"),
        ({"method": "block_kaczmarz"}, "pass the seed"),
        ({"matrix": sparse.eye_array(100_000)}, "100,000 × 100,000, too large"),
        ({"matrix": A * 1j}, "real matrices only"),
        ({"matrix": A * np.nan}, "(?i)finite|nan"),
        ({"matrix": np.empty((0, 3))}, "shape"),
        ({"matrix": 0 * A}, "zero"),
        ({"G": -np.eye(3)}, "positive"),
        ({"matrix": [[1, 2], [2, 1]], "method": "cd"}, "positive definite"),
        ({"method": Sketches([np.eye(4)[:, :2]])}, "see only 2 of the 3 dimensions"),
    ],
)
def test_what_is_not_covered_is_refused_with_the_reason(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(gamma=0.4).rate(), "needs gamma < "),
        (lambda: run(gamma=0.4).iterations(1e-6), "needs gamma < "),
        (lambda: run(gamma=0.001).sketch_rate(), "needs gamma=0"),
        (lambda: run(gamma=0.001).mean_rate(), "gamma=0"),
        (lambda: run(rule=Greedy(2)).mean_rate(), "needs uniform sampling"),
        (lambda: run(G=[1.0, 2, 3]).mean_rate(), "G = B"),
        (lambda: run().iterations(0), "tolerance is 0"),
        (lambda: run().bounds([-1], X0, X_STAR), "iterations"),
        (lambda: run().bounds([0.5], X0, X_STAR), "iterations"),
        (lambda: run().bounds([1], X0[:2], X_STAR), "x0 has shape"),
        (lambda: run().bounds([1], X0, X0 * np.inf), "infinity in x_star"),
        (lambda: run(A[:2]).bounds([1], X0, X_STAR), "not the limit"),
    ],
)
def test_a_question_without_an_answer_gets_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bounds_that_are_not_proved_are_nan_with_a_reason():
    some, none = (run(gamma=gamma).bounds([0, 9], X0, X_STAR) for gamma in (0.4, 0.5))
    assert np.isnan([some.relative_error, some.loss, none.cesaro_error, none.cesaro_loss]).all()
    assert np.isfinite([some.cesaro_error, some.cesaro_loss]).all()
    assert ["no linear rate" in reason for reason in some.reasons] == [True]
    assert "no Cesàro bound is proved for gamma=0.5: it needs gamma < 0.5" in none.reasons[1]
    assert run().bounds([0, 9], X0, X_STAR).reasons == ()


@pytest.mark.parametrize(
    "matrix",
    [A.astype(int).tolist(), A.astype(np.float32), sparse.coo_array(A), A * 1e100, A * 1e-100],
)
def test_the_storage_and_scale_of_A_do_not_matter(matrix):
    unit = A / np.linalg.norm(A, axis=1, keepdims=True)
    assert run(matrix).rate() == pytest.approx(1 - np.linalg.eigvalsh(unit.T @ unit)[0] / 4)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_of_G_and_x_does_not_matter(scale):
    G, k = np.array([1.0, 2, 3]), [0, 5, 50]
    plain = run(G=G, gamma=1e-3).bounds(k, X0, X_STAR)
    scaled = run(G=G * scale, gamma=1e-3).bounds(k, X0 * scale, X_STAR)
    np.testing.assert_allclose(scaled.relative_error, plain.relative_error, equal_nan=False)
    np.testing.assert_allclose(scaled.cesaro_loss / scale**2, plain.cesaro_loss, equal_nan=False)


@pytest.mark.parametrize("G", [None, [1.0, 1.0]])
def test_a_zero_row_counts_as_a_wasted_draw(G):
    analysis = run([[1, 0], [0, 0], [0, 1]], G=G)
    assert (analysis.q, analysis.mu1_plus) == (3, pytest.approx(1))
    assert analysis.rate() == pytest.approx(2 / 3)


def test_a_rate_that_rounds_to_one_still_gives_iterations():
    # Two rows at an angle t have λ1⁺ = sin²(t/2).
    analysis = run([[1, 0], [1, 1e-9]])
    assert analysis.iterations(np.exp(-0.5)) == pytest.approx(4e18, rel=1e-5)
    bound = analysis.bounds(4e18, [0, 1], [0, 0]).relative_error
    assert bound == pytest.approx(np.exp(-0.5), rel=1e-5)


def test_one_block_solves_in_one_step():
    analysis = run(np.eye(3), method="block_kaczmarz", block_size=3, seed=0)
    assert analysis.iterations(1e-3) == 1
    errors = analysis.bounds([0, 1, np.nan], X0, X_STAR).relative_error
    np.testing.assert_allclose(errors, [1, 0, np.nan], atol=1e-7)


def test_a_start_at_the_solution_has_no_error():
    bounds = run().bounds([0, 3], X0, X0)
    assert not np.any([bounds.relative_error, bounds.cesaro_error, bounds.loss, bounds.cesaro_loss])


def test_a_rank_deficient_block_has_the_constants_of_its_independent_rows():
    G = [1.0, 2, 3]
    repeated = np.vstack([A, A[0] - 3 * A[1]])
    plain = run(method="block_kaczmarz", blocks=[[0, 1], [2, 3]], G=G)
    padded = run(repeated, method="block_kaczmarz", blocks=[[0, 1, 4], [2, 3]], G=G)
    for name in ("mu1_plus", "mu2", "sigma", "lambda1_plus", "lambda2"):
        assert getattr(padded, name) == pytest.approx(getattr(plain, name))


def test_a_matrix_beyond_double_precision_is_refused():
    with pytest.raises(ValueError, match="condition number"):
        run([[1, 1], [1, 1 + 1e-9]], method="cd_ls")
