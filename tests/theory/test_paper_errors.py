"""The counter-examples of docs/theory.md, each beside the bound that is offered in its place."""

import numpy as np
import pytest
from pytest import approx

from solvers import Capped, MaxDistance, Sketches, Uniform, solve
from tests.theory.literal import Case, chances, kaczmarz, steepest

A = np.diag([1.0, 100.0])
ERROR = np.array([1.0, 0.03])
KANTOROVICH = 101**2 / 400


def test_the_two_vector_kantorovich_lemma_is_false():
    v, u = np.eye(2)
    assert (u @ A @ u) * (v @ np.linalg.solve(A, v)) == approx(100)
    assert approx(25.5, abs=0.01) == KANTOROVICH


def test_the_moment_inequality_that_rests_on_it_is_false():
    m0, m1, m2, m3 = (ERROR @ np.linalg.matrix_power(A, p) @ ERROR for p in range(4))
    assert m0 * m3 / (m1 * m2) == approx(82.7, abs=0.05)
    assert m1 * m3 / m2**2 <= KANTOROVICH


def test_steepest_descent_misses_the_euclidean_rate_but_keeps_the_A_norm_rate():
    x = solve(A, np.zeros(2), method="steepest", x0=ERROR, rtol=0, maxiter=1).x
    analysis = steepest(A).analyze()
    euclidean = (x @ x) / (ERROR @ ERROR)
    assert euclidean == approx(0.977, abs=5e-4)
    assert analysis.sketch_rate() == approx(0.961, abs=5e-4)
    assert analysis.sketch_rate() < euclidean <= analysis.rate() == approx(0.99)
    assert (x @ A @ x) / (ERROR @ A @ ERROR) <= analysis.sketch_rate()


def test_the_printed_cesaro_bound_fails_when_G_is_scaled():
    case, e = kaczmarz([[1.0]], Uniform(), G=np.array([[0.01]])), np.ones(1)
    analysis = case.analyze()
    mu1, mu2 = analysis.mu1_plus, analysis.mu2
    printed = mu1 * mu2 * (e @ case.G @ e) / (2 * (2 * mu1 * mu2 - mu1))
    assert 1 / mu2 < 2  # the printed condition
    assert printed == approx(0.0025, abs=5e-5)
    assert case.f(e) == approx(0.5)
    assert analysis.bounds(1, e, [0]).cesaro_loss == approx(0.5)


def test_the_mean_error_needs_the_eigenvalue_of_largest_magnitude():
    identity = np.eye(2)
    S = [identity, identity[:, :1]]
    case = Case(identity, S, identity, identity, {"method": Sketches(S)}, Uniform(), omega=1.9)
    mean = sum(p * e for p, e in case.successors(identity[0]))
    printed = np.linalg.eigvalsh(identity - 1.9 * np.mean(case.Z, axis=0))[-1] ** 2
    assert printed == approx(0.0025)
    assert mean @ mean == approx(0.81)
    assert case.analyze().mean_rate() == approx(0.81)


def test_the_capped_loss_is_not_convex():
    analysis = kaczmarz(np.eye(3), Capped()).analyze()
    losses = [analysis.expected_loss([10, t, 0], np.zeros(3)) for t in (7, 8, 9)]
    assert losses == approx([50, 50, 45.75], abs=0.005)


def test_a_capped_draw_made_elsewhere_can_exceed_the_loss():
    case, y = kaczmarz(np.eye(3), Capped()), np.array([10.0, 9, 0])
    elsewhere = chances(case.rule, case.losses(np.eye(3)[0])) @ case.losses(y)
    assert elsewhere == approx(50)
    assert elsewhere > case.f(y)


@pytest.mark.parametrize(("zeta", "xi", "total"), [(0, 0, 0.735), (0.1, 0.02, 0.765)])
def test_the_remarks_choice_of_zeta_and_xi_makes_the_rate_worse(zeta, xi, total):
    analysis, gamma = kaczmarz(np.eye(2), MaxDistance()).analyze(), 0.05
    phi1 = 1 + 3 * gamma + 2 * gamma**2 - (gamma + 1 - zeta) * analysis.lambda1_plus
    phi2 = gamma + 2 * gamma**2 + (gamma - xi) * analysis.lambda2
    assert phi1 + phi2 == approx(total)
