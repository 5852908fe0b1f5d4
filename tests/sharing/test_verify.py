"""action=verify passes what was computed, on any CPU, and fails what was not."""

import html
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray

import storage
from pipeline._siblings import ROOT
from tests.sharing import project
from tests.sharing.project import change, contents, counts

CHANGES = {
    "iterations": lambda steps: steps + 1,
    "final_residual": lambda value: value * 1.5,
    "total_work": lambda work: work * 0.99,
    "status": lambda _: "time_limit",
    "residual": lambda curve: curve * np.where(np.arange(128) == 2, 1.001, 1),
    "relative_error": lambda curve: curve * np.where(np.arange(128) > 0, np.nan, 1),
}


@pytest.fixture
def on_another_cpu(monkeypatch):
    return lambda: monkeypatch.setattr("pipeline._work.job.machine_and_software", lambda: "ab")


def test_it_changes_nothing_and_samples_every_data_set_and_method(go):
    go(project.write(), "grid.seeds=5", "output=out")
    before = contents("out")
    assert counts(go("action=verify", "output=out").out) == (20, 0, 0)
    assert counts(go("action=verify", "output=out/traces.zarr", "sample=7").out) == (7, 0, 0)
    assert contents("out") == before
    rows = xarray.open_zarr("out/traces.zarr", chunks=None)
    for row in np.flatnonzero((rows.method == "mine") & (rows.dataset == "drawn")):
        change("out", "residual", row, CHANGES["residual"])
    assert go("action=verify", "output=out", "sample=9").status == 1


@pytest.mark.first_case
@pytest.mark.parametrize("is_elsewhere", [False, True])
@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_value_is_found_and_named(go, on_another_cpu, name, is_elsewhere):
    go(project.write(), "output=out")
    change("out", name, 5, CHANGES[name])
    if is_elsewhere:
        on_another_cpu()
    said = go("action=verify", "output=out")
    assert said.status == 1 and counts(said.out) == (7, 0, 1)
    assert re.search(rf"seed=\d.*: {name}", said.out)
    assert ("the stored values have been changed" in said.out) != is_elsewhere


def test_other_last_bits_of_the_data_are_rounding(go, monkeypatch):
    go(project.write(), "output=out")
    monkeypatch.setenv("NUDGE", "1e-15")
    said = go("action=verify", "output=out")
    assert said.status == 0 and counts(said.out)[1] > 0 and "other last bits" in said.out
    monkeypatch.setenv("NUDGE", "1e-6")
    said = go("action=verify", "output=out")
    assert said.status == 1 and counts(said.out) == (4, 0, 4)
    assert "drawn for the seed 0 has other values than now, by more than rounding" in said.out


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("steps.py", "1.0", "0.9", "the solver mine (mine.descent) has other source code"),
        ("mine.py", "    while", "    # A remark\n    while", "mine.py is not the code that made"),
        ("mine.py", "while", "whale", "mine.py is not the code that made"),
        ("mine.py", "yield x", "yield y", "it now fails with NameError"),
        ("A.csv", "e-01", "e-02", "the data set A.csv has other values"),
        ("sweep.yaml", "1.0e-08", "1.0e-06", "solver.rtol is 1e-08, and 1e-06 now"),
        ("sweep.yaml", "seeds: 2", "seeds: 1", "has 4 runs that the saved sweep does not ask for"),
    ],
)
def test_an_edited_folder_fails_with_the_cause(go, file, old, new, words):
    go(project.write(), "output=out")
    (path,) = Path("out").rglob(file)
    path.write_text(path.read_text().replace(old, new))
    said = go("action=verify", "output=out")
    assert said.status == 1 and words in said.out


def test_line_ends_that_git_has_changed_are_no_edit(go):
    go(project.write(), "output=out")
    for path in filter(Path.is_file, Path("out/experiment").rglob("*")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    said = go("action=verify", "output=out")
    assert said.status == 0 and counts(said.out) == (8, 0, 0)


def test_an_unseeded_solver_is_not_excused_as_rounding(go, on_another_cpu):
    sweep = project.write()
    Path("mine.py").write_text(project.SOLVER.replace("default_rng(seed)", "default_rng()"))
    go(sweep, "output=out")
    on_another_cpu()
    said = go("action=verify", "output=out")
    assert said.status == 1 and counts(said.out) == (4, 0, 4) and "not seeded" in said.out


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_store_of_an_earlier_release_is_tried_with_its_last_sweep(go, number, monkeypatch):
    shutil.copytree(ROOT / f"tests/released/format_{number}", "old")
    monkeypatch.chdir("old")
    before, said = contents("."), go("action=verify", "output=.")
    assert sum(counts(said.out)) > 0 and contents(".") == before
    assert said.status == 0 or "the revision of the method" in said.out


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs two BLAS kernels of x86")
def test_two_halves_under_two_blas_kernels_are_merged_moved_verified_and_reproduced(tmp_path):
    def python(kernel, *arguments, cwd=tmp_path):
        """A new process in a bare environment, with a home of its own."""
        bare = {"PYTHONPATH": str(ROOT), "HOME": str(tmp_path / kernel), "PATH": os.defpath}
        bare["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # To list the fonts again takes seconds.
        variables = bare | {"OPENBLAS_CORETYPE": kernel}
        command = sys.executable, *arguments, "cluster=serial"
        return subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)

    def pipeline(kernel, *arguments):
        return python(kernel, "-m", "pipeline", *arguments)

    for author, kernel, seeds, end in (
        ("a", "Haswell", "0,3", "\n"),
        ("b", "Nehalem", "2,5", "\r\n"),
    ):
        keys = project.write(author, end), f"grid.seeds=range({seeds})", f"output={author}/out"
        assert pipeline(kernel, *keys).returncode == 0
    assert len({storage.load(f"{a}/out").attrs["latest"]["draw:2:drawn"] for a in "ab"}) == 2
    assert (
        pipeline("Haswell", "action=merge", "sources=[a/out,b/out]", "output=a/all").returncode == 0
    )
    folder = Path(shutil.move("a/all", "published"))
    shutil.rmtree("a"), shutil.rmtree("b")
    runs = storage.load(folder)
    assert runs.sizes["run"] == 20 and str(tmp_path) not in project.all_text(folder)
    assert {cpu.split()[-1] for cpu in runs.cpu.values} == {"Haswell)", "Nehalem)"}

    said = pipeline("Haswell", "action=verify", "output=published")
    assert said.returncode == 0 and counts(said.stdout) == (12, 8, 0) and "Nehalem" in said.stdout
    shown = re.search(r"python -m pipeline[^<]*", (folder / "report.html").read_text("utf-8"))[0]
    assert python("Haswell", *shlex.split(html.unescape(shown))[1:], cwd=folder).returncode == 0
    again = storage.load(folder / "reproduced")
    assert again.iterations.values.tolist() == runs.iterations.values.tolist()
    np.testing.assert_allclose(again.residual, runs.residual, atol=1e-12)
    assert (folder / "reproduced/report.html").exists()

    change(folder, "iterations", 19, CHANGES["iterations"])
    said = pipeline("Haswell", "action=verify", "output=published")
    assert said.returncode == 1 and counts(said.stdout)[2] == 1 and "iterations is" in said.stdout
    change(folder, "iterations", 19, lambda steps: steps - 1)
    next(folder.glob("experiment/*/steps.py")).write_text("LENGTH = 0.9\n")
    said = pipeline("Haswell", "action=verify", "output=published")
    assert said.returncode == 1 and "the solver mine (mine.descent) has other source" in said.stdout


@pytest.mark.first_case
@pytest.mark.parametrize("file", ["made.py", "mine.py"])
def test_a_function_that_cannot_run_here_leaves_the_other_runs_to_be_verified(go, file):
    sweep, needs = project.write(), "open('unsaved.txt').close()\n"
    texts = {"made.py": project.DATA.replace("    return", f"    {needs}    return")}
    Path(file).write_text(texts.get(file, needs + project.SOLVER))
    Path("unsaved.txt").touch()
    go(sweep, "output=out")
    Path("unsaved.txt").unlink()
    for module in ("mine", "made"):
        sys.modules.pop(module, None)
    said = go("action=verify", "output=out")
    assert said.status == 0 and counts(said.out) == (4, 0, 0)
    assert "4 runs cannot be verified" in said.err and "unsaved.txt" in said.err
