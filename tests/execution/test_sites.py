"""What sites and their users bring: busy controllers, own settings, and short walltimes."""

import asyncio
import os
import re
import shlex
import shutil
import socket
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import dask.config
import numpy as np
import psutil
import pytest

from pipeline._config.cluster import ClusterConfig
from pipeline._config.compose import compose_config
from pipeline._config.library import Library
from pipeline._errors import ClusterError
from pipeline._execution import dispatch, job_script, open_cluster
from pipeline._execution.backlog import STRIKES, Item
from pipeline._execution.pools import Pool
from pipeline._execution.session import SessionFolder

from . import toy


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Puts a script before one of SLURM's commands. It has the real one as $REAL."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def put(name, body):
        head = f"#!/bin/bash\nREAL={shutil.which(name)}\ncd {shlex.quote(str(tmp_path))}\n"
        (tmp_path / "bin" / name).write_text(head + body)
        (tmp_path / "bin" / name).chmod(0o755)

    return put


def held(slurm):
    return slurm | {"jobs": 1, "directives": [*slurm["directives"], "--hold"]}


def tend_until(settings, condition):
    """A pool with work to do, and no runs. Returns its last note."""
    with open_cluster(ClusterConfig(**settings)) as cluster:
        pool = cluster._started_pool()
        return toy.wait_until(lambda: condition(note := pool.tend(dispatch.Load(9))) and note, 60)


def test_sbatch_is_tried_again_and_a_job_that_it_did_not_name_is_found(
    slurm, impatient, wrap, tmp_path
):
    wrap(
        "sbatch",
        """echo >>calls
        [[ $(wc -l <calls) == 3 ]] && $REAL "$@" >/dev/null
        echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1""",
    )
    note = tend_until(held(slurm), lambda note: "Held" in note)
    assert re.fullmatch(r"jobs: 0 running, 1 queued \(JobHeld\w+\)", note)
    assert len(toy.notes(tmp_path, "calls")) == 3
    assert not toy.jobs(tmp_path)


@pytest.mark.parametrize("limit", ["QOSGrpSubmitJobsLimit", "AssocMaxSubmitJobLimit"])
def test_a_submit_limit_uses_up_no_patience(slurm, impatient, wrap, tmp_path, monkeypatch, limit):
    monkeypatch.setattr("pipeline._execution.submission._PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr("pipeline._execution.submission._LONGEST_PAUSE_SECONDS", 0.2)
    wrap(
        "sbatch",
        f"""echo >>calls; n=$(wc -l <calls)
        if ((n < 7)); then echo 'sbatch: error: {limit}' >&2
        elif ((n == 7)); then echo 'sbatch: error: Socket timed out' >&2
        else exec $REAL "$@"; fi; exit 1""",
    )
    assert "1 queued" in tend_until(held(slurm), lambda note: "Held" in note)
    wrap("sbatch", "echo 'sbatch: error: Socket timed out' >&2; exit 1")
    with pytest.raises(ClusterError, match="timed out"):
        tend_until(held(slurm), lambda _: False)


def test_squeue_is_asked_ever_less_often_while_nothing_changes(slurm, wrap, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline._execution.slurm._ASK_SECONDS", 0.05)
    wrap("squeue", 'date +%s.%N >>calls; $REAL "$@"')
    tend_until(held(slurm), lambda _: len(toy.notes(tmp_path, "calls")) >= 9)
    assert np.diff(np.array(toy.notes(tmp_path, "calls"), float))[:8].max() >= 8 * 0.05


def test_a_job_on_another_cluster_is_followed_and_cancelled_there(slurm, impatient, wrap, tmp_path):
    wrap("sbatch", 'echo >>calls; echo "$($REAL "$@");far"')
    only_there = '[[ " $* " == *" --clusters=far "* ]] || exit 0; echo "CLUSTER: far"; '
    only_there += 'for a; do [[ $a == --clusters=* ]] || kept+=("$a"); done; $REAL "${kept[@]}"'
    for name in ("squeue", "scancel"):
        wrap(name, only_there)
    tend_until(held(slurm), lambda note: "Held" in note)
    assert len(toy.notes(tmp_path, "calls")) == 1
    assert not toy.command("squeue", "--clusters=far", "-h", "-n", tmp_path.name).split()[2:]


def test_a_job_that_stays_unlisted_is_cancelled(slurm, impatient, wrap, tmp_path):
    wrap("squeue", '[[ " $* " == *" --all "* ]] || $REAL "$@"')
    with pytest.raises(ClusterError, match="no worker connected"):
        tend_until(held(slurm), lambda _: False)
    assert not toy.jobs(tmp_path)


def test_the_job_is_the_one_asked_for_whatever_the_environment(
    slurm, impatient, tmp_path, monkeypatch, capsys
):
    for name in ("SBATCH", "SQUEUE", "SCANCEL"):
        monkeypatch.setenv(f"{name}_PARTITION", "short")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "1")
    monkeypatch.setenv("SBATCH_MEM_PER_NODE", "1G")
    settings, seen = held(slurm) | {"memory": "8GiB"}, []
    settings["directives"].append("--mem-per-cpu=700M")

    def is_listed(note):
        seen.append(toy.command("squeue", "-hn", tmp_path.name, "-p", "debug", "-o", "%P %l %m"))
        return "Held" in note

    with dask.config.set({"jobqueue.slurm": {"account": "lab", "job-mem": "1G", "queue": "x"}}):
        tend_until(settings, is_listed)
    assert seen[-1].split() == ["debug", "1:00:00", "700M"]
    said = capsys.readouterr().err
    assert all(text in said for text in ("account=lab", "job-mem, queue", "SBATCH_TIMELIMIT=1"))
    monkeypatch.undo()
    assert not toy.jobs(tmp_path)


def test_a_job_that_slurm_ends_for_memory_is_not_blamed_on_the_network(slurm, impatient, wrap):
    wrap("squeue", '$REAL "$@" | sed s/FAILED/OUT_OF_MEMORY/')
    with pytest.raises(ClusterError, match=r"killed for the memory[^\n]*cluster\.memory"):
        tend_until(slurm | {"prologue": ["exit 1"], "jobs": 3}, lambda _: False)


def test_a_loopback_driver_is_refused_before_any_job(slurm, wrap, tmp_path):
    wrap("sinfo", "echo node17")
    wrap("sbatch", "echo >>calls")
    with pytest.raises(ClusterError, match=r"127\..*node17.*scheduler_interface"):
        toy.sweep(tmp_path, 3, cluster=slurm | {"interface": "lo"})
    assert not toy.notes(tmp_path, "calls")


def test_a_run_that_holds_the_interpreter_lock_is_left_alone(slurm, impatient, tmp_path):
    settings = slurm | {"jobs": 1}
    with dask.config.set({"distributed.scheduler.worker-ttl": "500ms"}):
        assert toy.sweep(tmp_path, 1, faults={0: "deaf"}, cluster=settings) == {"converged": 1}
    assert len(toy.notes(tmp_path, "started")) == 1


def test_keys_that_a_killed_driver_left_go_with_the_next_sweep(slurm, tmp_path, launch):
    driver = launch(tmp_path, runs=1, cluster=held(slurm))
    toy.wait_until(lambda: toy.jobs(tmp_path))
    parent = Path(slurm["directory"])
    with ExitStack() as stack:
        SessionFolder(parent, stack)
        assert len(list(parent.glob("*/*.pem"))) == 2
        driver.kill()
        driver.wait()
        SessionFolder(parent, stack)
        assert not list(parent.glob("*/*.pem"))


def test_keys_of_another_host_go_only_when_long_unused(tmp_path):
    with ExitStack() as stack:
        far = SessionFolder(tmp_path, stack)
        far.write_credentials()
        (far.path / "driver").write_text("elsewhere 4000000")
        SessionFolder(tmp_path, stack)
        assert list(far.path.glob("*.pem"))
        for file in far.path.iterdir():
            os.utime(file, (0, 0))
        SessionFolder(tmp_path, stack)
        assert not list(far.path.glob("*.pem"))


def test_a_walltime_is_a_strike_only_for_a_run_that_had_all_of_it():
    async def check():
        item = Item(0, None, None, 0.01, None)
        feeder = dispatch.Dispatch(None, [item], id, {None: None}, None, Pool.__new__(Pool))

        def worker(seconds_left, is_fresh):
            now = time.monotonic()
            times = {"retire_at": now + seconds_left, "busy_since": now - 100}
            return dispatch._Worker("", None, loading=[item], is_fresh=is_fresh, **times)

        for _ in range(2 * STRIKES):
            feeder._take_back(worker(-1, False))
        assert (item.strikes, len(feeder._overdue)) == ((), 0)
        takers = worker(150, False), worker(250, False), worker(50, True)
        assert [feeder._can_start(one, [item]) for one in takers] == [False, True, True]
        for _ in range(STRIKES):
            feeder._take_back(worker(-1, True))
        feeder._judge()
        assert "walltime" in feeder._overdue.pop().outcome.text

    asyncio.run(check())


@pytest.mark.parametrize(
    ("memory", "option"), [("64G", "64G"), ("64GB", "64G"), ("1.5 GiB", "1536M"), ("1t", "1024G")]
)
def test_memory_is_in_the_units_of_slurm(memory, option):
    assert f"#SBATCH --mem={option}\n" in job_script(ClusterConfig("slurm", memory=memory))


def test_any_directive_can_be_left_out():
    names = ["job-name", "-n", "--cpus-per-task", "t", "partition", "account", "--mem", "output"]
    assert "#SBATCH" not in job_script(ClusterConfig("slurm", queue="q", account="a", omit=names))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"omit": ["qos"]}, "Choose from: job-name"),
        ({"port": 70000}, "from 1 to 65535"),
        ({"worker_ports": "9000"}, "a range like"),
        ({"worker_ports": "9000:9006"}, "needs 8 ports"),
        ({"command": "a\nb"}, "one line"),
        ({"command": "a", "python": "b"}, "Give one"),
        ({"kind": "allocation", "jobs": 2}, "belongs to cluster=slurm"),
        ({"kind": "allocation"}, "inside salloc"),
    ],
)
def test_faulty_settings_are_named(settings, message, tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_NODELIST", raising=False)
    with pytest.raises(ClusterError, match=message):
        toy.sweep(tmp_path, 1, cluster={"kind": "slurm"} | settings)


def test_two_ways_of_asking_for_memory_are_refused():
    with pytest.raises(ClusterError, match="both ask for memory"):
        job_script(ClusterConfig("slurm", memory="4G", directives=["--mem-per-cpu=1G"]))


def test_text_reaches_the_script_as_it_was_written(tmp_path):
    lines = ["cd ${HOME}", "export T=${SLURM_TMPDIR:-/tmp}/${USER:-${LOGNAME}} ${#A[@]}"]
    site = "kind: slurm\naccount: 0123\nqueue: 1e3\nwalltime: 1:00:00\nprologue:\n"
    site += "".join(f"  - {line}\n" for line in [*lines, r"echo ${cluster.cores} \${X}"])
    (tmp_path / "site.yaml").write_text(site)
    script = job_script(compose_config([f"cluster={tmp_path / 'site.yaml'}"], Library()).cluster)
    wanted = ["#SBATCH -A 0123", "#SBATCH -p 1e3", "#SBATCH -t 1:00:00", "echo 4 ${X}", *lines]
    assert set(wanted) <= set(script.splitlines())
    arguments = ["cluster=slurm", f"cluster.prologue={lines}", "cluster.account=0123"]
    for config in (
        compose_config(arguments, Library()),
        compose_config([], Library(), keys={"cluster": {"prologue": lines, "account": "0123"}}),
    ):
        assert (config.cluster.prologue, config.cluster.account) == (lines, "0123")


@pytest.mark.slow
def test_a_local_cluster_keeps_to_its_job_and_serves_a_dashboard(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    earlier = toy.listeners([psutil.Process()])
    with open_cluster(ClusterConfig(dashboard=True)) as cluster:
        assert len(cluster._started_pool().client.nthreads()) == 1
        said = capsys.readouterr().err
        url, port = re.search(r"http://127\.0\.0\.1:(\d+)/status", said).group(0, 1)
        assert f"-L {port}:127.0.0.1:{port} " in said and socket.gethostname() in said
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"bokeh" in direct.open(url).read().lower()
        assert toy.listening([psutil.Process()], earlier) == {"127.0.0.1"}
    monkeypatch.setattr("pipeline._config.cluster.find_spec", lambda _: None)
    with pytest.raises(ClusterError, match=r"sketchsolve\[dashboard\]"):
        open_cluster(ClusterConfig(dashboard=True)).__enter__()


@pytest.mark.slow
def test_a_large_matrix_arrives_whole_in_pieces(tmp_path):
    size = 5_000_000
    matrices = {"a": np.arange(1.0, size), "b": np.arange(2.0, size)}

    def work(spec, matrix):
        assert (np.diff(matrix) == 1).all() and matrix[-1] == size - 1
        return original(spec, matrix)

    original = toy.work
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(toy, "work", work)
        statuses = toy.sweep(tmp_path, 40, cluster={"workers": 2}, matrices=matrices)
    assert statuses == {"converged": 40}
