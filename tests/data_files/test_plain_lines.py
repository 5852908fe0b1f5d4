"""The check of all lines at once, against a regular expression for one."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from storage._formats.plain_lines import plain_lines

REAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
LINES = {
    (2, b"real"): rf"[ \t]*\d+[ \t]+\d+[ \t]+{REAL}[ \t]*",
    (2, b"integer"): r"[ \t]*\d+[ \t]+\d+[ \t]+[-+]?\d+[ \t]*",
    (2, b"pattern"): r"[ \t]*\d+[ \t]+\d+[ \t]*",
    (0, b"real"): rf"[ \t]*{REAL}[ \t]*",
}
SOUND = {
    (2, b"real"): "12 345\t-6.7e+08 \n 1 2 .5\n3  4 5.E1\n",
    (2, b"integer"): "12 345\t-67 \n 1 2 +5\n",
    (2, b"pattern"): "12 345 \n 1\t2\n",
    (0, b"real"): "-6.7e+08 \n .5\n5.E1\n12345678901234567890\n",
}


@pytest.mark.first_case
@pytest.mark.parametrize("kind", LINES)
@settings(max_examples=250, deadline=None, derandomize=True)
@given(
    place=st.integers(0, 140),
    cut=st.integers(0, 3),
    text=st.text("09 .-+eE\n\t/:D,\0\r", max_size=3),
)
def test_it_agrees_with_the_grammar(kind, place, cut, text):
    sound = SOUND[kind] * 12
    damaged = sound[:place] + text + sound[place + cut :]
    lines = damaged.split("\n")[:-1]
    is_plain = all(re.fullmatch(LINES[kind], line) for line in lines)
    assert plain_lines(damaged.encode(), *kind) == (len(lines) if is_plain else None)


def test_a_fault_behind_a_very_long_number_is_not_passed():
    for length in range(55, 200):
        assert plain_lines(b"1" * length + b"D5\n", 0, b"real") is None
