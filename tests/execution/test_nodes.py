"""Faults that take nodes which differ, on the SLURM of `.ci/slurm`.

After each, the store equals a serial run's, or the command fails with its cause.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
import zarr

import storage
from pipeline._cli import main
from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError
from pipeline._execution import open_cluster
from pipeline._execution.dispatch import Load
from pipeline._execution.remote import _fault_in_reaching
from storage._store import StoreError

from . import toy
from .toy import command, jobs, on, wait_until


@pytest.fixture
def in_background(tmp_path, impatient):
    """Runs a toy sweep in a thread. A run with the fault "hold" waits for the file release."""

    def start(*arguments, **options):
        def sweep():
            try:
                outcome.set_result(toy.sweep(tmp_path, *arguments, **options))
            except Exception as error:
                outcome.set_exception(error)

        outcome = Future()
        threading.Thread(target=sweep, daemon=True).start()  # A stall must not outlive the test.
        return outcome

    yield start
    (tmp_path / "release").touch()


def starts_of(folder, seed):
    return [
        int(line.split()[1]) for line in toy.notes(folder, "started") if line.split()[0] == seed
    ]


def job_of(process):
    return psutil.Process(process).environ()["SLURM_JOB_ID"]


@pytest.fixture
def system(tmp_path, monkeypatch, slurm, impatient):
    monkeypatch.chdir(tmp_path)
    A = np.random.default_rng(0).standard_normal((200, 4))
    zarr.create_array("data/A.zarr", data=A, chunks=(50, 4))
    np.save("b.npy", A @ np.ones(4))

    def solve(**settings):
        Path("site.yaml").write_text(json.dumps(slurm | {"jobs": 1} | settings))
        files = "matrix=data/A.zarr", "rhs=b.npy", "output=x.npy"
        return main(["action=solve", *files, "cluster=site.yaml"])

    return solve


def test_a_node_that_cannot_see_the_array_is_named(system, slurm, tmp_path, capsys):
    command(*on("node2", "mount", "-t", "tmpfs", "hidden", str(tmp_path / "data")))
    try:
        assert system(directives=[*slurm["directives"], "--nodelist=node2"]) == 1
    finally:
        command(*on("node2", "umount", str(tmp_path / "data")))
    assert f"The node node2 cannot see {tmp_path / 'data/A.zarr'}" in capsys.readouterr().err
    assert not Path("x.npy").exists() and not jobs(tmp_path)


@pytest.mark.parametrize("action", ["solve", "sweep"])
def test_workers_that_cannot_be_reached_are_named(system, slurm, tmp_path, capsys, action):
    one_way = {"interface": "deaf0", "scheduler_interface": "eth0", "jobs": 1}
    cause = "reached the driver, but the driver cannot reach it at 10.77.1."
    if action == "solve":
        assert system(**one_way) == 1 and cause in capsys.readouterr().err
    else:
        with pytest.raises(ClusterError, match=cause):
            toy.sweep(tmp_path, 5, cluster=slurm | one_way)
    assert not jobs(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's handling of a full queue")
def test_a_worker_that_does_not_answer_counts_as_unreachable(monkeypatch):
    monkeypatch.setattr("pipeline._execution.remote._PROBE_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0), backlog=0) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        assert _fault_in_reaching(address) is None
        # That connection has filled the queue, so the next ones are dropped, as by a firewall.
        assert _fault_in_reaching(address) == "no answer"


def test_a_lock_that_is_local_to_each_node_admits_one_driver(
    slurm, tmp_path, launch, monkeypatch, assert_as_if_undisturbed
):
    (tmp_path / "out").mkdir()
    lock, other = tmp_path / "out/.sketchsolve.lock", tmp_path / "other.lock"
    lock.touch(), other.touch()
    command(*on("node1", "mount", "--bind", str(other), str(lock)))
    try:
        first = launch(tmp_path, host="node1", runs=30, faults={7: "hold"})
        wait_until(lambda: starts_of(tmp_path, "7"))
        with pytest.raises(StoreError, match=r"Another sweep is writing.* on node1"):
            toy.sweep(tmp_path, 30)
        os.kill(starts_of(tmp_path, "7")[0], signal.SIGKILL)
        first.wait()
        monkeypatch.setattr("storage._store.ownership._SILENT_PULSES", 2)
        toy.sweep(tmp_path, 30)
    finally:
        command(*on("node1", "umount", "--lazy", str(lock)))
    assert_as_if_undisturbed(tmp_path, 30)


def test_the_runs_of_a_suspended_job_go_to_another(
    slurm, tmp_path, in_background, assert_as_if_undisturbed
):
    sweep = in_background(2, faults={1: "hold"}, cluster=slurm)
    [holder] = wait_until(lambda: starts_of(tmp_path, "1"))
    wait_until(lambda: len(jobs(tmp_path)) == 1)  # The healthy job has been cancelled as spare.
    command("scontrol", "suspend", job_of(holder))
    wait_until(lambda: psutil.Process(holder).status() == psutil.STATUS_STOPPED)
    (tmp_path / "release").touch()
    assert sweep.result(60) == {"converged": 2}
    assert len(starts_of(tmp_path, "1")) == 2 and not jobs(tmp_path, "PENDING,RUNNING,SUSPENDED")
    assert_as_if_undisturbed(tmp_path, 2)


def preempt(job):
    node = command("squeue", "-h", "-j", job, "-o", "%N").strip()
    urgent = ["--partition=urgent", "--exclusive", f"--nodelist={node}", "--output=/dev/null"]
    command("sbatch", *urgent, "--wrap=true")


def requeue(job):
    command("scontrol", "requeue", job)
    wait_until(lambda: command("squeue", "-h", "-j", job, "-o", "%T").strip() == "PENDING")
    command("scontrol", "update", f"JobId={job}", "StartTime=now")


def test_a_run_is_not_blamed_when_slurm_ends_its_jobs(
    slurm, tmp_path, in_background, monkeypatch, assert_as_if_undisturbed
):
    monkeypatch.setattr("pipeline._execution.backlog.STRIKES", 1)  # So each ending is judged.
    sweep = in_background(1, faults={0: "hold"}, cluster=slurm | {"jobs": 1, "queue": "spare"})
    for count, end in enumerate([preempt, requeue, lambda job: command("scancel", job), None], 1):
        wait_until(lambda n=count: sweep.done() or len(starts_of(tmp_path, "0")) == n)
        assert not sweep.done()
        if end:
            end(job_of(starts_of(tmp_path, "0")[-1]))
    (tmp_path / "release").touch()
    assert sweep.result(60) == {"converged": 1}
    assert "PREEMPTED" in command("squeue", "-h", "-t", "all", "-n", tmp_path.name, "-o", "%T")
    assert_as_if_undisturbed(tmp_path, 1)


def test_a_run_that_kills_its_worker_is_still_blamed(slurm, impatient, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline._execution.backlog.STRIKES", 1)
    assert toy.sweep(tmp_path, 1, faults={0: "crash"}, cluster=slurm) == {"error": 1}


def test_a_requeued_job_is_followed_and_figures_need_no_new_one(slurm, impatient, tmp_path):
    with open_cluster(ClusterConfig(**slurm | {"jobs": 1})) as cluster:
        toy.sweep(tmp_path, 2, cluster=cluster)
        assert set(cluster.map(lambda _: os.getpid(), range(3))) == toy.worker_pids(tmp_path)
        [job] = jobs(tmp_path)
        (Path(os.environ["SLURM_CONF"]).parent / f"slow-{job}").touch()
        command("scontrol", "requeuehold", job)
        pool, idle = cluster._pool, Load(1, connected_jobs=frozenset([job]), may_hire=False)
        wait_until(lambda: "1 ending" in pool.tend(idle))
        wait_until(lambda: "1 queued (job requeued in held" in pool.tend(idle).lower())
        wait_until(lambda: not cluster._pool.client.nthreads())
        assert list(cluster.map(lambda _: os.getpid(), range(2))) == [os.getpid()] * 2
    assert command("squeue", "-h", "-t", "all", "-n", tmp_path.name, "-o", "%i").split() == [job]
    wait_until(lambda: not jobs(tmp_path, "PENDING,RUNNING,COMPLETING"), 20)


def test_a_node_limit_of_the_partition_is_waited_out(slurm, tmp_path, in_background):
    name = f"PartitionName=narrow{os.getpid()}"
    command("scontrol", "create", name, "Nodes=ALL", "MaxNodes=1", "PreemptMode=OFF")
    slurm |= {"queue": name.partition("=")[2], "jobs": 1}
    slurm["directives"] += ["--nodes=2", "--ntasks=2"]
    sweep = in_background(2, cluster=slurm)
    wait_until(lambda: "PartitionNodeLimit" in command("squeue", "-n", tmp_path.name, "-o", "%r"))
    time.sleep(2)  # Several asks, each of which sees the reason.
    command("scontrol", "update", name, "MaxNodes=2")
    assert sweep.result(60) == {"converged": 2}


def test_an_allocation_is_used_whole_and_left_standing(slurm, tmp_path, assert_as_if_undisturbed):
    settings = {"kind": "allocation", "directory": slurm["directory"], "workers": 1}
    options = json.dumps({"runs": 20, "faults": {0: "hold"}, "cluster": settings})
    script = '"$@" && srun --overlap hostname'
    driver = [sys.executable, "-m", "tests.execution.toy", str(tmp_path), options]
    salloc = ["salloc", "-N2", "-c2", "--mem=1G", "-J", tmp_path.name, "bash", "-c", script, "-"]
    with subprocess.Popen([*salloc, *driver], cwd=toy.ROOT, stdout=subprocess.PIPE) as process:
        try:
            wait_until(lambda: process.poll() is not None or len(toy.worker_pids(tmp_path)) == 2)
            workers = [psutil.Process(pid).environ() for pid in toy.worker_pids(tmp_path)]
        finally:
            (tmp_path / "release").touch()
        assert sorted(process.communicate(timeout=60)[0].split()) == [b"node1", b"node2"]
    assert {worker["SLURMD_NODENAME"] for worker in workers} == {"node1", "node2"}
    assert_as_if_undisturbed(tmp_path, 20)


def test_a_command_fixed_ports_and_a_directive_left_out(slurm, impatient, tmp_path):
    def facts(_):
        from distributed import get_worker

        worker = get_worker()
        ports = worker.port, int(worker.scheduler.address.rpartition(":")[2])
        return os.environ["INSIDE"], *ports, bool(worker.periodic_callbacks.get("profile"))

    settings = {"port": 9100, "worker_ports": "9200:9201", "omit": ["--mem"], "jobs": 1}
    settings |= {"command": f'env INSIDE="a $SLURM_JOB_NAME" {sys.executable}', "memory": "900GiB"}
    with open_cluster(ClusterConfig(**slurm | settings)) as cluster:
        toy.sweep(tmp_path, 1, cluster=cluster)
        assert list(cluster.map(facts, [0])) == [(f"a {tmp_path.name}", 9200, 9100, False)]
        with (
            pytest.raises(ClusterError, match=r"Cannot listen on cluster\.port=9100"),
            open_cluster(ClusterConfig(**slurm | settings)) as second,
        ):
            second._started_pool()


def test_a_job_array_ends_in_the_store_of_a_serial_run(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHON", sys.executable)
    sweep = "grid.dataset=gaussian_30x5", "grid.method=[scipy_lsqr, scipy_lsmr]", "grid.seeds=3"
    script = toy.ROOT / "examples/job_array.sh"
    said = command(script, "2", *sweep, "output=it's $(out)", "report.figures=[ranking]")
    merge = said.split()[-5]
    assert main([*sweep, "cluster=serial", "output=serial", "report.figures=[images]"]) == 0
    wait_until(lambda: "COMPLETED" in command("squeue", "-t", "all", "-j", merge, "-o", "%T"))
    there, here = (
        storage.load(name).drop_vars(["time", "solve_time", "setup_time"])
        for name in ("it's $(out)", "serial")
    )
    xr.testing.assert_equal(there, here)
    assert "6 of 6 runs" in Path(f"slurm-{merge}.out").read_text()
    assert Path("it's $(out)/report.html").exists()
