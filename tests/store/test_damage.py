import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

from storage._store import StoreError, Writer, load, peek

from .samples import assert_rows_are_whole, plain, record, run, write
from .test_durability import copies_before_each_rename

RUNS = [(run(i), record(i)) for i in range(520)]
FORMAT_1 = Path(__file__).parents[1] / "released" / "format_1" / "traces.zarr"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    write(output := tmp_path_factory.mktemp("whole"), RUNS)
    return output


@pytest.mark.first_case
@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 20)])
@pytest.mark.parametrize(
    ("chunks", "kept"),
    [
        (["residual/c.1.0"], 512),
        (["time/c.0.0"], 8),
        (["iterations/c.0"], 0),
        (["seed/c.0"], 0),
        (["run_id/c.0"], 0),
        (["status/c.0", "version/c.0", "error/c.0", "time/c.1.0"], 0),
    ],
)
def test_a_lost_chunk_is_named_and_its_runs_are_done_again(whole, tmp_path, harm, chunks, kept):
    output = shutil.copytree(whole, tmp_path / "out")
    for chunk in chunks:
        harm(output / "traces.zarr" / chunk)
    with pytest.raises(StoreError, match=f"{chunks[0]} is damaged"):
        load(output)
    assert set(peek(output).lost) == {output / "traces.zarr" / chunk for chunk in chunks}
    for _ in ("before it is mended", "and after"):
        seen = peek(output)
        assert sum(seen.is_done(one.run_id) for one, _ in RUNS) == len(seen.current) == kept
        Writer(output).close()
    assert load(output).sizes["run"] == kept
    write(output, RUNS)
    xr.testing.assert_identical(load(output), load(whole))


def test_a_column_added_later_can_be_lost_too(whole, tmp_path):
    output = shutil.copytree(whole, tmp_path / "out")
    write(output, [(run(520), record(520, "loss"))])
    (output / "traces.zarr/loss/c.0.0").unlink()
    with pytest.raises(StoreError, match=r"loss/c.0.0"):
        load(output)


def test_a_chunk_that_vanishes_under_the_writer_is_not_written_as_zeros(whole, tmp_path):
    output = shutil.copytree(whole, tmp_path / "out")
    with pytest.raises(StoreError, match=r"iterations/c.0"), Writer(output) as writer:
        (output / "traces.zarr/iterations/c.0").unlink()
        writer.add(run(520), record(520))
    Writer(output).close()
    assert_rows_are_whole(load(output))


def test_format_1_shows_a_lost_chunk_too(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "traces.zarr")
    (tmp_path / "traces.zarr/solve_time/c.0").unlink()
    with pytest.raises(StoreError, match=r"solve_time/c.0"):
        load(tmp_path)
    Writer(tmp_path).close()
    assert not peek(tmp_path).current


@pytest.mark.slow
def test_a_kill_at_any_step_of_the_migration_loses_nothing(tmp_path, monkeypatch):
    output = tmp_path / "out"
    shutil.copytree(FORMAT_1, output / "traces.zarr")
    before = load(output, superseded=True)
    copies = copies_before_each_rename(monkeypatch, output, lambda: Writer(output).close())
    assert len(copies) > 6
    for copy in [*copies, output]:
        xr.testing.assert_equal(load(copy, superseded=True), before)
        Writer(copy).close()
        xr.testing.assert_equal(load(copy, superseded=True), before)
        assert plain(copy).attrs["format_version"] == 2
