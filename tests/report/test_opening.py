"""The opening of a report answers the sweep's question, on stores whose answer is known."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pipeline._report.document.html import build_document
from pipeline._report.statistics.results import Results
from storage._store.schema import ALONE_KEY

from .made_up import run, seeded, store


def document_of(made, **report):
    results = Results(made if hasattr(made, "attrs") else store(made, report=report))
    return build_document(results, results.report)


def over_gamma(**steps):
    return [
        one
        for dataset, own in steps.items()
        for tau in (1.0, 5.0)
        for gamma, count in zip((0.0, 0.3, 0.5), own, strict=True)
        for one in seeded(
            (count or 10) / tau,
            dataset=dataset,
            tau=tau,
            gamma=gamma,
            noise=1e-4,
            status="converged" if count else "diverged",
        )
    ]


def test_a_stated_axis_is_judged_against_its_default_and_a_diverging_value_is_named():
    made = over_gamma(a=(10000, 4000, 6000), b=(10000, 7000, None))
    document = document_of(made, compare=["gamma"])
    assert document.opening == (
        "Averaged over the rules, γ = 0.3 takes the fewest steps on both data sets, "
        "with 30% to 60% fewer than no momentum. "
        "Work and time agree. Take care: γ = 0.5 diverges in 10 of its 10 runs on b."
    )
    ratios = [series.y[1] for series in document.lead.blocks[0].panels[0].series]
    np.testing.assert_allclose(ratios, [0.4, 0.7], rtol=0.01)


def test_a_value_that_backfires_is_named():
    opening = document_of(over_gamma(a=(1000, 400, 5000)), compare=["gamma"]).opening
    assert "Take care: γ = 0.5 takes 5.0 times the steps of no momentum on a (" in opening


def test_without_a_question_whole_settings_are_ranked():
    opening = document_of(over_gamma(a=(10000, 4000, 6000))).opening
    assert opening.startswith("τ = 5, γ = 0.3 takes the fewest steps on a, with 33% fewer than")


def test_unlike_steps_give_way_to_work_and_a_cost_that_disagrees_is_named():
    rows = [{**one, "total_work": 1e4 + one["seed"]} for one in seeded(1000, time=2.0)]
    blocks = seeded(30, time=1.0, method="fdbk", rule="none")
    made = rows + [{**one, "total_work": 4e4 + one["seed"]} for one in blocks]
    assert document_of(made).opening == (
        "kaczmarz, uniform takes the least work on a, with 75% less than fdbk. By time, fdbk leads "
        "instead; steps are not compared, as the steps of these methods differ in size."
    )
    assert document_of(made, by="time").opening.startswith("fdbk takes the least time on a")


def test_a_rival_that_only_ties_is_never_said_to_lead():
    made = []
    for dataset, slower in zip("abc", (1.002, 1.002, 0.5), strict=True):
        made += seeded(1000, 1.0, dataset=dataset, tau=5.0, noise=0)
        made += seeded(2000, slower, dataset=dataset, noise=0)
    assert "by time, uniform leads instead on c (one of the three" in document_of(made).opening


@pytest.mark.parametrize("seed", range(30))
def test_a_margin_holds_for_every_named_leader_against_all_the_others(seed):
    random, made = np.random.default_rng(seed), []
    for dataset, tau in product("ab", range(2, 7)):
        scatter, steps = random.choice([0.01, 0.3]), 1000 * random.choice([1, 1.03, 1.4, 3])
        made += seeded(steps, seeds=4, noise=scatter, dataset=dataset, tau=float(tau))
    first = document_of(made).opening.split(";")[0].split(". ")[0]
    pattern = r"(.*) (?:takes|tie for) .* on (\w+).*?, with (\d+)%(?: to (\d+)%)? fewer"
    if (found := re.match(pattern, first)) and "others" not in found[1]:
        named = [float(tau) for tau in re.findall(r"τ = (\d)", found[1])]
        means = pd.DataFrame(made).groupby(["dataset", "tau"]).iterations.mean().unstack()
        gains = 1 - means[named].max(axis=1) / means.drop(columns=named).min(axis=1)
        assert int(found[3]) in (100 * gains).round().tolist()


def test_a_key_that_is_not_followed_and_a_method_that_is_not_compared_are_named():
    made = over_gamma(a=(1000, 400, 600)) + seeded(30, method="cg", rule="none")
    assert document_of(made, compare=["gamma"]).opening.startswith(
        "For kaczmarz, averaged over the rules, γ = 0.3 takes"
    )
    assert document_of(made, compare=["omega"], by="steps").warnings == [
        "report.compare is not used, as no settings differ in omega alone.",
        "report.by=steps is not used, as the steps of these methods differ in size.",
    ]


def test_one_setting_has_no_rival():
    assert document_of([run()]).opening.endswith("finishes on a, in 1,000 steps on average.")


@pytest.mark.parametrize("older", [0, 5, 10])
def test_times_of_whole_calls_never_meet_the_others_unnoticed(older):
    made = [*seeded(1000), *seeded(500, tau=5.0)]
    made = [{**one, "version": "old" if i < older else "new"} for i, one in enumerate(made)]
    document = document_of(store(made, versions={"old": {}, "new": {ALONE_KEY: "1"}}))
    is_mixed = older == 5
    assert ("Some runs (5 of 10) were charged the whole call" in document.headline) == is_mixed
    assert ("time is not compared" in document.opening) == is_mixed


@pytest.mark.parametrize("rises", [True, False])
def test_it_says_when_to_stop_only_if_the_error_stays_up(rises):
    made = store([run(iterations=1900, status="maxiter")])
    made.attrs["config"]["solver"]["rtol"] = 0.0
    late = np.linspace(0.12, 0.3, 15) if rises else np.resize([0.13, 0.105], 15)
    made["euclidean_error"].values[0, :20] = [1, 0.5, 0.3, 0.2, 0.1, *late]
    advice = "is least, 0.1, after 1 sweep. Stop there, as it rises to 0.3 by the end."
    opening = document_of(made).opening
    assert opening.endswith(advice) if rises else "Stop" not in opening
