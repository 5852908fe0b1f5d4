"""Which runs of two people, or of two machines, count as the same, and what a merge says."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pipeline
import storage
from storage._datasets import figures
from storage._store.likeness import figures_agree
from tests.sharing import project


def halves(go, monkeypatch, *keys, nudge=0, line_end="\n", edit=None):
    """Two authors compute the seeds 0, 1 and 1, 2 in folders of their own, and merge them."""
    go(project.write("a"), "output=a/out", f"+solvers.mine.scale={Path.cwd()}/a/scale.txt")
    sweep = project.write("b", line_end)
    if edit:
        file = Path("b", edit[0])
        file.write_text(file.read_text().replace(*edit[1:]))
    monkeypatch.setenv("NUDGE", str(nudge))
    scale = f"+solvers.mine.scale={Path.cwd()}/b/scale.txt"
    assert go(sweep, "output=b/out", "grid.seeds=[1,2]", scale, *keys).status == 0
    return go("action=merge", "sources=[a/out,b/out]", "output=out")


@pytest.mark.first_case
@pytest.mark.parametrize(("nudge", "line_end"), [(1e-15, "\r\n"), (0, "\r"), (1e-15, "\n")])
def test_last_bits_line_ends_and_folders_set_no_run_aside(go, monkeypatch, nudge, line_end):
    said = halves(go, monkeypatch, nudge=nudge, line_end=line_end)
    assert said.status == 0 and "b/out: 4 new runs" in said.out and "12 of 12" in said.out
    assert storage.load("out", superseded=True).sizes["run"] == 12
    for author in "ab":
        keys = f"+sweep={author}/s.yaml", f"+solvers.mine.scale={Path.cwd()}/{author}/scale.txt"
        assert "12 runs, 12 done" in go(*keys, "grid.seeds=3", "output=out").out
        assert storage.load("out").sizes["run"] == 12


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("change", "count", "words"),
    [
        (
            {"nudge": 1e-9},
            2,
            "drawn for the seed 1 has other values than in the runs that count, by",
        ),
        ({"edit": ("made.py", "1 + random", "2 + random")}, 2, "comes from other source code"),
        ({"edit": ("steps.py", "1.0", "0.9")}, 4, "solver mine (mine.descent) has other source"),
        ({"edit": ("A.csv", "e-01", "e-02")}, 4, "the data set A.csv has other values"),
        ({"edit": ("scale.txt", "2.0", "3.0")}, 4, "the file scale.txt has other content"),
        ({"edit": ("s.yaml", "1e-8", "1e-6")}, 8, "solver.rtol is 1e-06, and 1e-08 in the runs"),
        ({"edit": ("s.yaml", "rtol:", "maxiter: 99, rtol:")}, 8, "solver.maxiter on A.csv is 99"),
        ({"edit": ("s.yaml", "report", "problem: {x0: 1}\nreport")}, 8, "problem.x0 is 1.0, and 0"),
        ({"edit": ("s.yaml", "report", "metrics: [rse]\nreport")}, 8, "metrics record is rse=rse"),
    ],
)
def test_a_merge_that_sets_runs_aside_says_why_and_fails(go, monkeypatch, change, count, words):
    said = halves(go, monkeypatch, **change)
    assert said.status == 1 and f"{count} runs of b/out, now set aside" in said.err
    assert words in said.err and said.err.count("×") <= 2
    assert (
        storage.load("out", superseded=True).sizes["run"] == 12 + count - (count > 2) * count // 2
    )


@pytest.mark.parametrize(("nudge", "status"), [(1e-15, 0), (1e-7, 1)])
def test_shards_on_two_kinds_of_machine(go, monkeypatch, nudge, status):
    keys = project.write(), "grid.seeds=4", "output=out"
    go(*keys, "shard=0/2")
    monkeypatch.setenv("NUDGE", str(nudge))
    go(*keys, "shard=1/2")
    assert status or "16 of 16 runs are stored" in go("action=status", "output=out").out
    said = go(*keys, "action=merge")
    assert said.status == status and f"{16 - 4 * status} of 16 runs" in said.out
    assert ("by more than rounding" in said.err) == bool(status)
    assert f"{8 * status // 2} to do" in go(*keys, "shard=0/2").out


@pytest.mark.parametrize("seed", range(20))
def test_figures_tell_rounding_from_a_change_of_one_entry(seed):
    random = np.random.default_rng(seed)
    A = random.standard_normal(random.integers(1, 200, 2)) * 10.0 ** random.integers(-200, 200)
    A = A * (1 + 1j * random.standard_normal(A.shape)) if seed % 3 == 0 else A
    changed = A.copy()
    changed.flat[abs(A).argmax()] *= 1 + 1e-8
    rounded = A * (1 + 4e-16 * random.standard_normal(A.shape))
    stored = sp.csr_array if seed % 2 else np.asarray
    one, *others = ({"figures": figures(stored(M))} for M in (A, rounded, changed))
    assert [figures_agree(one, other) for other in others] == [True, False]


def test_a_parameter_that_names_a_file_counts_by_its_content(go):
    keys = project.write(), "grid.dataset=A.csv", "grid.scale=[none,scale.txt]", "output=out"
    go(*keys)
    first, steps = Path("scale.txt").read_bytes(), storage.load("out").iterations
    np.savetxt("scale.txt", np.linspace(1, 9, 6))
    assert "6 runs, 4 done" in go(*keys).out
    assert (storage.load("out").iterations != steps).values.sum() == 2
    Path("scale.txt").write_bytes(first)
    assert "6 runs, 6 done" in go(*keys).out and storage.load("out").iterations.equals(steps)


def test_two_files_of_one_name_stay_two(go):
    for author, end in (("a", 2), ("b", 9)):
        sweep = project.write(author)
        np.savetxt(f"{author}/scale.txt", np.linspace(1, end, 6))
        go(sweep, "grid.method=mine", f"grid.scale={Path.cwd()}/{author}/scale.txt", "output=out")
    runs = storage.load("out")
    first, second = (runs.sel(scale=f"{Path.cwd()}/{a}/scale.txt").iterations.sum() for a in "ab")
    assert set(runs.scale.values) == {"scale.txt", "b/scale.txt"} and first < second


def as_an_earlier_release(monkeypatch):
    """Name the runs as release f581386 did: by full paths, and without the content of files."""
    monkeypatch.setattr("pipeline._grid.identity._file_versions", lambda *_: {})
    monkeypatch.setattr("pipeline._actions.prepared.with_short_names", lambda c, *_: (c, {}))


@pytest.mark.first_case
@pytest.mark.parametrize("line_ends", [("\r\n", "\r\n"), ("\r\n", "\n"), ("\n", "\r\n")])
def test_the_runs_of_an_earlier_release_are_kept(go, monkeypatch, line_ends):
    keys = project.write(".", line_ends[0]), f"grid.scale={Path.cwd()}/scale.txt", "output=out"
    with monkeypatch.context() as patch:
        as_an_earlier_release(patch)
        go(*keys)
    shutil.rmtree("out/experiment")
    root = json.loads(Path("out/traces.zarr/zarr.json").read_text())
    for key in ("likeness", "saved_sweeps", "assumed", "file_names"):
        del root["attributes"][key]
    Path("out/traces.zarr/zarr.json").write_text(json.dumps(root))
    project.write(".", line_ends[1])
    assert "8 runs, 8 done" in go(*keys).out
    assert project.counts(go("action=verify", "output=out").out) == (8, 0, 0)
    np.savetxt("scale.txt", np.linspace(1, 9, 6))
    assert "8 runs, 4 done" in go(*keys).out and "8 of 8" in go("action=status", "output=out").out
    assert storage.load("out").sizes["run"] == 8


def test_a_file_that_comes_or_goes_is_a_change(go):
    keys = project.write(), "grid.dataset=A.csv", "grid.scale=later.txt", "output=out"
    fallback = project.SOLVER.replace('scale == "none"', 'not __import__("os").path.exists(scale)')
    Path("mine.py").write_text(fallback)
    go(*keys)
    steps = storage.load("out").iterations
    Path("scale.txt").rename("later.txt")
    assert "4 runs, 2 done" in go(*keys).out and not storage.load("out").iterations.equals(steps)
    Path("later.txt").unlink()
    assert "4 runs, 4 done" in go(*keys).out and storage.load("out").iterations.equals(steps)


def test_a_merge_keeps_everyones_labels_and_lacks_nothing_of_a_reproduction(go):
    for name, method, seeds in (("a", "lsqr", "2"), ("a", "lsqr", "[2]"), ("b", "lsmr", "3")):
        part = f"+parts.p={{label: {name}, method: [scipy_{method}]}}"
        go("grid.dataset=gaussian_9x3", part, f"grid.seeds={seeds}", f"output={name}")
    go("action=reproduce", "sources=a", "output=again")
    assert "6 of 6 runs" in go("action=merge", "sources=[a,again,b]", "output=out").out
    columns = pipeline.table(storage.load("out")).columns
    assert {"a: steps", "b: steps"} <= set(columns)
