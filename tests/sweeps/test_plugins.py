import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import storage
from pipeline._config.choice import Choice
from pipeline._config.library import Library
from pipeline._plugins.plugin import read_plugins

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = ("grid.dataset=[gaussian_60x20]", "grid.seeds=2")


def own(section, source, *arguments):
    Path("idea.py").write_text(source)
    axis = "grid.rule=[max_distance,mine]" if section == "rules" else "grid.method=[kaczmarz,mine]"
    extra = [f"+{section}.mine.{argument}" for argument in ("_target_=idea.mine", *arguments)]
    return [*SMALL, axis, *extra]


@pytest.mark.parametrize(
    ("source", "arguments"),
    [
        ("def mine(losses, u, k): return losses.argmax()", []),
        ("def mine(losses, u, k, sign): return (sign * losses).argmax()", ["sign=2"]),
        ("def mine(sign): return lambda losses, u, k: (sign * losses).argmax()", ["sign=2"]),
        ("from solvers import Greedy as mine", ["tau=60"]),
        ("from solvers import Custom\nmine = Custom(lambda losses, u, k: losses.argmax())", []),
    ],
)
def test_each_form_of_a_rule_can_reproduce_max_distance(sweep, source, arguments):
    assert sweep(*own("rules", source, *arguments)).status == 0
    runs = storage.load("out").iterations
    np.testing.assert_allclose(runs.sel(rule="mine"), runs.sel(rule="max_distance"), rtol=0.05)


@pytest.mark.slow
def test_editing_a_module_that_the_rule_imports_invalidates_its_runs_alone(sweep):
    arguments = own(
        "rules", "def mine(losses, u, k):\n from tools.pick import f\n return f(losses, u)"
    )
    Path("tools").mkdir()
    Path("tools/pick.py").write_text("def f(losses, u): return losses.argmax()")
    sweep(*arguments)
    before = storage.load("out").sel(rule="mine").iterations.values
    assert "4 done, 0 to do" in sweep(*arguments).out
    Path("tools/pick.py").write_text("def f(losses, u): return int(u * len(losses))")
    assert "2 done, 2 to do" in sweep(*arguments).out
    after = storage.load("out").sel(rule="mine").iterations.values
    assert after.shape == (2,)
    assert (after > 2 * before).all()


def test_a_plugin_needs_no_file_where_it_runs():
    Path("home/pack").mkdir(parents=True)
    Path("home/pack/__init__.py").write_text("from .inner import solver")
    Path("home/pack/inner.py").write_text("from . import two\ndef solver(A, b): return two.N * b")
    Path("home/pack/two.py").write_text("N = 2")
    plugins = read_plugins("solvers", {"p": {"_target_": "pack.solver"}}, Library([Path("home")]))
    sent = pickle.dumps(plugins["p"])
    shutil.rmtree("home")
    assert pickle.loads(sent).solver(Choice("p"))(None, 21) == 42


def test_the_example_solver_runs_with_its_argument_as_an_axis(sweep):
    assert sweep(f"+sweep={EXAMPLES}/own_solver.yaml").status == 0
    runs = storage.load("out").sel({"method": "cimmino"})
    assert set(runs.status.values) == {"converged"}
    assert runs.sel(relaxation=10).iterations.max() < runs.sel(relaxation=2).iterations.min()
    assert (runs.relative_error.min("checkpoint") < 1e-8).all()


@pytest.mark.parametrize(
    ("source", "status"),
    [
        ("import numpy\ndef mine(A, b): return numpy.linalg.lstsq(A, b)", "converged"),
        ("def mine(A, b, x0):\n A *= 0\n b *= 0\n return x0, 0", "stopped"),
        ("def mine(A, b, x0, callback):\n while True: callback(x0)", "maxiter"),
        ("def mine(A, b, x0):\n while True:\n  x0 *= 2\n  yield x0", "diverged"),
    ],
)
def test_a_solver_is_judged_by_its_residual_alone(sweep, source, status):
    assert sweep(*own("solvers", source), "problem.x0=5", "solver.maxiter=5001").status == 0
    runs = storage.load("out")
    assert set(runs.sel({"method": "mine"}).status.values) == {status}
    assert set(runs.sel({"method": "kaczmarz"}).status.values) == {"converged"}
    if status == "maxiter":
        steps = runs.sel({"method": "mine"}).iteration[0].dropna("checkpoint").values
        assert (steps[0], steps[-1], len(set(np.diff(steps[:-1])))) == (0, 5001, 1)


@pytest.mark.slow
def test_an_installed_solver_needs_no_wrapper(sweep):
    target = "+solvers.mine._target_=scipy.sparse.linalg.cg"
    sweep("grid.dataset=gram_60x20", "grid.method=[mine,scipy_cg]", "grid.seeds=2", target)
    runs = storage.load("out").iterations
    assert np.array_equal(runs.sel({"method": "mine"}), runs.sel({"method": "scipy_cg"}))


def test_a_run_that_raises_is_recorded_and_tried_again(sweep):
    source = (
        "import os, numpy\ndef mine(A, b):\n os.stat('ready')\n return numpy.linalg.lstsq(A, b)"
    )
    arguments = own("solvers", source)
    result = sweep(*arguments)
    assert result.status == 1
    assert "2 × FileNotFoundError" in result.out
    Path("ready").touch()
    result = sweep(*arguments)
    assert (result.status, "2 done, 2 to do" in result.out) == (0, True)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("source", "arguments", "expected"),
    [
        ("def mine(:", [], "idea.py, line 1"),
        ("import no_such_thing", [], "no_such_thing"),
        ("def other(): pass", [], "mine"),
        ("def mine(losses): pass", [], "choose(losses, u, k)"),
        ("def mine(losses, u, k): pass", ["powr=2"], "powr"),
        ("", ["_target_=absent.mine"], "no module 'absent'"),
        ("", ["_target_=idea.py"], "my_module.my_function"),
    ],
)
def test_a_broken_rule_is_refused_before_any_run(sweep, source, arguments, expected):
    result = sweep(*own("rules", source, *arguments))
    assert result.status == 2
    assert expected in result.err
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["my_rule", "my_solver"])
def test_the_manuals_files_work_as_printed(sweep, name):
    page = (EXAMPLES.parent / "docs" / "extending.md").read_text(encoding="utf-8")
    for file, content in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        Path(file).write_text(content)
    assert sweep(f"+sweep={name}.yaml", "grid.seeds=1").status == 0
    statuses = storage.load("out").status.values
    assert len(statuses) >= 3
    assert set(statuses) == {"converged"}
