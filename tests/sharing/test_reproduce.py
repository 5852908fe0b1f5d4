"""A results folder, alone and anywhere, computes its own current runs again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from packaging.requirements import Requirement

import storage
from tests.sharing import project
from tests.sharing.project import all_text, assert_same_runs, counts


def alone(folder, monkeypatch):
    """Move the folder away, delete all else, and go into it."""
    new = Path(shutil.move(folder, Path.cwd().with_name(f"{Path.cwd().name} it's moved")))
    old = Path.cwd()
    monkeypatch.chdir(new)
    shutil.rmtree(old)


def assert_stands_alone(go, monkeypatch, folder="out"):
    alone(folder, monkeypatch)
    said = go("action=reproduce", "sources=.", "output=again")
    assert said.status == 0, said.err
    assert_same_runs(".", "again")
    for output in (".", "again"):
        said = go("action=verify", f"output={output}")
        assert said.status == 0 and counts(said.out) == (storage.load(".").sizes["run"], 0, 0)


@pytest.mark.first_case
@pytest.mark.parametrize("seed", range(6))
def test_after_any_history_of_sweeps_edits_and_merges(go, monkeypatch, seed):
    random, sweep = np.random.default_rng(seed), project.write()
    choices = {
        "grid.seeds": ["1", "3", "[1,4]"],
        "grid.dataset": ["drawn", "A.csv", "[gaussian_20x6,A.csv]", "[drawn,A.csv]"],
        "grid.method": ["mine", "scipy_lsqr", "[mine,scipy_lsmr]"],
        "solver.rtol": ["1e-8", "1e-8", "1e-8", "1e-4"],
        "grid.scale": ["none", "[none,scale.txt]", str(Path("scale.txt").absolute())],
    }
    for turn in range(5):
        keys = [sweep, *(f"{key}={random.choice(values)}" for key, values in choices.items())]
        edit, way = random.integers(6), random.integers(3)
        if edit == 0:
            Path("steps.py").write_text(f"LENGTH = {random.choice([1.0, 0.9])}\n")
        elif edit == 1:
            np.savetxt("scale.txt", np.linspace(1, random.choice([2, 3]), 6))
        elif edit == 2:
            np.savetxt("A.csv", random.standard_normal((30, 6)), delimiter=",")
        if way == 0:
            assert go(*keys, "output=out").status == 0
        elif way == 1:
            assert go(*keys, f"output=other{turn}").status == 0
            go("action=merge", f"sources=other{turn}", "output=out")
        else:
            assert [go(*keys, "output=out", f"shard={k}/2").status for k in (0, 1)] == [0, 0]
            assert "lacking" not in go(*keys, "action=merge", "output=out").err
    assert_stands_alone(go, monkeypatch)


def test_a_grown_grid_leaves_one_sweep_with_which_a_co_author_can_go_on(go, monkeypatch):
    sweep = project.write()
    for seeds in (1, 2):
        go(sweep, f"grid.seeds={seeds}", "output=out")
    alone("out", monkeypatch)
    (saved,) = Path("experiment").glob("*/sweep.yaml")
    for done in (8, 12):
        assert f"12 runs, {done} done" in go(f"+sweep={saved}", "grid.seeds=3", "output=.").out
    pins = (saved.parent / "requirements.txt").read_text().splitlines()
    pins = {one.name: str(one.specifier) for one in map(Requirement, pins[1:])}
    assert pins["numpy"] == f"=={np.__version__}" and "llvmlite" in pins
    assert not {"sketchsolve", "pytest"} & pins.keys()


def test_every_kind_of_file_is_saved_and_no_path_or_credential(go, monkeypatch, tmp_path):
    project.write(home := tmp_path / "author")
    Path("conf/dataset").mkdir(parents=True)
    Path("data/sub").mkdir(parents=True)
    A = np.loadtxt(home / "A.csv", delimiter=",")
    for name, values in {
        "data/sub/A": 2 * A,
        "data/b": A[:, 0],
        "data/private": A,
        "w": A[:, 0] ** 2,
    }.items():
        np.save(name, values)
    np.save(home / "A.npy", A)
    sp.save_npz("${odd} ü.npz", sp.csr_array(A))
    Path("conf/dataset/nos4.yaml").write_text(f"path: {home}/A.csv\nrhs: ../../data/b.npy\nx0: 2")
    Path("web.yaml").write_text("file: private.npy\nurls: ['http://me:SECRET@127.0.0.1/a?SECRET']")
    Path("gone.yaml").write_text("file: gone.npy\nurls: ['http://me:SECRET@127.0.0.1/gone']")
    Path("solvers.py").write_text(project.SOLVER.replace("from steps import LENGTH", "LENGTH = 1"))
    monkeypatch.setenv("SKETCHSOLVE_DATA", str(tmp_path / "data"))
    files = f"{home}/A.npy,{tmp_path}/data/sub/A.npy,nos4,{tmp_path}/web.yaml,gone.yaml"
    said = go(
        f"grid.dataset=[{files},'${{odd}} ü.npz']",
        "grid.method=[mine,kaczmarz]",
        "grid.rule=weighted",
        f"grid.weights={tmp_path}/w.npy",
        "grid.seeds=1",
        "+solvers.mine._target_=solvers.descent",
        f"+solvers.mine.scale={home}/scale.txt",
        "metrics=[rse]",
        f"output={tmp_path}/out",
        "cluster.startup_timeout=9",
    )
    assert said.status == 0, said.err
    runs, text = storage.load("out"), all_text("out")
    assert set(runs.dataset.values) == {"author/A.npy", "sub/A.npy", "nos4", "web", "${odd} ü.npz"}
    assert runs.sel(scale=f"{home}/scale.txt", dataset=[f"{home}/A.npy"]).sizes["run"] == 1
    assert str(tmp_path) not in text and "SECRET" not in text
    assert_stands_alone(go, monkeypatch)


def test_a_sites_keys_stay_out_of_the_folder(go, monkeypatch):
    monkeypatch.setattr("pipeline._execution.Cluster.execute", lambda *_: None)
    monkeypatch.setattr("pipeline._actions.sweep.print_statuses", lambda *_: None)
    site = "kind: slurm\naccount: SECRET\nprologue: [export TOKEN=SECRET]\njobs: 7"
    Path("site.yaml").write_text(site)
    from pipeline._cli import main

    assert main([project.write(), "cluster=site.yaml", "cluster.queue=SECRET", "output=out"]) == 0
    assert "SECRET" not in all_text("out")
    assert storage.load("out").attrs["config"]["cluster"]["jobs"] == 7


def test_a_large_file_is_named_and_the_rest_goes_on_without_it(go, monkeypatch):
    said = go(project.write(), "largest_saved_file=100", "output=out")
    assert "was too large to save" in said.out and not list(Path("out").rglob("A.csv"))
    assert counts(go("action=verify", "output=out").out) == (8, 0, 0)  # It is at hand here.
    content = Path("A.csv").read_bytes()
    alone("out", monkeypatch)
    said = go("action=verify", "output=.")
    assert said.status == 0 and counts(said.out) == (4, 0, 0)
    assert "4 runs cannot be verified. The folder lacks the file of A.csv" in said.err
    assert go("action=reproduce", "sources=.", "output=again").status == 1
    place = Path(said.err.partition("Put it at ")[2].splitlines()[0].removesuffix("."))
    place.parent.mkdir(parents=True)
    place.write_bytes(content)
    said = go("action=reproduce", "sources=.", "output=again")
    assert said.status == 0 and "8 runs of s, 4 to do" in said.out


def test_only_verify_and_reproduce_run_the_folders_code(cli, monkeypatch):
    sweep = project.write()
    assert cli(sweep, "cluster=serial", "output=out", "grid.seeds=1").status == 0
    alone("out", monkeypatch)
    for file in Path("experiment").rglob("*.py"):
        file.write_text(f"open({str(Path('ran').absolute())!r}, 'w')\n{file.read_text()}")
    (saved,) = Path("experiment").glob("*/sweep.yaml")
    for arguments in ("status output=.", "report output=.", "merge sources=. output=both"):
        assert cli(*f"action={arguments} cluster=serial +sweep={saved}".split()).status == 0
    storage.load(".")
    assert not Path("ran").exists()
    assert cli("action=verify", "output=both", "cluster=serial").status == 1
    assert Path("ran").exists()


def test_a_merge_copies_nothing_from_outside_a_strangers_folder(go):
    go(project.write(), "output=theirs")
    Path("private.txt").write_text("PRIVATE")
    (link,) = Path("theirs/experiment").glob("*/steps.py")
    link.unlink()
    link.symlink_to(Path("private.txt").absolute())
    assert go("action=merge", "sources=theirs", "output=out").status == 0
    assert "PRIVATE" not in all_text("out")
    root = Path("theirs/traces.zarr/zarr.json")
    root.write_text(root.read_text().replace('"steps.py"', '"../../../private.txt"'))
    assert "leads out of the folder" in go("action=merge", "sources=theirs", "output=new").err


@pytest.mark.first_case
@pytest.mark.parametrize("where", ["solver", "data", "import"])
def test_a_function_that_changes_the_working_folder_loses_nothing(cli, tmp_path, where):
    sweep, move = project.write(), f"import os; os.chdir({str(tmp_path / 'other')!r})\n"
    Path("other").mkdir()
    file, mark = {
        "solver": ("mine.py", "    x, random"),
        "data": ("made.py", "    random = "),
        "import": ("mine.py", "import numpy"),
    }[where]
    indent = "    " * (where != "import")
    Path(file).write_text(Path(file).read_text().replace(mark, indent + move + mark))
    said = cli(sweep, "cluster=serial", "grid.scale=scale.txt")
    assert said.status == 0 and Path.cwd() == tmp_path and not list(Path("other").iterdir())
    assert storage.load("results/s").sizes["run"] == 8 and Path("results/s/report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("action=reproduce output=new", "takes one folder"),
        ("action=reproduce sources=out output=out", "another output"),
        ("action=reproduce sources=no output=new", "no results in no"),
        ("action=verify output=no", "no results in no"),
        ("action=verify output=out sample=0", "number of runs, or all"),
        ("+sweep=smoke sample=all", "belongs to action=verify"),
    ],
)
def test_mistakes_are_refused(go, arguments, cause):
    go("grid.dataset=gaussian_9x3", "grid.method=scipy_lsqr", "grid.seeds=1", "output=out")
    said = go(*arguments.split())
    assert said.status and cause in said.err and not Path("new").exists()
