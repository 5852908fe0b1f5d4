"""The options of reading on the command line and in YAML, and what is said about a file."""

from pathlib import Path

import numpy as np
import pytest

from pipeline._cli import main

X = "1,2\n1.0,0.5\n2.5,3.0\n4.0,1.5\n"
Y = "0\n4.0\n17.0\n14.0\n"
TABLE = "id,u,y,v\n4,1.0,4.0,0.5\n9,2.5,17.0,3.0\n2,4.0,14.0,1.5\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"X.csv": X, "y.csv": Y, "table.csv": TABLE}.items():
        Path(name).write_text(text)


def assert_solved(*arguments):
    assert main(["action=solve", "output=x.npy", *arguments]) == 0
    np.testing.assert_allclose(np.load("x.npy"), [2, 4])


def test_numbered_columns_are_warned_of_and_then_reported(capsys):
    assert main(["action=solve", "matrix=X.csv", "rhs=y.csv"]) == 0
    assert "If it names the columns, pass read.header=true" in capsys.readouterr().err
    assert_solved("matrix=X.csv", "rhs=y.csv", "read.header=true")
    result, said = capsys.readouterr()
    assert result.startswith("status: ") and "shape: 3 × 2" in result
    assert "Read X.csv: 3 × 2, without line 1 ('1,2')." in said
    assert "Read y.csv: 3 values, without line 1 ('0')." in said


def test_a_target_column_is_the_right_hand_side(capsys):
    assert_solved("matrix=table.csv", "read.target=y")
    result, said = capsys.readouterr()
    assert "without column 3 (the target), without column 1 ('id')" in said
    assert said.count("warning: ") == 1 and "read.drop=[id]" in said
    assert "x:\n  u   2\n  v   4\n" in result
    assert_solved("matrix=table.csv", "read.target=3", "read.columns=[u,-1]")
    assert "warning" not in capsys.readouterr().err
    assert_solved("matrix=X.csv", "read.header=true", "rhs=table.csv", "rhs_read.target=y")
    Path("set.yaml").write_text("path: table.csv\nread: {target: y}\n")
    assert_solved("matrix=set.yaml")
    assert main(["action=plan", "grid.dataset=[set.yaml]", "grid.method=auto"]) == 0
    assert "Read table.csv: 3 × 2, without" in capsys.readouterr().out


@pytest.mark.first_case
@pytest.mark.parametrize(("axis", "size"), [("G", 5), ("weights", 9)])
def test_files_on_an_axis_are_read_plainly_or_as_told(capsys, axis, size):
    Path("plain.csv").write_text("1\n" + "0.5\n" * (size - 1))
    Path("named.csv").write_text("1\n" + "0.5\n" * size)
    rule = "weighted" if axis == "weights" else "greedy"
    plan = ["action=plan", "grid.dataset=[gaussian_9x5]", f"grid.rule={rule}"]
    assert main([*plan, f"grid.{axis}=[plain.csv]"]) == 0
    assert main([*plan, f"grid.{axis}=[named.csv]"]) == 2
    assert f"{axis}_read.header=true" in capsys.readouterr().err
    assert main([*plan, f"grid.{axis}=[named.csv]", f"{axis}_read.header=true"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["grid.dataset=[X.csv]", "read.heder=true"], "Did you mean"),
        (["grid.dataset=[X.csv]", "read.base=2"], "read.base must be 0 or 1"),
        (["grid.dataset=[gaussian_9x2]", "read.header=true"], "the grid has none"),
    ],
)
def test_mistakes(capsys, arguments, message):
    assert main(["action=plan", "grid.method=auto", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("опыт", "cp1251"),
        ("実験", "shift_jis"),
        ("run实验", "gbk"),
    ],
)
def test_a_sweep_in_a_code_page_that_cannot_be_told_is_refused(capsys, name, page):
    plan = ["action=plan", "+sweep=legacy.yaml", "grid.dataset=[gaussian_9x2]", "grid.method=auto"]
    Path("legacy.yaml").write_bytes(f"name: {name}\n".encode(page))
    assert main(plan) == 2
    assert "Save it as UTF-8" in capsys.readouterr().err
    Path("legacy.yaml").write_bytes(f"name: plain  # {name}\n".encode(page))
    assert main(plan) == 0


@pytest.mark.parametrize("name", ["système", "à", "größe"])
def test_a_sweep_in_the_western_code_page_is_read_with_a_notice(capsys, name):
    Path("legacy.yaml").write_bytes(f"name: {name}\n".encode("cp1252"))
    plan = ["action=plan", "+sweep=legacy.yaml", "grid.dataset=[gaussian_9x2]", "grid.method=auto"]
    assert main(plan) == 0
    result, said = capsys.readouterr()
    assert f"{name}: " in result and f"Windows-1252, in which it has the word {name!r}" in said


def test_a_file_comes_before_the_data_set_of_its_name(capsys):
    Path("crew1").write_text("u,v,y\n1,0.5,4\n2.5,3,17\n")
    assert_solved("matrix=crew1", "read.target=y")
    assert "Using the file crew1" in capsys.readouterr().err


def test_auto_takes_a_preconditioner_by_name(capsys):
    np.save("A.npy", [[2.0, -1], [-1, 2]])
    np.save("b.npy", [0.0, 6])
    assert_solved("matrix=A.npy", "rhs=b.npy", "grid.G=amg")
    assert "method: cg (amg)" in capsys.readouterr().out
