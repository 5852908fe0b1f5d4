"""Against the real SLURM that ``.ci/slurm start DIR`` sets up, never a site's own."""

import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import xarray as xr

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError
from pipeline._execution import job_script
from storage._store import load
from tests.sweeps import test_neighbours as neighbours

from . import toy
from .toy import command, jobs, worker_pids


def test_the_job_script_has_the_settings_and_keeps_paths_whole():
    config = ClusterConfig(
        kind="slurm",
        queue="short",
        account="maths",
        cores=8,
        memory="16GiB",
        walltime="1-00:00:00",
        interface="ib0",
        prologue=["module load python"],
        directives=["--qos=long"],
        python="/my env/bin/python",
        directory="/it's $(here)",
    )
    *lines, last = job_script(config).strip().splitlines()
    for option in ("-p short", "-A maths", "--cpus-per-task=8", "--mem=16G", "-t 1-00:00:00"):
        assert f"#SBATCH {option}" in lines
    assert lines.index("#SBATCH --qos=long") < lines.index("module load python")
    words = shlex.split(last)
    after = dict(zip(words, words[1:], strict=False))  # noqa: RUF007
    assert words[0] == "/my env/bin/python"
    assert after["--tls-key"] == "/it's $(here)/SWEEP/key.pem"
    assert (after["--nworkers"], after["--nthreads"], after["--interface"]) == ("8", "1", "ib0")
    retirement = lines.index("export SKETCHSOLVE_RETIRE_AT=$(($(date +%s) + 86100))")
    assert retirement < lines.index("module load python")


def test_without_sbatch(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match="needs sbatch"):
        toy.sweep(tmp_path, 3, cluster={"kind": "slurm"})


def test_a_cancelled_job_is_replaced_and_an_interrupt_cancels_all(slurm, tmp_path, launch):
    driver = launch(
        tmp_path,
        runs=10_000,
        seconds=0.05,
        cluster=slurm | {"cores": 2, "jobs": 1, "interface": None},
    )
    toy.wait_until(lambda: len(worker_pids(tmp_path)) == 2)

    workers = [psutil.Process(pid) for pid in worker_pids(tmp_path)]
    assert toy.listening([psutil.Process(driver.pid)]) == {
        "127.0.0.1",
        "10.77.0.1",
    }  # Dask's pages; the cluster.
    node = workers[0].environ()["SLURMD_NODENAME"]
    sockets = command(*toy.on(node, "ss", "-Hltnp")).splitlines()
    own = [line for line in sockets if any(f"pid={one.pid}," in line for one in workers)]
    hosts = {line.split()[3].rpartition(":")[0] for line in own}
    assert hosts == {"127.0.0.1", f"10.77.0.1{node[-1]}"}
    assert any(word.startswith("tls://") for word in workers[0].parent().cmdline())
    [session] = Path(slurm["directory"]).iterdir()
    modes = {path.stat().st_mode & 0o777 for path in session.glob("*.pem")}
    assert (session.stat().st_mode & 0o777, modes) == (0o700, {0o600})

    toy.wait_until(lambda: toy.stored(tmp_path))
    command("scancel", *jobs(tmp_path))
    toy.wait_until(lambda: len(worker_pids(tmp_path)) == 4)
    driver.send_signal(signal.SIGTERM)
    assert driver.wait(60) == 128 + signal.SIGTERM
    assert not jobs(tmp_path)
    assert set(toy.stored(tmp_path).values()) == {"converged"}
    assert not list(session.glob("*.pem"))


def test_workers_retire_before_the_walltime_and_are_replaced(
    slurm, impatient, tmp_path, assert_as_if_undisturbed
):
    # SLURM rounds this up to a minute, so only retirement can end a job sooner.
    # The slow run lasts beyond any worker's retirement, and is left to end.
    toy.sweep(tmp_path, 160, 0.05, {7: 8}, slurm | {"jobs": 1, "walltime": "00:00:08"})
    assert len(toy.notes(tmp_path, "started")) == 160
    assert len(worker_pids(tmp_path)) > 1
    first = min(Path(slurm["directory"]).glob("*/*.log"), key=lambda log: int(log.stem))
    assert "retired-before-the-walltime" in first.read_text()
    assert_as_if_undisturbed(tmp_path, 160)


def test_waiting_in_the_queue_is_no_failure_and_few_runs_take_few_jobs(slurm, tmp_path, launch):
    slurm["directives"].append("--hold")
    driver = launch(tmp_path, runs=2, cluster=slurm | {"jobs": 9, "startup_timeout": 0.5})
    toy.wait_until(lambda: len(jobs(tmp_path)) == 2)
    with pytest.raises(subprocess.TimeoutExpired):
        driver.wait(6)
    assert len(jobs(tmp_path)) == 2
    driver.send_signal(signal.SIGINT)
    assert driver.wait(60) == 128 + signal.SIGINT
    assert not jobs(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"memory": "900GiB"}, "sbatch failed: .*Memory"),
        ({"prologue": ["echo no such module; exit 1"], "jobs": 3}, r"\.log\. It ends: no such"),
        ({"prologue": ["sleep 600"], "startup_timeout": 1}, r"ran for 1 s.*cluster\.interface"),
        ({"scheduler_interface": "nothing0"}, "scheduler_interface"),
        ({"queue": "short"}, "can never start, for the reason PartitionTimeLimit"),
        (
            {
                "prologue": ["echo slurmstepd: error: Detected 1 oom_kill event; exit 137"],
                "jobs": 3,
            },
            r"killed for the memory that it took\. Raise cluster\.memory",
        ),
    ],
    ids=["rejected", "dies", "silent", "interface", "never starts", "memory"],
)
def test_jobs_that_give_no_workers_are_explained(slurm, impatient, tmp_path, settings, message):
    with pytest.raises(ClusterError, match=message):
        toy.sweep(tmp_path, 10, cluster=slurm | settings)
    assert not jobs(tmp_path)


def test_a_real_sweep_with_a_job_cancelled_midway_equals_a_local_one(slurm, tmp_path):
    (tmp_path / "study.yaml").write_text(
        "grid: {dataset: [gaussian_1000x300], method: [kaczmarz], rule: [greedy], tau: [5], "
        "gamma: [0, 0.3], seeds: 250}"
    )
    sweep = [sys.executable, "-m", "pipeline", f"+sweep={tmp_path / 'study.yaml'}"]
    on_slurm = ["cluster=slurm", "cluster.jobs=2", "cluster.cores=1", "cluster.memory=2GiB"]
    on_slurm += [f"cluster.directory={tmp_path / 'jobs'}"]
    on_slurm += [f"cluster.directives=['--job-name={tmp_path.name}']"]
    with subprocess.Popen(
        [*sweep, f"output={tmp_path / 'out'}", *on_slurm], cwd=toy.ROOT
    ) as driver:
        try:
            toy.wait_until(lambda: driver.poll() is not None or toy.stored(tmp_path))
            command("scancel", jobs(tmp_path, "RUNNING")[0])
            assert 0 < len(toy.stored(tmp_path)) < 500
            assert driver.wait(300) == 0
        finally:
            driver.terminate()
    assert not jobs(tmp_path)
    subprocess.run(
        [*sweep, f"output={tmp_path / 'local'}", "timing.repeats=1"], cwd=toy.ROOT, check=True
    )
    there, here = (
        load(tmp_path / name).drop_vars(["time", "solve_time", "setup_time"])
        for name in ("out", "local")
    )
    assert here.sizes["run"] == 500
    xr.testing.assert_equal(there, here)


def test_workers_start_beside_files_with_the_names_of_our_packages(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    neighbours.fill_folder("storage.py", "pipeline.py")
    Path("site.yaml").write_text(json.dumps({**slurm, "jobs": 1}))
    neighbours.assert_sweep_runs(neighbours.SCRIPT, "cluster=site.yaml")
