"""What either release read right is still read right, and nothing else goes wrong in silence."""

import re
from pathlib import Path

import pytest

from tests.released import tables
from tests.released.tables import RIGHT, SILENTLY_WRONG, WARNED_RIGHT, WARNED_WRONG

RELEASES = {
    path.stem: "".join(path.read_text().split())
    for path in Path(__file__).parent.glob("tables_*.txt")
}
PARTS = 8


def is_bare(text):
    """Whether it is a rectangle of unquoted numbers, where no syntax marks a header or an index."""
    rows = [re.split(r"[,\t]| +" if ";" not in text else ";", line) for line in text.splitlines()]
    cells = (cell for row in rows for cell in row)
    return len(set(map(len, rows))) == 1 and all(re.fullmatch(r"[-+.,\de]+", c) for c in cells)


@pytest.mark.first_case
@pytest.mark.parametrize("part", range(PARTS))
def test_generated_tables(tmp_path, part):
    assert [len(outcomes) for outcomes in RELEASES.values()] == [tables.COUNT] * 2
    for seed in range(part, tables.COUNT, PARTS):
        table = tables.draw(seed)
        now, then = tables.outcome(table, tmp_path / "t.txt"), {r[seed] for r in RELEASES.values()}
        if then == {RIGHT, SILENTLY_WRONG}:  # The releases read these bytes differently.
            assert now in (RIGHT, WARNED_RIGHT, WARNED_WRONG), table.text
        elif RIGHT in then:
            assert now in (RIGHT, WARNED_RIGHT), table.text
        else:
            assert now != SILENTLY_WRONG or is_bare(table.text), table.text
