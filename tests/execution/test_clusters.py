import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, LocalCluster
from omegaconf import OmegaConf
from threadpoolctl import threadpool_info

from pipeline._config.cluster import ClusterConfig, check_cluster
from pipeline._errors import ClusterError
from pipeline._execution import Task, open_cluster
from storage._store import RunKey, Writer, load

from . import toy

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def earlier():
    return toy.listeners([psutil.Process()])


@pytest.fixture(scope="module")
def local(earlier):
    with open_cluster(ClusterConfig(workers=2)) as cluster:
        yield cluster


@pytest.fixture(params=["serial", "local"])
def cluster(request):
    return request.getfixturevalue("local") if request.param == "local" else None


class Shipped:
    """Notes each process in which it is unpickled."""

    def __init__(self, folder, name, value):
        self.arguments = folder, name, value

    def __reduce__(self):
        return arrive, self.arguments


def arrive(folder, name, value):
    toy.note(folder, "arrivals", f"{name} {os.getpid()}")
    return [value]


def test_local_workers_share_the_runs_and_get_each_matrix_once(
    local, tmp_path, assert_as_if_undisturbed, capsys
):
    matrices = {"a": Shipped(tmp_path, "a", 1.0), "b": Shipped(tmp_path, "b", 2.0)}
    statuses = toy.sweep(tmp_path, 600, 0.005, cluster=local, matrices=matrices)
    assert statuses == {"converged": 600}
    assert capsys.readouterr().err.splitlines()[-1].startswith("600/600 runs in 0:0")
    started = toy.notes(tmp_path, "started")
    assert len(started) == 600
    assert len({line.split()[1] for line in started}) == 2
    arrivals = toy.notes(tmp_path, "arrivals")
    assert len(set(arrivals)) == len(arrivals)
    assert_as_if_undisturbed(tmp_path, 600)


def test_local_workers_have_one_thread_and_listen_on_loopback(local, earlier):
    def inspect(_):
        return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    pids, threads = zip(*local.map(inspect, range(20)), strict=True)
    assert os.getpid() not in pids
    assert set().union(*threads) == {1}
    assert toy.listening(map(psutil.Process, {os.getpid(), *pids}), earlier) == {"127.0.0.1"}


def test_map_is_like_the_built_in(local):
    assert list(local.map(pow, range(50), [2] * 60)) == [i**2 for i in range(50)]
    assert list(local.map(abs, [])) == []
    with pytest.raises(ZeroDivisionError):
        list(local.map(divmod, [1, 1], [1, 0]))


def test_errors_are_recorded_and_only_they_are_retried(cluster, tmp_path, assert_as_if_undisturbed):
    statuses = toy.sweep(tmp_path, 40, faults={3: "raise", 8: "exit"}, cluster=cluster)
    assert statuses == {"converged": 38, "error": 2}
    errors = load(tmp_path / "out").error
    assert errors.sel(seed=3).item().startswith("ValueError: no answer for seed 3 (toy.py:")
    assert errors.sel(seed=8).item().startswith("SystemExit: 3")
    assert toy.sweep(tmp_path, 40, cluster=cluster) == {"converged": 2}
    assert toy.sweep(tmp_path, 40, cluster=cluster) == {}
    assert_as_if_undisturbed(tmp_path, 40)


@pytest.mark.slow
def test_finished_runs_reach_the_disk_while_a_batch_mate_hangs(cluster, tmp_path):
    with ThreadPoolExecutor(1) as thread:
        sweeping = thread.submit(toy.sweep, tmp_path, 200, faults={11: "hold"}, cluster=cluster)
        try:
            toy.wait_until(lambda: any(s.startswith("11 ") for s in toy.notes(tmp_path, "started")))
            finished = {f"run{seed}" for seed in toy.notes(tmp_path, "finished")}
            assert finished
            toy.wait_until(lambda: finished <= toy.stored(tmp_path).keys(), 60)
            assert "run11" not in toy.stored(tmp_path)
        finally:
            (tmp_path / "release").touch()
    assert sweeping.result() == {"converged": 200}


@pytest.mark.slow
def test_a_run_that_kills_its_worker_is_the_only_one_blamed(local, tmp_path):
    statuses = toy.sweep(tmp_path, 60, faults={5: "crash"}, cluster=local)
    assert statuses == {"converged": 59, "error": 1}
    assert "worker died" in load(tmp_path / "out").error.sel(seed=5).item()


def test_a_worker_that_cannot_load_the_work_is_explained(local):
    class Unknown:
        def __reduce__(self):
            return __import__, ("module_that_only_the_driver_has",)

    with pytest.raises(ClusterError, match="module_that_only_the_driver_has"):
        local.map(id, [Unknown()])


@pytest.mark.slow
def test_an_existing_scheduler_is_used_and_left_as_it_was(tmp_path, assert_as_if_undisturbed):
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as theirs,
        Client(theirs, set_as_default=False) as client,
    ):
        config = {"kind": "existing", "address": theirs.scheduler_address}
        toy.sweep(tmp_path, 300, cluster=config)
        assert len(toy.notes(tmp_path, "started")) == 300
        toy.wait_until(lambda: not theirs.scheduler.tasks)
        assert client.submit(abs, -1).result() == 1
    assert_as_if_undisturbed(tmp_path, 300)


@pytest.mark.slow
def test_a_scheduler_that_has_no_workers_or_goes_away(tmp_path):
    with LocalCluster(n_workers=0, **LOOPBACK) as theirs, ThreadPoolExecutor(1) as thread:
        config = {"kind": "existing", "address": theirs.scheduler_address}
        with pytest.raises(ClusterError, match="no usable worker"):
            toy.sweep(tmp_path, 3, cluster=config | {"startup_timeout": 0.3})
        clients = set(theirs.scheduler.clients)
        sweeping = thread.submit(toy.sweep, tmp_path, 3, cluster=config)
        toy.wait_until(lambda: set(theirs.scheduler.clients) - clients)
        theirs.close()
        with pytest.raises(ClusterError, match="Dask scheduler"):
            sweeping.result(90)


def test_an_address_where_no_scheduler_is(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline._execution.pools._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        for address in (f"127.0.0.1:{ours.getsockname()[1]}", "nonsense://x"):
            with pytest.raises(ClusterError, match=r"cluster\.address"):
                toy.sweep(tmp_path, 3, cluster={"kind": "existing", "address": address})


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path, monkeypatch):
    ours, theirs = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(theirs, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        toy.sweep(tmp_path, 3, 0.25)
        shown = ""
        while "3/3 runs" not in shown:
            shown += os.read(ours, 1 << 16).decode(errors="replace")
    os.close(ours)
    assert "━" in shown and " left" in shown


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "pbs"}, "slurm"),
        ({"workers": 0}, "positive"),
        ({"jobs": 9}, "belongs to cluster=slurm"),
        ({"kind": "slurm", "workers": 2}, "belongs to cluster=local"),
        ({"kind": "existing"}, "address"),
        ({"kind": "slurm", "walltime": "3600"}, "must be like"),
        ({"kind": "slurm", "walltime": "00:00:00"}, "walltime"),
        ({"kind": "slurm", "memory": "8"}, "8GiB"),
        ({"kind": "slurm", "queue": "a\necho b"}, "plain name"),
        ({"kind": "slurm", "directives": ["--qos=a\necho b"]}, "one line"),
        ({"kind": "slurm", "directory": 'a"b'}, "directory"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ClusterError, match=message):
        check_cluster(ClusterConfig(**settings))


@pytest.mark.parametrize("kind", ["local", "serial", "existing", "slurm"])
def test_the_shipped_files_show_the_true_defaults(kind):
    shipped = OmegaConf.load(toy.ROOT / "conf" / "cluster" / f"{kind}.yaml")
    assert OmegaConf.to_object(OmegaConf.merge(ClusterConfig, shipped)) == ClusterConfig(kind=kind)


def test_runs_that_await_a_repeat_are_stored_when_a_sweep_ends_early(cluster, tmp_path):
    seen = []

    def conclude(records):
        seen.append(records)
        if len(seen) == 3:
            raise ClusterError("ended early")

    runs = [RunKey(f"run{seed}", {"dataset": "a", "seed": seed}) for seed in range(40)]
    tasks = [Task(run, (str(tmp_path), seed, 0.0, None), "a") for seed, run in enumerate(runs)]
    with (
        pytest.raises(ClusterError, match="ended early"),
        open_cluster(ClusterConfig(kind="serial")) as serial,
        Writer(tmp_path / "out") as writer,
    ):
        (cluster or serial).execute(tasks, toy.work, {"a": [1.0]}, writer, conclude)
    assert [*toy.stored(tmp_path).values()].count("converged") >= 2
