"""Verdicts on made-up stores: a world where the paper is right, spoiled one claim at a time."""

import pytest

from pipeline._report.statistics.claims import CLAIMS
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.verdicts import CriterionOutcome, Verdict, judge
from tests.report.made_up import paper_settings, seeded, store

CONDITIONS = {"a": 10.0, "b": 100.0, "c": 1e3, "d": 1e4}
BY_TAU = {1: 10, 5: 2, 20: 1, 50: 1.5, 100: 2.5, None: 4}
BY_GAMMA = {0: 1, 0.1: 0.9, 0.2: 0.8, 0.3: 0.7, 0.4: 0.5, 0.5: 5}


def as_in_the_paper(dataset, method, rule, tau=None, theta=None, gamma=0, omega=1):
    gain = BY_GAMMA[gamma] ** (2 if dataset in "cd" else 1)
    return 10_000 * BY_TAU[tau] * gain * (1 if omega == 1 else 1.3)


def verdicts(steps=None, time=None, status=None, seeds=5, noise=0.005, keep=None):
    """`steps` and `time` multiply a setting's cost in the paper's world; `status` ends its runs."""
    runs = []
    for dataset in CONDITIONS:
        for setting in paper_settings("kaczmarz"):
            setting = {"dataset": dataset, "gamma": 0.0, "omega": 1.0, **setting}
            if keep and not keep(setting):
                continue
            cost = as_in_the_paper(**setting) * (steps(setting) if steps else 1)
            seconds = 1e-6 * cost * (time(setting) if time else 1)
            made = seeded(cost, seconds, seeds, noise, **setting)
            made[-1]["status"] = (status and status(setting)) or "converged"
            runs += made
    results = Results(store(runs, CONDITIONS))
    return {claim.number: judge(claim, results) for claim in CLAIMS}


def words(judgement):
    return judgement.verdict("iterations").word, judgement.verdict("solve_time").word


def where(value, otherwise=1, **wanted):
    return lambda s: value if all(s.get(k) == v for k, v in wanted.items()) else otherwise


def test_every_claim_holds_where_the_paper_is_right():
    assert {words(judgement) for judgement in verdicts().values()} == {("holds", "holds")}


SPOILERS = [
    ("1", "uniform is quickest", where(0.01, tau=1)),
    ("1", "capped is worse than uniform", where(10, rule="capped")),
    ("2", "max-distance is quickest", where(0.1, rule="max_distance")),
    ("2", "uniform is quickest", where(0.01, tau=1)),
    ("3", "one θ is slow", where(1.5, theta=0.9)),
    ("3", "one θ is quick, with momentum", where(0.6, theta=0.1, gamma=0.4)),
    ("4", "no momentum is quickest", where(0.1, gamma=0)),
    ("4", "only some momentum helps", where(3, gamma=0.3)),
    ("5", "γ = 0.3 is better", where(0.3, gamma=0.3)),
    (
        "5",
        "γ = 0.5 is never bad",
        lambda s: 1 if s["gamma"] < 0.5 else 0.15 / 10 ** (s["dataset"] > "b"),
    ),
    ("6", "the gain is reversed", lambda s: 3 if s["dataset"] > "b" and s["gamma"] == 0.4 else 1),
    ("6", "the gain is the same", lambda s: 2 if s["dataset"] > "b" and s["gamma"] == 0.4 else 1),
    ("7", "over-relaxation helps", where(0.5, omega=1.25)),
    ("7", "under-relaxation helps", where(0.5, omega=0.75)),
    ("control", "over-relaxation is better", where(0.1, omega=1 / 0.6)),
]


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("claim", "_", "spoil"), SPOILERS, ids=[f"{c}: {n}" for c, n, _ in SPOILERS]
)
def test_a_claim_fails_where_the_data_say_otherwise(claim, _, spoil):
    assert words(verdicts(spoil)[claim]) == ("fails", "fails")


def test_equal_costs_are_not_a_win():
    found = verdicts(lambda setting: 10_000 / as_in_the_paper(**setting), noise=0)
    failing = {number for number, judgement in found.items() if words(judgement)[0] == "fails"}
    assert failing == {"1", "2", "4", "5", "6", "control"}
    assert words(found["3"]) == words(found["7"]) == ("holds", "holds")


def test_holds_on_some_says_which():
    verdict = verdicts(where(3, dataset="b", gamma=0.4))["4"].verdict("iterations")
    assert str(verdict) == "holds on some (3 of 4)"
    assert verdict.cases(CriterionOutcome.YES) == ["a", "c", "d"] and verdict.cases(
        CriterionOutcome.NO
    ) == ["b"]


@pytest.mark.parametrize(("failing", "word"), [(1, "undecided"), (2, "fails (2 of 4)")])
def test_failing_takes_at_least_half_of_the_data_sets(failing, word):
    outcomes = [CriterionOutcome.NO] * failing + [CriterionOutcome.UNDECIDED] * (4 - failing)
    assert str(Verdict(dict(zip(CONDITIONS, outcomes, strict=True)))) == word


def test_iterations_and_time_can_disagree():
    found = verdicts(time=where(0.1, rule="max_distance"))
    assert words(found["2"]) == ("holds", "fails")
    assert found["2"].disagreements == list(CONDITIONS)
    assert found["1"].disagreements == []


@pytest.mark.first_case
@pytest.mark.parametrize("status", ["diverged", "maxiter", "time_limit", "error"])
def test_one_unfinished_run_counts_against_its_setting(status):
    found = verdicts(status=where(status, None, dataset="a", tau=5, gamma=0.4))
    for claim in ("4", "5", "control"):
        assert found[claim].verdict("iterations").cases(CriterionOutcome.NO) == ["a"]


def test_a_failure_with_any_rule_makes_the_recommended_momentum_unsafe():
    found = verdicts(status=where("diverged", None, tau=100, gamma=0.4))
    assert (words(found["4"]), words(found["5"])) == (("holds", "holds"), ("fails", "fails"))


def test_a_failure_of_the_other_side_counts_for_the_claim():
    found = verdicts(where(0.01, tau=1), status=where("maxiter", None, tau=1))
    assert words(found["1"]) == ("holds", "holds")


def test_the_precision_floor_counts_as_finished():
    found = verdicts(status=where("precision_floor", None, gamma=0.4))
    assert {words(judgement) for judgement in found.values()} == {("holds", "holds")}


@pytest.mark.parametrize(
    "scarce",
    [{"seeds": 2}, {"keep": where(True, False, tau=20, gamma=0.2)}],
    ids=["two seeds", "one setting"],
)
def test_too_little_is_not_enough_data(scarce):
    assert {words(judgement) for judgement in verdicts(**scarce).values()} == {
        ("not enough data", "not enough data")
    }


def test_noise_is_not_evidence():
    found = verdicts(seeds=3, noise=3.0)
    assert all("holds" not in words(judgement) for judgement in found.values())
