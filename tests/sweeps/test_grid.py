from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.registry import METHODS, RULES

PARTS = ["gk_rules", "gcd_rules", "gk_momentum", "gcd_momentum", "tau_study", "theta_study"]


def frozen(points):
    return {tuple(sorted(point.items())) for point in points}


def values(points, *axes):
    return {tuple(point.get(axis) for axis in axes) for point in points}


def ids(plan):
    return {task.run.run_id for task in plan.tasks}


def test_gcd_momentum_has_2520_runs_even_without_its_data(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("SKETCHSOLVE_DATA", str(tmp_path))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_: tmp_path)
    result = cli("+sweep=gcd_momentum", "action=plan")
    assert "2,520 runs, 0 done, 1,260 to do, 1,260 waiting for data" in result.out
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_paper_is_its_parts_with_shared_runs_once_and_the_control(settings_of):
    paper = settings_of("+sweep=paper")
    assert len(paper) == len(frozen(paper))
    parts = frozen(point for part in PARTS for point in settings_of(f"+sweep={part}"))
    assert frozen(point for point in paper if point["omega"] == 1) == parts
    relaxed = [1 / (1 - gamma) for gamma in (0.1, 0.2, 0.3, 0.4)]
    control = {*product([0], [1, 5], relaxed), *product([0], [5], [0.5, 0.75])}
    for dataset in ("a9a", "nos4", "gaussian_2000x100"):
        mine = [p for p in paper if p["dataset"] == dataset and p["omega"] != 1]
        assert values(mine, "gamma", "tau", "omega") == control


@pytest.mark.slow
def test_a_run_has_one_identity_in_every_sweep(plan_of):
    small = ["grid.dataset=[gram_200x100]", "grid.seeds=2"]
    rules, momentum, paper = (
        ids(plan_of(f"+sweep={name}", *small)) for name in ("gcd_rules", "gcd_momentum", "paper")
    )
    assert (len(rules), len(momentum)) == (14, 84)
    assert rules < momentum < paper


@pytest.mark.first_case
@pytest.mark.parametrize(
    "name", ["smoke", "gcd_rules", "gcd_momentum", "tau_study", "paper", "theory", "methods"]
)
def test_the_common_overrides_hold_in_every_sweep(plan_of, name):
    overrides = ["grid.dataset=[gram_60x20]", "grid.gamma=[0,0.4]", "grid.seeds=3"]
    points = [task.run.parameters for task in plan_of(f"+sweep={name}", *overrides).tasks]
    assert values(points, "dataset", "gamma", "seed") == {
        *product(["gram_60x20"], [0, 0.4], range(3))
    }
    assert len(points) == len(frozen(points))


@pytest.mark.slow
def test_overrides_narrow_the_paper_part_by_part(settings_of):
    points = settings_of("+sweep=paper", "grid.dataset=[nos4,sonar]", "grid.gamma=[0,0.45]")
    assert values(points, "dataset", "method") == {("nos4", "cd"), ("sonar", "kaczmarz")}
    assert values([p for p in points if p["omega"] != 1], "gamma") == {(0,)}
    points = settings_of(
        "+sweep=paper", "grid.dataset=[sonar]", "grid.rule=[greedy]", "grid.tau=10"
    )
    assert values(points, "rule", "tau") == {("greedy", 10)}
    assert values(settings_of("+sweep=paper", "grid.method=[cd]"), "dataset") == values(
        settings_of("+sweep=gcd_rules"), "dataset"
    )


@pytest.mark.slow
@settings(max_examples=10)
@given(
    taus=st.lists(st.integers(1, 9), min_size=1, max_size=4),
    thetas=st.lists(st.sampled_from([0.1, 0.5, 1]), min_size=1, max_size=3),
    gammas=st.lists(st.sampled_from([0, 0.0, -0.0, 0.3, "adaptive"]), min_size=1, max_size=4),
)
def test_the_ragged_grid_has_each_setting_once(settings_of, taus, thetas, gammas):
    points = settings_of(
        "grid.dataset=[gaussian_60x20,gaussian_60x20]",
        "grid.method=[kaczmarz,auto,scipy_lsqr]",
        "grid.rule=[uniform,greedy,capped,max_distance]",
        f"grid.tau={taus}",
        f"grid.theta={thetas}",
        f"grid.gamma={gammas}",
    )
    assert len(points) == (len({1, *taus}) + len(set(thetas)) + 1) * len(set(gammas)) + 2


@pytest.mark.slow
def test_identity_ignores_spelling_and_order_but_not_what_decides_the_result(plan_of):
    def of(*arguments):
        return ids(plan_of("+sweep=smoke", *arguments))

    first = of("grid.gamma=[0,0.3]", "grid.tau=[1,5]")
    assert of("grid.gamma=[3e-1,-0.0]", "grid.tau=[5.0,1]", "name=other", "cluster=serial") == first
    for change in ("solver.rtol=1e-8", "solver.maxiter=9", "problem.x0=1", "trace.cesaro=true"):
        assert not of(change) & first


def test_every_method_and_rule_of_the_registry_can_be_swept(settings_of):
    np.savetxt("w.txt", np.arange(60.0))
    rules = [name for name in RULES if name != "custom"]
    points = settings_of("grid.dataset=gaussian_60x20", f"grid.rule={rules}", "grid.weights=w.txt")
    assert {point["rule"] for point in points} == set(rules) - {"uniform"}
    assert {point["method"] for point in settings_of("+sweep=methods")} == set(METHODS)


def test_what_cannot_run_is_left_out_with_a_note(plan_of):
    plan = plan_of(
        "grid.dataset=[gaussian_60x20,gram_60x20]",
        "grid.method=[kaczmarz,cd]",
        "grid.tau=[5,30]",
        "grid.theta=[0.2]",
    )
    assert values([task.run.parameters for task in plan.tasks], "dataset", "method", "tau") == {
        ("gaussian_60x20", "kaczmarz", 5),
        ("gaussian_60x20", "kaczmarz", 30),
        ("gram_60x20", "kaczmarz", 5),
        ("gram_60x20", "cd", 5),
    }
    notes = " ".join(plan.notes)
    assert all(text in notes for text in ("positive definite", "tau=30", "theta has no effect"))


def test_a_grid_with_nothing_possible_is_refused(cli):
    result = cli("+sweep=gcd_rules", "grid.dataset=[gaussian_60x20]")
    assert result.status == 2
    assert "positive definite" in result.err


@pytest.mark.slow
def test_the_limit_can_be_raised(cli):
    assert cli("+sweep=smoke", "action=plan", "grid.limit=31").status == 2
    assert "32 runs" in cli("+sweep=smoke", "action=plan", "grid.limit=32").out


def test_files_of_one_name_stay_apart_and_one_file_runs_once(plan_of):
    for number, folder in enumerate(["a", "b"], 1):
        Path(folder).mkdir()
        np.save(f"{folder}/A.npy", number * np.eye(6))
    assert list(plan_of("grid.dataset=[a/A.npy,b/A.npy]").matrices) == ["a/A.npy", "b/A.npy"]
    assert plan_of("grid.dataset=[a/A.npy,./a/A.npy]").counts == {"A.npy": 10}


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("grid.gamma=[0,0.3]", {("nos4", 0, 1.25), *product(["nos4", "sonar"], [0, 0.3], [1])}),
        ("grid.gamma=[0.3]", {("nos4", 0.3, 1), ("sonar", 0.3, 1)}),
        ("grid.dataset=[sonar]", {("sonar", 0.2, 1), ("sonar", 0.4, 1)}),
        ("grid.dataset=[a9a]", {("a9a", 0.2, 1), ("a9a", 0.4, 1), ("a9a", 0, 1.25)}),
    ],
)
def test_the_manuals_example_of_parts(settings_of, override, expected):
    manual = (Path(__file__).parents[2] / "docs/pipeline.md").read_text(encoding="utf-8")
    Path("mine.yaml").write_text("parts:" + manual.split("```yaml\nparts:")[1].split("```")[0])
    settings = settings_of("+sweep=mine.yaml", override)
    assert {(s["dataset"], s["gamma"], s["omega"]) for s in settings} == expected
