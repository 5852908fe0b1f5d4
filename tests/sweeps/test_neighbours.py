"""A researcher's folder, with files that have the names of our packages."""

import subprocess
import sys
from pathlib import Path

import pytest

import storage

SCRIPT = str(Path(sys.executable).with_name("sketchsolve"))
SWEEP = """
solvers:
  mine: {_target_: solvers.richardson}
rules:
  ours: {_target_: solvers.Greedy, tau: 2}
grid: {dataset: [gram_60x20], method: [mine, cd], rule: [ours], seeds: 2}
report: {figures: [ranking]}
"""


def fill_folder(*others):
    Path("solvers.py").write_text(
        "def richardson(A, b, x0):\n    while True:\n"
        "        x0 = x0 + (b - A @ x0) / 200\n        yield x0\n"
    )
    for name in others:
        Path(name).write_text("raise RuntimeError('not the package')")
    Path("mine.yaml").write_text(SWEEP)


def assert_sweep_runs(*command):
    done = subprocess.run([*command, "+sweep=mine.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    runs = storage.load("results/mine")
    assert sorted(runs.method.values) == ["cd", "cd", "mine", "mine"]
    assert set(runs.status.values) == {"converged"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "others"),
    [([sys.executable, "-m", "pipeline"], []), ([SCRIPT], ["pipeline.py"])],
    ids=["module", "script"],
)
def test_a_sweep_and_its_workers_run(command, others):
    fill_folder("storage.py", *others)
    assert_sweep_runs(*command, "cluster.workers=1")


def test_a_module_that_took_our_name_first_is_named():
    fill_folder()
    code = "import solvers, pipeline"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "solvers.py was imported as 'solvers'" in done.stderr


def test_a_helper_that_our_package_hides_is_named(cli):
    fill_folder()
    Path("indirect.py").write_text("from solvers import richardson")
    result = cli("+sweep=mine.yaml", "solvers.mine._target_=indirect.richardson", "action=plan")
    assert result.status == 2
    assert "give yours another name" in result.err
