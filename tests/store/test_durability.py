import errno
import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from storage._store import RunRecord, StoreError, Writer, load, peek
from storage._store.table import StoreTable

from .samples import assert_rows_are_whole, plain, record, run, write

BEFORE = [(run(0), RunRecord("error", error="no"))] + [(run(i), record(i)) for i in range(1, 510)]
# One write with a retry, a chunk boundary, a new parameter and a new curve.
DURING = [(run(0), record(0))] + [(run(i, size=3), record(i, "loss")) for i in range(510, 515)]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def copies_before_each_rename(monkeypatch, output, action):
    """What a kill would leave at each step of `action`, with an owner that has ended."""
    copies, replace = [], Path.replace

    def copy_then_replace(source, target):
        # Of the many copies of metadata, which decide nothing, one stands for all.
        if target.name != "zarr.json" or target.parent.name in ("traces.zarr", "seed"):
            copies.append(shutil.copytree(output, output.with_name(f"copy{len(copies)}")))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_replace)
        action()
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    for owner in (copy / ".sketchsolve.owner" for copy in copies):
        owner.write_text(json.dumps([ended.pid, *json.loads(owner.read_text())[1:]]))
    return copies


@pytest.mark.slow
def test_a_kill_at_any_step_of_a_write_leaves_whole_rows_and_resumes(tmp_path, monkeypatch):
    output = tmp_path / "out"
    write(output, BEFORE)

    def finish(folder):
        with Writer(folder) as writer:
            for pair in DURING:
                writer.add(*pair)

    copies = copies_before_each_rename(monkeypatch, output, lambda: finish(output))
    counts, whole = set(), load(output)
    for copy in copies:
        runs = plain(copy, chunks=None)
        counts.add(runs.sizes["run"])
        assert_rows_are_whole(runs)
        first = load(copy).sel(seed=0)
        assert (first.status == "error") == first.residual.isnull().all()
        finish(copy)
        xr.testing.assert_identical(load(copy), whole)
        assert not list(copy.rglob(".partial"))
    assert counts == {510, 515}


@pytest.mark.slow
def test_uncommitted_values_never_surface_under_other_runs(tmp_path, monkeypatch):
    output = tmp_path / "out"
    write(output, BEFORE)
    with Writer(output) as writer:
        copies = copies_before_each_rename(
            monkeypatch, output, lambda: ([writer.add(*pair) for pair in DURING], writer.flush())
        )
    copy = [copy for copy in copies if len(peek(copy).statuses) == 510][-1]
    assert (copy / "traces.zarr/size/c.0").exists()
    write(copy, [(run(i), record(i)) for i in range(510, 520)])
    write(copy, [(run(520, size=1), record(520, "loss"))])
    runs = plain(copy)
    assert runs["size"].count() == runs.loss[:, 0].count() == 1


def test_a_kill_while_the_store_is_created_blocks_nobody(tmp_path, monkeypatch):
    output = tmp_path / "out"
    for copy in copies_before_each_rename(monkeypatch, output, lambda: Writer(output).close()):
        assert not (copy / "traces.zarr").exists()
        write(copy, DURING)
        assert load(copy).sizes["run"] == len(DURING)


@pytest.mark.first_case
@pytest.mark.parametrize("room", [0, 11, 30])
def test_a_full_disk_is_reported_and_costs_only_the_last_write(tmp_path, monkeypatch, room):
    write(tmp_path, BEFORE)
    calls = itertools.count()

    def fsync(descriptor):
        if next(calls) >= room:
            os.ftruncate(descriptor, 3)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="No space left"):
        patch.setattr(os, "fsync", fsync)
        write(tmp_path, DURING)
    assert plain(tmp_path).sizes["run"] == len(BEFORE)
    write(tmp_path, DURING)
    assert plain(tmp_path).sizes["run"] == 515
    assert_rows_are_whole(plain(tmp_path))


@pytest.mark.slow
def test_readers_see_whole_rows_while_a_writer_works(tmp_path):
    with Writer(tmp_path) as writer, ThreadPoolExecutor(1) as reader:
        numbers, counts = itertools.count(), []
        for read in (plain, load) * 4:
            reading = reader.submit(read, tmp_path)
            while True:
                for i in itertools.islice(numbers, 90):
                    writer.add(run(i), record(i))
                writer.flush()
                if reading.done():
                    break
            assert_rows_are_whole(reading.result())
            counts.append(reading.result().sizes["run"])
    assert np.all(np.diff(counts) >= 0) and counts[-1] > counts[0]


def test_a_second_writer_is_refused_until_the_first_closes(tmp_path):
    with Writer(tmp_path) as writer:
        assert peek(tmp_path).writing
        with pytest.raises(StoreError, match="Another sweep is writing"):
            Writer(tmp_path)
        assert peek(tmp_path).writing
    assert not peek(tmp_path).writing
    with pytest.raises(StoreError, match="closed"):
        writer.add(run(0), record(0))
    Writer(tmp_path).close()


def foreign_file(output):
    (output / "report.html").write_text("mine")


def foreign_zarr(output):
    zarr.create_group(output / "traces.zarr", attributes={"format_version": 1})


def newer_format(output):
    write(output, DURING)
    root = output / "traces.zarr/zarr.json"
    group = json.loads(root.read_text())
    root.write_text(json.dumps({"attributes": group["attributes"] | {"format_version": 99}}))


def cut_metadata(output):
    write(output, DURING)
    os.truncate(output / "traces.zarr/zarr.json", 100)


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (foreign_file, "report.html|no results"),
        (foreign_zarr, "not written by sketchsolve"),
        (newer_format, "format version 99"),
        (cut_metadata, "damaged"),
    ],
)
def test_a_folder_that_is_not_ours_to_write_is_left_untouched(tmp_path, prepare, message):
    prepare(tmp_path)
    before = files(tmp_path)
    for use in (Writer, peek, load):
        with pytest.raises(StoreError, match=message):
            use(tmp_path)
    assert files(tmp_path) == before


def test_an_output_that_cannot_be_a_folder(tmp_path):
    foreign_file(tmp_path)
    with pytest.raises(StoreError, match="is a file"):
        Writer(tmp_path / "report.html")
    with pytest.raises(StoreError, match="Not a directory"):
        Writer(tmp_path / "report.html" / "out")


@pytest.mark.parametrize("flock", ["missing", "local"])
def test_ownership_does_not_rest_on_flock(tmp_path, monkeypatch, flock):
    def useless(*_):
        if flock == "missing":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", useless)
    monkeypatch.setattr("storage._store.ownership._PULSE_SECONDS", 0.1)
    with Writer(tmp_path):
        assert peek(tmp_path).writing
        with pytest.raises(StoreError, match=f"process {os.getpid()} on {socket.gethostname()}"):
            Writer(tmp_path)
    assert not peek(tmp_path).writing
    Writer(tmp_path).close()


@pytest.mark.parametrize("rival", ["takes over", "is an earlier release"])
def test_a_writer_that_has_been_displaced_writes_nothing(tmp_path, monkeypatch, rival):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    monkeypatch.setattr("storage._store.ownership._PULSE_SECONDS", 0.01)
    monkeypatch.setattr("storage._store.ownership.Ownership._keep_pulse", lambda _: None)
    first = Writer(tmp_path)  # It gives no pulse, like a driver that is suspended.
    if rival == "takes over":
        write(tmp_path, DURING)
    else:
        StoreTable(tmp_path / "traces.zarr", lambda: None).write([(run(0), record(0))])
    before = files(tmp_path / "traces.zarr")
    with pytest.raises(StoreError, match="Another sweep has written"), first:
        first.add(run(5), record(5))
    assert files(tmp_path / "traces.zarr") == before
