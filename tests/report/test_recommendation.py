import numpy as np
import pytest

import solvers
from pipeline._grid.catalogue import BASELINES
from pipeline._report.document.advice import recommend
from pipeline._report.statistics.ratios import ties
from pipeline._report.statistics.results import Results
from tests.report.made_up import NAN, seeded, store

LSQR = {"method": "scipy_lsqr", "rule": "none"}


def advice(*settings):
    return list(recommend(Results(store([run for runs in settings for run in runs]))))


def paste(code):
    """Run it on a positive definite system, and return its variables."""
    G = np.random.default_rng(0).normal(size=(60, 20))
    scope = {"A": G.T @ G, "b": G.T @ G @ np.ones(20)}
    exec(code, scope)
    return scope


def test_the_fastest_counts_set_up_and_must_finish_every_run():
    flaky = seeded(10, 0.01, tau=2.0)
    flaky[0]["status"] = "time_limit"
    (found,) = advice(
        flaky,
        seeded(10, 0.1, tau=3.0, setup_time=5.0),
        seeded(999, 1.0, tau=5.0, gamma=0.3),
        seeded(10, 4.0, noise=0, **LSQR),
    )
    assert found.text.startswith("a: the fastest is kaczmarz, τ = 5, γ = 0.3 (1.5 s")
    assert "SciPy wins" not in found.text and "SciPy LSQR (6 s with set-up)" in found.text
    assert "more seeds" not in found.text
    assert found.code.endswith("method='kaczmarz', rule=Greedy(tau=5), gamma=0.3, rtol=1e-10)")


@pytest.mark.parametrize("method", BASELINES)
def test_it_says_when_scipy_wins_and_its_call_solves(method):
    winner, ours, *_ = advice(seeded(60, 1.0, method=method, rule="none"), seeded(10, 3.0, tau=5.0))
    assert "SciPy wins" in winner.text and "solve(A, b" in ours.code
    np.testing.assert_allclose(paste(winner.code)["x"], 1, rtol=1e-7)


def test_a_close_race_is_called_uncertain():
    found = advice(seeded(10, 1.0, noise=0.3), seeded(10, 1.0, noise=0.3, **LSQR))
    assert "more seeds" in found[-1].text


def test_the_pasted_call_solves():
    result = paste(advice(seeded(10, method="cd", tau=5.0, gamma=0.3))[0].code)["result"]
    assert (result.method, result.rule, result.gamma) == ("cd", solvers.Greedy(5), 0.3)
    np.testing.assert_allclose(result.x, 1, rtol=1e-7)


@pytest.mark.parametrize(
    ("setting", "arguments"),
    [
        ({"tau": 1.0, "omega": 1.2}, {"rule": solvers.Uniform(), "omega": 1.2}),
        ({"rule": "auto", "gamma": NAN, "momentum": "adaptive"}, {"gamma": "adaptive"}),
        ({"rule": "capped", "theta": 0.3, "tau2": 9.0}, {"rule": solvers.Capped(0.3, 1, 9)}),
        ({"method": "block_cd", "rule": "auto", "block_size": 4.0}, {"block_size": 4}),
        ({"rule": "cyclic", "lower": 0.0}, {"rule": solvers.Cyclic(), "bounds": (0, np.inf)}),
    ],
)
def test_the_pasted_call_has_the_whole_setting(setting, arguments, monkeypatch):
    monkeypatch.setattr(solvers, "solve", lambda A, b, **given: given)
    given = paste(advice(seeded(10, **setting))[0].code)["result"]
    assert given == {"method": setting.get("method", "kaczmarz"), "rtol": 1e-10, **arguments}


def test_a_users_own_method_is_named_without_a_call():
    (found,) = advice(seeded(10, method="mine", rule="none"), seeded(10, status="maxiter", **LSQR))
    assert "the fastest is mine" in found.text and "None of SciPy's" in found.text
    assert found.code == ""


def test_nothing_is_recommended_when_nothing_finished():
    (found,) = advice(seeded(10, status="maxiter"))
    assert "no setting finished" in found.text and found.code == ""


def test_a_direct_winner_comes_with_the_best_iteration():
    none = {"rule": "none"}
    *_, iteration, auto = advice(
        seeded(1, 1.0, method="direct", **none),
        seeded(1, 1.2, method="auto", **none),
        seeded(1, 1.5, method="cg_ls", G="normal", **none),
        seeded(40, 2.0, method="cg", G="jacobi", **none),
    )
    assert "the fastest iteration is cg, G = jacobi" in iteration.text
    assert paste(iteration.code)["result"].preconditioner == "jacobi"
    assert auto.text.startswith("Plain solve(A, b)")


def test_a_setting_that_is_far_behind_on_every_seed_is_no_tie():
    seconds = {"best": [1.0, 1.0, 1.0], "near": [1.0, 0.9, 1.4], "far": [2.0, 1.8, 2.8]}
    costs = {name: dict(enumerate(own)) for name, own in seconds.items()}
    assert ties("best", costs) == ["near"]
