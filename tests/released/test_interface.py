"""A program written against a release keeps working. Each COMMIT.json records one release."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from pipeline._cli import main
from pipeline._config.compose import compose_config
from pipeline._config.datasets import resolve_datasets
from pipeline._config.library import Library
from pipeline._grid.design import design
from solvers import Greedy, solve
from solvers.registry import METHODS, RULES
from tests.released import interface

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


def released(section):
    return sorted({name for release in RELEASES for name in release[section]})


def records(section, name):
    return [release[section][name] for release in RELEASES if name in release[section]]


def assert_takes_the_same_calls(old, new):
    positional = [entry for entry in old if "POSITIONAL" in entry[1]]
    assert new[: len(positional)] == positional
    assert [entry for entry in old if entry not in new] == []
    required = [entry for entry in new if entry[2] == "required" and "VAR_" not in entry[1]]
    assert [entry for entry in required if entry not in old] == []


@pytest.mark.parametrize("export", released("exports"))
def test_names_arguments_and_defaults(export):
    module, name = export.split(":")
    module = importlib.import_module(module)
    assert name in module.__all__
    new = interface.describe(getattr(module, name))
    for old in records("exports", export):
        assert old.get("members", {}).items() <= new.get("members", {}).items()
        assert set(old.get("attributes", [])) <= set(new.get("attributes", []))
        assert_takes_the_same_calls(old.get("parameters", []), new.get("parameters", []))
        for method, parameters in old.get("methods", {}).items():
            assert_takes_the_same_calls(parameters, new["methods"][method])


def test_methods_and_rules_keep_their_names_and_abilities():
    for release in RELEASES:
        assert release["rules"].items() <= {key: RULES[key].__name__ for key in RULES}.items()
        for name, flags in release["methods"].items():
            assert [flag for flag in flags if not getattr(METHODS[name], flag)] == []


def test_what_a_callback_and_a_result_offer():
    A, seen = np.random.default_rng(0).standard_normal((30, 4)), []
    b = A @ np.ones(4)
    result = solve(A, b[:, None], method="kaczmarz", rule=Greedy(2), callback=seen.append, seed=0)
    assert (result.status, result.rule, result.x.shape) == ("converged", Greedy(2), (4,))
    last = seen[-1]
    assert (last.iteration, last.residual) == (result.iterations, result.residual)
    assert last.target == pytest.approx(1e-10 * np.linalg.norm(b))
    assert np.array_equal(last.x, result.x)


# A value other than the default, where the type of the default does not suggest one.
VALUES = {
    "action": "plan",
    "grid.tau": [3],
    "grid.tau1": [2],
    "grid.tau2": [4, None],
    "grid.block_size": [8],
    "grid.gamma": [0.1, "adaptive"],
    **{f"grid.{axis}": [0.25] for axis in ("theta", "quantile", "omega", "noise", "outliers")},
    **{f"grid.{axis}": [0.5, None] for axis in ("lower", "upper", "density", "coherence")},
    **{f"grid.{axis}": [8] for axis in ("rows", "columns", "rank", "condition", "damp")},
    "grid.implementation": ["numpy"],
    **{key: {"header": True} for key in ("read", "rhs_read", "G_read", "weights_read")},
    "datasets": {"mine": {"_target_": "a.b"}},
    "sources": ["a", "b"],
    **dict.fromkeys(("damp", "solver.cutoff", "solver.error_tol", "solver.sweeps"), 2.5),
    "report.against": ["tau"],
    "report.heatmap": ["omega", "gamma"],
    "report.cost": "work",
    **{f"grid.{axis}": ["a"] for axis in ("dataset", "method", "rule", "weights", "G")},
    "parts": {"mine": {"tau": [2]}},
    "rules": {"mine": {"_target_": "a.b"}},
    "solvers": {"mine": {"_target_": "a.b"}},
    "solver.maxiter": 7,
    "solver.maxiter_for": {"nos4": 7},
    "solver.time_limit": 2.5,
    "report.figures": ["7", "methods", "ranking", "adaptive", "bounds", "relaxation", "curves"],
    "cluster.workers": 3,
    "cluster.prologue": ["a"],
    "cluster.directives": ["a"],
    "cluster.omit": ["mem"],
    "cluster.port": 8786,
    "cluster.worker_ports": "9000:9100",
    "grid.l1": [2],
    "grid.spectrum": ["uniform", None],
    "grid.per_seed": [True],
    "grid.arguments": {"k": [2]},
    "metrics": {"mine": {"_target_": "a.b"}},
    "solver.epochs": 2.5,
    **{key: {"rse": 0.5} for key in ("solver.stop_below", "solver.stop_above")},
    "report.band": "quartiles",
    "report.image": [3, 4],
    "shard": "1/2",
}
# Defaults that have changed. They only say how often a run is timed, and decide no result.
RETUNED = {"timing.seconds": 0.001}
# The argument without which a key is refused.
NEEDS = {
    **dict.fromkeys(("matrix", "rhs", "damp", "solver.sweeps"), "action=solve"),
    "sources": "action=merge",
    "grid.arguments": "solvers={mine: {_target_: a.b}}",
}


def another(key, default):
    if key in VALUES:
        return VALUES[key]
    if isinstance(default, bool):
        return not default
    return default + 1 if isinstance(default, int | float) else "text"


def setting(config, key):
    for name in key.split("."):
        config = getattr(config, name)
    return config


@pytest.mark.first_case
@pytest.mark.parametrize("key", released("keys"))
def test_config_keys_and_their_defaults(key):
    for default in records("keys", key):
        assert setting(compose_config([], Library()), key) == RETUNED.get(key, default)
        value = another(key, default)
        text = value if isinstance(value, str) else json.dumps(value).replace('"', "")
        needed = [NEEDS[key]] if key in NEEDS else []
        taken = setting(compose_config([*needed, f"{key}={text}"], Library()), key)
        assert (taken["mine"].tau == [2]) if key == "parts" else (taken == value)


@pytest.mark.first_case
@pytest.mark.parametrize("name", [name for name in released("sweep") if name[0] != "_"])
def test_sweep_names(name):
    library = Library()
    own = ["grid.dataset=[gram_60x20]"] * (name == "compare")
    asked = design(compose_config([f"+sweep={name}", *own], library), library)
    assert asked.settings
    assert all(asked.settings.values())


@pytest.mark.slow
def test_a_users_sweep_can_build_on_any_released_one(tmp_path):
    for name in released("sweep"):
        (tmp_path / "mine.yaml").write_text(f"defaults: [{name}]")
        ours, theirs = (
            compose_config([f"+sweep={sweep}"], Library()) for sweep in (name, tmp_path / "mine")
        )
        assert (theirs.parts, theirs.solver) == (ours.parts, ours.solver)


@pytest.mark.slow
def test_names_of_data_sets_clusters_and_actions():
    names = released("dataset")
    assert [spec.name for spec in resolve_datasets(names, Library()).values()] == names
    for name in released("cluster"):
        assert compose_config([f"cluster={name}"], Library()).cluster.kind == name
    for name in released("actions"):
        sources = ["sources=[a]"] * (name == "merge")
        assert compose_config([f"action={name}", *sources], Library()).action == name


def test_every_key_of_a_data_set_file(tmp_path):
    (tmp_path / "b.txt").write_text("1")
    (tmp_path / "mine.yaml").write_text(
        "name: a\nfile: a.mtx\nurls: [a]\npath: b.txt\nrhs: b.txt\npositive_definite: true\n"
        "credit: a\ngaussian: {rows: 2, columns: 1, seed: 3, gram: true}\n"
        "fingerprint: {rows: 1, columns: 1, nonzeros: 1, norm: 2.0, sum: 2.0}"
    )
    (spec,) = resolve_datasets([str(tmp_path / "mine.yaml")], Library()).values()
    assert (spec.name, spec.gaussian.seed, spec.fingerprint.sum) == ("a", 3, 2.0)


@pytest.mark.parametrize("flag", ["--config-dir", "-cd"])
def test_flags_and_the_names_that_a_grid_takes(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("site/sweep").mkdir(parents=True)
    methods = [*released("methods"), "scipy_lsqr", "scipy_lsmr", "scipy_cg"]
    rules = ["auto", *(name for name in released("rules") if name not in ("custom", "weighted"))]
    grid = {"dataset": ["gram_60x20"], "method": methods, "rule": rules}
    grid["G"] = ["B", "identity", "jacobi"]
    Path("site/sweep/mine.yaml").write_text(json.dumps({"grid": grid}))
    assert main([flag, "site", "+sweep=mine", "action=plan"]) == 0
    assert "to do" in capsys.readouterr().out
    assert main(["-h"]) == main(["--help"]) == 0
