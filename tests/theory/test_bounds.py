"""Each offered bound against exact expectations, and each constant against its definition."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from solvers import Capped, Greedy, Uniform
from tests.theory.literal import cases, chances, generators, kaczmarz, make_case, steepest

ROUNDING = 1e-8
fractions = st.floats(0.01, 0.99)
thorough = settings(max_examples=120)


def hard_errors(case, rng):
    """A random error, and the eigenvectors of T, at whose ends the bounds are nearest to tight."""
    return [case.error(rng), *case.eigenpairs(sum(case.Z))[1]]


def kappa(case):
    rule, q = case.rule, len(case.S)
    if not isinstance(rule, Capped):
        return 1.0
    return (rule.theta * rule.tau1 + (1 - rule.theta) * (rule.tau2 or q)) / q


@thorough
@given(cases())
def test_constants_match_their_definitions(case):
    analysis, q = case.analyze(), len(case.S)
    each = [case.eigenpairs(Z)[0] for Z in case.Z]
    total = case.eigenpairs(sum(case.Z))[0]
    mu2 = max(values[-1] for values in each)
    tau = 1 if case.rule == Uniform() else getattr(case.rule, "tau", q)
    assert analysis.q == q
    assert analysis.mu1_plus == pytest.approx(min(values[0] for values in each))
    assert analysis.mu2 == pytest.approx(mu2)
    assert analysis.sigma == pytest.approx(max(values[-1] / values[0] for values in each))
    assert analysis.lambda1_plus == pytest.approx(total[0] / q)
    assert analysis.lambda2 == pytest.approx(min(mu2, tau * total[-1] / q))


@pytest.mark.slow
@thorough
@given(cases(), generators)
def test_the_loss_lies_between_the_lambdas(case, rng):
    analysis = case.analyze()
    e, x_star = case.error(rng), rng.standard_normal(len(case.G))
    assert analysis.expected_loss(x_star + e, x_star) == pytest.approx(case.f(e))
    for e in hard_errors(case, rng):
        ratio = 2 * case.f(e) / (e @ case.G @ e)
        assert analysis.lambda1_plus * (1 - ROUNDING) <= ratio <= analysis.lambda2 * (1 + ROUNDING)


@thorough
@given(cases(), generators)
def test_one_step_contracts_at_the_rate(case, rng):
    rate = case.analyze().rate()
    assert 0 <= rate < 1
    for e in hard_errors(case, rng):
        after = sum(p * (v @ case.G @ v) for p, v in case.successors(e))
        assert after / (e @ case.G @ e) <= rate + ROUNDING


@given(cases(), generators)
def test_one_step_shrinks_the_loss_of_its_sketch(case, rng):
    rate, e = case.analyze().sketch_rate(), case.error(rng)
    for i, before in enumerate(case.losses(e)):
        assert case.losses(case.step(i, e))[i] / before <= rate + ROUNDING


@given(generators, st.sampled_from(["kaczmarz", "cd", "block_kaczmarz"]), st.floats(0.05, 1.95))
def test_the_uniform_rates_are_attained(rng, method, omega):
    case = make_case(rng, method, own_G=False)
    case.omega = omega
    squares, means = [], []
    for e in hard_errors(case, rng):
        outcomes = case.successors(e / np.sqrt(e @ case.G @ e))
        mean = sum(p * v for p, v in outcomes)
        squares.append(sum(p * (v @ case.G @ v) for p, v in outcomes))
        means.append(mean @ case.G @ mean)
    assert case.analyze().rate() == pytest.approx(max(squares))
    assert case.analyze().mean_rate() == pytest.approx(max(means))


def test_steepest_descent_attains_its_bound_in_the_A_norm():
    case, e = steepest(np.diag([1.0, 100.0])), np.array([1.0, 0.01])
    bounds, exact = case.analyze().bounds(range(6), e, [0, 0]), case.exact_trace(e, 5)
    np.testing.assert_allclose(bounds.relative_error, (99 / 101) ** np.arange(6))
    np.testing.assert_allclose(bounds.relative_error, exact["relative_error"])
    np.testing.assert_allclose(bounds.loss, exact["loss"])


@thorough
@given(cases(), generators)
def test_a_draw_made_elsewhere_is_bounded_by_the_loss_over_kappa(case, rng):
    """The step that carries the momentum theorems beyond uniform sampling."""
    x, y = case.error(rng), case.error(rng)
    elsewhere = chances(case.rule, case.losses(x)) @ case.losses(y)
    assert elsewhere <= case.f(y) / kappa(case) * (1 + ROUNDING)


@pytest.mark.slow
@thorough
@given(cases(), generators, fractions)
def test_one_momentum_step_contracts_the_lyapunov_function(case, rng, fraction):
    gamma = fraction * case.analyze().max_gamma
    analysis = case.analyze(gamma)
    rho = analysis.rate()

    def lyapunov(e, previous):
        weight = 2 * gamma * case.omega / (kappa(case) * analysis.mu1_plus)
        past = (gamma + 2 * gamma**2) * (previous @ case.G @ previous) + weight * case.f(previous)
        return e @ case.G @ e + past / rho

    assert rho < 1
    for e in hard_errors(case, rng):
        for previous in (e, -e, 100 * case.error(rng)):
            after = sum(p * lyapunov(v, e) for p, v in case.successors(e, previous, gamma))
            assert after <= rho * lyapunov(e, previous) * (1 + ROUNDING)
    e = case.error(rng)
    start = analysis.bounds(0, e, 0 * e)
    assert start.loss == pytest.approx(analysis.lambda2 / 2 * lyapunov(e, e))


def papers_rates(analysis, omega, gamma):
    """ρ of the momentum theorem on a grid of ξ and ζ, infinite where a condition fails."""
    mu1, mu2 = analysis.mu1_plus, analysis.mu2
    xi = np.linspace(0, gamma, 21)[:, None]
    zeta = np.geomspace(gamma * 1e-3, gamma + 2 - omega, 20_000)
    phi1 = 1 + 3 * gamma + 2 * gamma**2
    phi1 -= (gamma + 2 - omega - zeta) * omega / mu2 * analysis.lambda1_plus
    phi2 = gamma + 2 * gamma**2 + (gamma - xi) * omega / mu1 * analysis.lambda2
    rho = np.maximum(xi * mu2 / (zeta * mu1), (phi1 + np.sqrt(phi1**2 + 4 * phi2)) / 2)
    return np.where((xi < zeta * mu1 / mu2) & (phi1 + phi2 < 1), rho, np.inf)


@settings(max_examples=20)
@given(cases(), st.floats(0.05, 0.9))
def test_the_closed_forms_are_the_optimum_over_zeta_and_xi(case, fraction):
    case.rule = Uniform() if isinstance(case.rule, Capped) else case.rule
    largest = case.analyze().max_gamma
    analysis = case.analyze(fraction * largest)
    searched = papers_rates(analysis, case.omega, fraction * largest).min()
    assert analysis.rate() <= searched + 1e-12
    assert 1 - analysis.rate() == pytest.approx(1 - searched, rel=0.02)
    assert papers_rates(analysis, case.omega, 0.99 * largest).min() < 1
    assert papers_rates(analysis, case.omega, 1.01 * largest).min() == np.inf


def assert_bounds_hold(case, e, steps, gamma):
    """Compare with the exact means over all paths, and return the names that had a bound."""
    bounds = case.analyze(gamma).bounds(range(steps + 1), e, 0 * e)
    exact = case.exact_trace(e, steps, gamma)
    offered = {name for name in exact if not np.isnan(getattr(bounds, name)).all()}
    for name in offered:
        limit = getattr(bounds, name) + 10 * ROUNDING * exact[name][0]
        assert np.all(exact[name] <= limit), name
    return offered


@thorough
@given(cases(), generators, st.just(0.0) | fractions)
def test_all_four_bounds_hold_over_every_path(case, rng, fraction):
    gamma = fraction * case.analyze().max_gamma
    assert len(assert_bounds_hold(case, case.error(rng), 3, gamma)) == 4


@pytest.mark.slow
@thorough
@given(cases(), generators, fractions)
def test_the_cesaro_bounds_hold_up_to_their_own_limit_on_gamma(case, rng, fraction):
    analysis = case.analyze()
    limit = (2 - case.omega) / (1 + analysis.mu2 / (kappa(case) * analysis.mu1_plus))
    e = case.error(rng)
    assert assert_bounds_hold(case, e, 3, fraction * limit) >= {"cesaro_error", "cesaro_loss"}
    assert np.isnan(case.analyze(1.001 * limit).bounds(1, e, 0 * e).cesaro_loss)


@given(generators, st.floats(0.05, 1.9), fractions, st.integers(1, 4))
def test_the_cesaro_bound_is_the_papers_when_G_is_B(rng, omega, fraction, tau):
    case = kaczmarz(rng.standard_normal((4, 3)), Greedy(tau), omega)
    gamma, e, k = fraction * (2 - omega) / 2, case.error(rng), 7
    top = (1 - gamma) ** 2 * (e @ e) + 2 * gamma * omega * case.f(e)
    expected = top / (2 * omega * k * (2 - 2 * gamma - omega))
    analysis = case.analyze(gamma)
    bounds = analysis.bounds(k, e, 0 * e)
    assert bounds.cesaro_loss == pytest.approx(expected)
    assert bounds.cesaro_error**2 == pytest.approx(2 * expected / analysis.lambda1_plus / (e @ e))


@pytest.mark.slow
@thorough
@given(cases(), generators, st.just(0.0) | fractions, st.floats(1e-12, 0.9))
@example(steepest(np.diag([1.0, 30.0])), np.random.default_rng(0), 0.5, 1e-6)
def test_the_predicted_iterations_bring_the_bound_to_the_tolerance(case, rng, fraction, tolerance):
    analysis = case.analyze(fraction * case.analyze().max_gamma)
    k = analysis.iterations(tolerance)
    for e in hard_errors(case, rng):
        before, after = analysis.bounds([k - 1, k], e, 0 * e).relative_error
        assert after <= tolerance * (1 + ROUNDING)
        assert fraction or before > tolerance * (1 - ROUNDING)


def test_the_cesaro_loss_pays_kappa_for_the_capped_rule():
    e = np.array([3.0, 2, 1])
    bounds = kaczmarz(np.eye(3), Capped()).analyze().bounds(5, e, 0 * e)
    assert bounds.cesaro_loss == pytest.approx((e @ e) / (2 * 5) / (2 / 3))


def test_the_cesaro_bound_of_steepest_descent_is_the_papers_in_the_A_norm():
    case, e = steepest(np.diag([1.0, 100.0])), np.array([1.0, 0.3])
    bounds = case.analyze().bounds(5, e, 0 * e)
    assert bounds.cesaro_error**2 * (e @ case.A @ e) == pytest.approx(100 * (e @ e) / 5)
