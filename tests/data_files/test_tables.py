"""Delimited text as spreadsheets, pandas, R and people write it."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from storage import ReadWarning, read_vector
from tests.data_files.writers import MATRIX, read, saved

ROWS = "150,2,0\n2,3,0.5\n0,0.5,4\n"


def labelled(*labels):
    return "".join(f"{label},{row}\n" for label, row in zip(labels, ROWS.split(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        ROWS.replace(",", ", "),
        ROWS.replace(",", "|"),
        ROWS.replace(",", "  ").replace(".", ","),
        ROWS.replace(",", "\t").replace(".", ","),
        ROWS.replace("\n", ",\n"),
        ROWS.replace("150", "1.5D+02").replace("0.5\n", "0.5 # kN\n"),
        "sep=;\nStiffness, in kN;;\n;;\nu;v;w\n150;2;0\n;;\n2;3;0,5\n0;0,5;4\n;;\n",
        '"150","2","0"\n"2","3","0,5"\n"0","0,5","4"\n',
        "Table 1\n-------\n" + ROWS.replace(",", " "),
        "Results 2024\n\n" + pd.DataFrame(MATRIX).add_prefix("case ").to_csv(sep="\t"),
        "Matrix, version 2\n\n" + ROWS.replace(",", " "),
        "Exported,2024\n\n" + ROWS,
        "# u,v,w\n" + ROWS,
        ",,,\n,Stiffness,,\n" + labelled("", "", ""),
        labelled("north", "east", "up"),
        "node,u,v,w\n" + labelled("n1", "n2", "n3"),
        "ID,u,v,w\n" + labelled(1, 2, 3),
        "#,u,v,w\n" + labelled(1, 2, 3),
        ",u,v,w\n" + labelled(7, 3, 9),
        ",10,20,30\n" + labelled("a", "b", "c"),
        "u,v,w,Remarks\n" + ROWS.replace("\n", ",checked\n"),
        '"V1" "V2" "V3"\n' + labelled('"1"', '"2"', '"3"').replace(",", " "),
        "# Created by Octave\n# name: A\n# type: matrix\n" + ROWS.replace(",", " "),
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX).to_csv(index=False),
        pd.DataFrame(MATRIX).to_csv(index=False, sep=" "),
        pd.DataFrame(MATRIX).to_csv(sep=";", decimal=","),
    ],
)
@pytest.mark.filterwarnings("ignore::storage.ReadWarning")
def test_the_matrix_is_found_in_the_table(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), MATRIX)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::storage.ReadWarning")
@settings(max_examples=300)
@given(
    A=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=4),
        elements=st.sampled_from([0, 1, 2, -0.125, 1.234, 200, 1500.25]),
    ),
    title=st.sampled_from(["", "Stiffness matrix\n", "Results 2024\n\n", "Matrix, take 2\n\n"]),
    header=st.booleans(),
    index=st.booleans(),
    options=st.fixed_dictionaries(
        {
            "sep": st.sampled_from(",;\t "),
            "decimal": st.sampled_from(".,"),
            "quoting": st.sampled_from([0, 1]),
            "float_format": st.sampled_from([None, "%g"]),
        }
    ),
)
def test_no_way_of_saving_is_misread(tmp_path_factory, A, title, header, index, options):
    frame = pd.DataFrame(A).add_prefix("load case ")
    content = title + frame.to_csv(header=header, index=index and header, **options)
    try:
        back = read(tmp_path_factory.getbasetemp(), content)
    except (ValueError, ReadWarning) as error:
        assert re.search(r"line .*pass \w+=", str(error))
    else:
        np.testing.assert_array_equal(back, A)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.234,2\n3,4\n", [[1.234, 2], [3, 4]]),
        ("1.234;0.5\n", [[1.234, 0.5]]),
        ("1,234;0,5\n", [[1.234, 0.5]]),
        ("1.234;2.000,5\n", [[1234, 2000.5]]),
        ('"1,234","2,000.5"\n', [[1234, 2000.5]]),
        ("1 234,5;\N{MINUS SIGN}2\n", [[1234.5, -2]]),
        ("1'234.5\t2\N{NO-BREAK SPACE}000\n", [[1234.5, 2000]]),
        ("1,5 200,5\n", [[1.5, 200.5]]),
        ("1,234\n5,678\n", [[1, 234], [5, 678]]),
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("0 1 2\n3 4 5\n", [[0, 1, 2], [3, 4, 5]]),
        ("0,1,2.0\n3,4,5\n", [[0, 1, 2], [3, 4, 5]]),
        ("t,y\n1,5\n2,6\n", [[1, 5], [2, 6]]),
        ("1+2i,3\n-4j,5 - 1i\n", [[1 + 2j, 3], [-4j, 5 - 1j]]),
    ],
)
@pytest.mark.filterwarnings("ignore::storage.ReadWarning")
def test_numbers_are_read_as_they_were_meant(tmp_path, content, expected):
    assert read(tmp_path, content).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1;2\n1,234;5\n", "line 2: the comma in '1,234' may mark decimals or thousands"),
        ("1.234;5\n", "line 1: the point in '1.234' may mark decimals or thousands"),
        ("0,5\t1\n1.234\t5\n", "line 2: the point in '1.234'"),
        ("0.5;1\n0,5;1\n", "line 2: '0,5' and '0.5' on line 1 have different decimal marks"),
        (ROWS.replace(".", ","), "line 2: expected 3 values as on line 1, found 4"),
        ("u,v\n1,5,2,5\n3,5,4,5\n", "line 1: the header has 2 cells, but line 2 has 4"),
        ("u,v,w\n1,2\n3,4\n", "line 1: the header has 3 cells, but line 2 has 2"),
        ("u,v,w\n1,2,\n3,4,\n", r"line 2: in column 3, the cell is empty.* drop=\['w'\]"),
        ("1,2\n3\n", "line 2: expected 2 values"),
        ("1\t\t2\n3\t4\t5\n", "line 1: in column 2, the cell is empty"),
        (",1,2\n3,4,5\n6,7,8\n", "line 1: in column 1, the cell is empty"),
        (ROWS.replace("150", "15O"), "line 1: in column 1, '15O' is not a number"),
        (ROWS.replace("150", "about"), "line 1: in column 1, 'about' is not a number"),
        (ROWS.replace("150", "#DIV/0!"), "line 1: in column 1, '#DIV/0!' is not a number"),
        (ROWS.replace("150", "####"), "line 1: in column 1, '####' is not a number"),
        (ROWS.replace("150", "1_0"), "line 1: in column 1, '1_0' is not a number"),
        (ROWS.replace("4", "NaN"), "line 3: in column 3, 'NaN' is not a finite number"),
        ("NA,NA,NA\n" + ROWS, "line 1: in column 1, 'NA' is not a number"),
        (labelled("1 kg", "2 kg", "3 kg"), "line 1: in column 1, '1 kg' is not a number"),
        (labelled("a", "b", "Total"), "line 3: a row of totals"),
        ("row,col,value\n1,1,150\n2,1,2\n", "this lists entries.* base=1 or base=0"),
        ("<html><body>Sign in</body></html>\n", "line 1: expected a row of numbers"),
        ("\n\n", "holds no numbers"),
    ],
)
def test_what_is_faulty_or_ambiguous_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"matrix\.dat.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "0\n1.05\n4\n",
        "0,1.05,4",
        "0 1.05 4",
        "b\n0\n1,05\n4\n",
        "0,0\n1,05\n4,0\n",
        "Case 1\n\n0\n1.05\n4\n",
        "b, b\n\nx, 0\ny, 1.05\nz, 4\n",
        "Load case 1\n\n0;\n1,05;\n4;\n",
        pd.Series([0, 1.05, 4]).to_csv(),
    ],
)
@pytest.mark.filterwarnings("ignore::storage.ReadWarning")
def test_right_hand_sides(tmp_path, content):
    assert read_vector(saved(tmp_path, content)).tolist() == [0, 1.05, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("7,5\n2,5\n", "line 1: the comma may separate two columns or mark decimals"),
        ("a 7,5\nb 2,5\n", "line 2: the comma may end a label or mark decimals"),
        (ROWS, "expected one row or one column, found 3 × 3"),
        ('1\n""\n2\n', "line 2: the cell is empty"),
        ("about 1.5\n2\n3\n", "as on line 1"),
        ("NA\n2\n3\n", "line 1: in column 1, 'NA' is not a number"),
    ],
)
def test_a_right_hand_side_never_loses_a_value(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_vector(saved(tmp_path, content))
