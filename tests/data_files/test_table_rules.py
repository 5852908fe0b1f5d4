"""The rules for tables in docs/formats.md: what is left out, warned of and chosen."""

import logging

import numpy as np
import pandas as pd
import pytest

from storage import ReadWarning, read_matrix, read_vector
from storage._datasets import DatasetSpec, obtain
from tests.data_files.writers import read, saved

pytestmark = pytest.mark.filterwarnings("error::storage.ReadWarning")
SQUARE, COLUMN = [[6.5, 0.25], [3, 8]], [[6.5], [3]]
TIPS = "bill,tip,sex,day,size\n16.5,1.25,F,Sun,2\n10.25,1.5,M,,3\n21,3.5,M,Sat,7\n"


@pytest.mark.parametrize(
    ("content", "taken", "confirming", "other", "otherwise"),
    [
        (
            "1,2\n6.5,0.25\n3.0,8.0\n",
            [[1, 2], *SQUARE],
            {"header": False},
            {"header": True},
            SQUARE,
        ),
        (
            "0,1\n6.5,0.25\n3.0,8.0\n",
            SQUARE,
            {"header": True},
            {"header": False},
            [[0, 1], *SQUARE],
        ),
        ("1,6.5\n2,3.0\n", [[1, 6.5], [2, 3]], {"index": False}, {"index": True}, COLUMN),
        ("nr,u\n4,6.5\n9,3\n", [[4, 6.5], [9, 3]], {"index": False}, {"index": True}, COLUMN),
        ("id,u\n4,6.5\n9,3\n", COLUMN, {"drop": ["id"]}, {"index": False}, [[4, 6.5], [9, 3]]),
        ("Vg,Id\n6.5,12\n3,48\n", [[6.5, 12], [3, 48]], {"drop": []}, {"drop": ["Id"]}, COLUMN),
        (
            "6,5\n3,05\n",
            [[6, 5], [3, 5]],
            {"separator": "comma"},
            {"decimal": "comma"},
            [[6.5], [3.05]],
        ),
        ("a,6.5\n#b,1\nc,3\n", [[6.5], [1], [3]], {"comments": False}, {"comments": True}, COLUMN),
        ("a,6.5\nb,3\nGrand Total,9.5\n", [*COLUMN, [9.5]], {"footer": 0}, {"footer": 1}, COLUMN),
        (
            "1 1 1\n1 2 1\n2 1 1\n2 2 5\n",
            [[1, 1, 1], [1, 2, 1], [2, 1, 1], [2, 2, 5]],
            {"triplets": False},
            {"triplets": True},
            [[1, 1], [1, 5]],
        ),
    ],
)
def test_a_warning_names_both_readings(tmp_path, content, taken, confirming, other, otherwise):
    with pytest.warns(ReadWarning) as heard:
        assert read(tmp_path, content).tolist() == taken
    (warning,) = heard
    for options, expected in [(confirming, taken), (other, otherwise)]:
        ((name, value),) = options.items()
        assert f"{name}={value!r}" in str(warning.message)
        assert read(tmp_path, content, **options).tolist() == expected


@pytest.mark.parametrize(
    ("content", "expected", "logged"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]], "2 × 2."),
        ("1\n0.6\n0.4\n", [[1], [0.6], [0.4]], "3 × 1."),
        (",u,v\n4,6.5,0.25\n9,3,8\n", SQUARE, "line 1 (',u,v'), without column 1 (row labels)"),
        ("# u,v\n6.5,0.25\n#1,2\n3,8\n", SQUARE, "without 2 comment line(s)"),
        ("# u,v\n0,1\n6.5,0.25\n3.0,8.0\n", [[0, 1], *SQUARE], "3 × 2"),
        ("food,u,v\n% fat,6.5,0.25\n% a note\nsalt,3,8\n", SQUARE, "column 1 ('food')"),
        ("0,y\n6.5,0.25\n3.5,8.5\n", [[6.5, 0.25], [3.5, 8.5]], "line 1"),
        ("t,v\n,m\n6.5,0.25\n3,8\n", SQUARE, "line 2 (',m')."),
        ("t,u,v\n2020-01-01 00:00:00,6.5,0.25\n2020-01-01 01:00:00,3,8\n", SQUARE, "column 1"),
        ('u,v,c\n6.5,0.25,"two\nlines"\n3,8,one\n', SQUARE, "column 3"),
        ("a,u,v,b\nTesla,6.5,0.25,Model 3\nFiat,3,8,Abarth 500\n", SQUARE, "column 4 ('b')"),
    ],
)
def test_a_sure_reading_is_only_logged(tmp_path, caplog, content, expected, logged):
    with caplog.at_level(logging.INFO, "storage"):
        assert read(tmp_path, content).tolist() == expected
    assert logged in caplog.text


@pytest.mark.parametrize(
    ("content", "message", "confirming"),
    [
        ("sex,u\nM,6.5\nM,3\n", "'sex'.* columns=", {"drop": ["sex"]}),
        ("name,u\na,\nb,6.5\nc,3\n", "line 2: 'a' is left out", {"header": True}),
        (",u\nidx,\n4,6.5\n6,3\n", "line 2: 'idx' is left out", {"header": True}),
        ("n u\nNew York 1.5\nUlm 6.5\nKiel 3\n", "line 2: 'New York 1.5'", {"header": True}),
    ],
)
def test_what_may_be_data_is_never_left_out_in_silence(tmp_path, content, message, confirming):
    with pytest.warns(ReadWarning, match=message):
        assert read(tmp_path, content).tolist() == COLUMN
    assert read(tmp_path, content, **confirming).tolist() == COLUMN


def test_decimal_commas_below_one_name_are_no_index(tmp_path):
    path = saved(tmp_path, "y\n1,5\n2,25\n3,75\n")
    with pytest.raises(ValueError, match="decimal='comma'"):
        read_vector(path)
    assert read_vector(path, decimal="comma").tolist() == [1.5, 2.25, 3.75]


@pytest.mark.parametrize("kind", ["csv", "long csv", "xlsx", "parquet"])
def test_columns_can_be_chosen(tmp_path, kind):
    frame = pd.read_csv(saved(tmp_path, TIPS))
    frame = pd.concat([frame] * (6000 if kind == "long csv" else 1))
    write = {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(kind, frame.to_csv)
    write(path := tmp_path / f"tips.{kind.split()[-1]}", index=False)
    with pytest.raises(ValueError, match=r"drop=\['sex', 'day'\].* columns="):
        read_matrix(path, target="tip")
    for options, names in [
        ({"drop": ["sex", 4], "target": "tip"}, ["bill", "size"]),
        ({"columns": [-1, "bill"]}, ["size", "bill"]),
        ({"columns": np.arange(1, 3), "target": 2}, ["bill"]),
        ({"columns": "tip"}, ["tip"]),
    ]:
        np.testing.assert_array_equal(read_matrix(path, **options), frame[names])
    np.testing.assert_array_equal(read_vector(path, target=2), frame["tip"])


@pytest.mark.parametrize(
    "content",
    [
        "u,y,v\nm,s,kg\n6.5,1,0.25\n3,5,8\n",
        "u,y,v\n,s,\n6.5,1,0.25\n3,5,8\n",
        "# u,y,v\n6.5,1,0.25\n3,5,8\n",
        "# u y v\n6.5 1 0.25\n3 5 8\n",
        '"u" "y" "v"\n"a" 6.5 1 0.25\n"b" 3 5 8\n',
    ],
)
def test_names_are_found_wherever_a_file_has_them(tmp_path, content):
    assert read(tmp_path, content, target="y", header=True).tolist() == SQUARE
    assert read_vector(saved(tmp_path, content), target="y", header=True).tolist() == [1, 5]


@pytest.mark.parametrize("units", [",,kg", ",s,kg", "m,,kg"])
def test_a_column_without_a_unit_keeps_its_name(tmp_path, units):
    path = saved(tmp_path, f"u,y,v\n{units}\n6.5,1,0.25\n3,5,8\n")
    assert read_matrix(path).tolist() == [[6.5, 1, 0.25], [3, 5, 8]]


@pytest.mark.parametrize("head", ["id,u,v\n,,kg", "id,u,v\n,m,kg", "year,u,v\n,m,kg"])
def test_a_named_column_above_no_unit_is_never_left_out_in_silence(tmp_path, head):
    with pytest.warns(ReadWarning, match="column 1 .* is left out as an index"):
        assert read_matrix(saved(tmp_path, f"{head}\n7,6.5,0.25\n9,3,8\n")).tolist() == SQUARE


def test_the_advice_on_text_columns_names_those_of_dates_too(tmp_path):
    path = saved(tmp_path, "u,day,who,v\n6.5,2024-01-01,Ann,0.25\n3,2024-01-02,Bo,8\n")
    with pytest.raises(ValueError, match=r"drop=\['day', 'who'\]"):
        read_matrix(path)


def test_the_target_takes_its_decimal_mark_from_the_whole_table(tmp_path):
    path = saved(tmp_path, "y\tu\n1.234\t0,5\n2.000\t1.000,5\n")
    assert read_vector(path, target="y").tolist() == [1234, 2000]


@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_the_columns_of_an_array_can_be_chosen(tmp_path, suffix):
    table = np.column_stack([SQUARE, [np.nan, 0], [1, 5]])
    (np.save if suffix == "npy" else np.savez)(path := tmp_path / f"table.{suffix}", table)
    assert read_matrix(path, target=-1, drop=3).tolist() == SQUARE
    assert read_vector(path, target=-1).tolist() == [1, 5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TIPS, {"columns": ["bill", 1]}, "names a column twice"),
        (TIPS, {"columns": []}, "columns must be a list"),
        (TIPS, {"drop": [0]}, "drop=0 names no single column; give one of 'bill'"),
        (TIPS, {"drop": [1.5]}, "drop must be a list"),
        (TIPS, {"columns": ["tip"], "target": "tip"}, "leave no column"),
        (TIPS + "3,4,M\n", {"columns": [1]}, "line 5: expected 5 values"),
        ("a,u,b,v\nx,,p,1\ny,3,q,8\n", {"drop": ["b"]}, "line 2: in column 2, the cell is empty"),
        ("n,u,v\nAl,NA,NA\nBo,1.5,2\nCy,2.5,3\n", {}, "line 2: in column 2, 'NA'"),
        ("n,u,k\nx,1.5,1\n#1,NA,2\nz,3.5,1\n", {"comments": False}, "line 3: in column 2, 'NA'"),
        ("n,2019\nx,1.5\nz,2.5\n", {"target": "2019"}, "names no single column.*header=True"),
        ("u,ok\n1.5,yes\n2,no\n", {"target": -1}, "line 2: the target, column 2, holds words"),
    ],
)
def test_a_wrong_choice_is_refused(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


SINES = "0,1\n0.25,0.97\n0.5,0.87\n"


@pytest.mark.parametrize(
    ("A", "b", "first_row", "expected", "is_warned"),
    [
        (SINES, "1\n0.77\n0.59\n", [0, 1], [1, 0.77, 0.59], True),
        (SINES, "1.5\n0.77\n0.59\n", [0, 1], [1.5, 0.77, 0.59], False),
        (SINES, "0.77\n0.59\n", [0.25, 0.97], [0.77, 0.59], False),
        (SINES, "0\n0.77\n0.59\n", [0.25, 0.97], [0.77, 0.59], True),
        (SINES, "0\n7\n5\n", [0.25, 0.97], [7, 5], True),
        ("1.5\n2.5\n3.5\n", "0\n0.5\n1.0\n", [1.5], [0, 0.5, 1], False),
        ("1.5\n2.5\n", "0\n0.5\n1.0\n", [1.5], [0.5, 1], False),
        ("1.5\n2.5\n", "3\n0.5\n0.25\n", [1.5], [0.5, 0.25], True),
    ],
)
def test_lengths_settle_a_first_row(tmp_path, A, b, first_row, expected, is_warned):
    spec = DatasetSpec(path=str(saved(tmp_path, A, "A")), rhs=str(saved(tmp_path, b, "b")))
    said = []
    data = obtain(spec, say=said.append)
    assert (data.matrix[0].tolist(), data.rhs.tolist()) == (first_row, expected)
    assert any(line.startswith("warning: ") for line in said) == is_warned


def test_text_counts_once_against_the_limit(tmp_path):
    content = "1 1:0.123456789012345 2:0.123456789012345\n" * 100
    assert read(tmp_path, content, limit=len(content) + 100).shape == (100, 2)
