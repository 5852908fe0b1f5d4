"""A sweep without solvers, whose runs misbehave on request. Also a program, to be killed."""

import ctypes
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from pipeline._config.cluster import ClusterConfig
from pipeline._errors import ClusterError
from pipeline._execution import Interrupted, Task, open_cluster
from storage._store import RunKey, RunRecord, StoreError, Writer, peek, writer

ROOT = Path(__file__).parents[2]


def note(folder, name, text):
    with (Path(folder) / name).open("a") as file:
        file.write(f"{text}\n")


def notes(folder, name):
    path = Path(folder) / name
    return path.read_text().splitlines() if path.exists() else []


def work(spec, matrix):
    folder, seed, seconds, fault = spec
    note(folder, "started", f"{seed} {os.getpid()}")
    if fault == "raise":
        raise ValueError(f"no answer for seed {seed}")
    if fault == "exit":
        sys.exit(3)
    if fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "hold":
        wait_until((Path(folder) / "release").exists)
    if fault == "deaf":
        ctypes.PyDLL(None).sleep(7)  # Holds the interpreter lock for over ten heartbeats.
    time.sleep(fault if isinstance(fault, int | float) else seconds)
    curve = np.random.default_rng(seed).random(1 + seed % 128) * matrix[0]
    note(folder, "finished", seed)
    return RunRecord("converged", seed, 0.0, 0.0, curve[-1], trace={"residual": curve})


def sweep(folder, runs, seconds=0.0, faults=None, cluster=None, matrices=None):
    """Compute whichever of the runs are missing from folder/out. `cluster` may be an open one."""
    if not hasattr(cluster, "execute"):
        with open_cluster(ClusterConfig(**(cluster or {"kind": "serial"}))) as opened:
            return sweep(folder, runs, seconds, faults, opened, matrices)
    faults = {int(seed): fault for seed, fault in (faults or {}).items()}
    with Writer(folder / "out") as writer:
        seen = peek(folder / "out")
        tasks = [
            Task(
                RunKey(f"run{seed}", {"dataset": "ab"[seed % 2], "seed": seed}),
                spec=(str(folder), seed, seconds, faults.get(seed)),
                matrix="ab"[seed % 2],
                cost=0.01,
            )
            for seed in range(runs)
            if not seen.is_done(f"run{seed}")
        ]
        matrices = matrices or {"a": [1.0], "b": [2.0]}
        return cluster.execute(tasks, work, matrices, writer)


def on(host, *words):
    """A command that runs on another host of the test cluster."""
    return [str(ROOT / ".ci/slurm"), "on", str(Path(os.environ["SLURM_CONF"]).parent), host, *words]


def launch(folder, host=None, **options):
    command = [sys.executable, "-m", "tests.execution.toy", str(folder), json.dumps(options)]
    command = on(host, *command) if host else command
    return subprocess.Popen(
        command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {condition}")
        time.sleep(0.05)
    return value


def stored(folder):
    return peek(folder / "out").statuses


def command(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def jobs(folder, states="PENDING,RUNNING"):
    return command("squeue", "-h", "-o", "%i", "-t", states, "-n", folder.name).split()


def worker_pids(folder):
    return {int(line.split()[1]) for line in notes(folder, "started")}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listeners(processes):
    sockets = [socket for process in processes for socket in process.net_connections()]
    return {socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN}


def listening(processes, earlier=frozenset()):
    """The hosts on which these processes listen, without other tests' `earlier` sockets."""
    return {address.ip for address in listeners(processes) - earlier}


def die_at_rename(number):
    count, replace = itertools.count(), Path.replace

    def replace_or_die(source, target):
        if next(count) == number:
            os.truncate(source, source.stat().st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(source, target)

    Path.replace = replace_or_die
    writer._SAVE_SECONDS = 0.05


if __name__ == "__main__":
    options = json.loads(sys.argv[2])
    if "die_at_rename" in options:
        die_at_rename(options.pop("die_at_rename"))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Background shells ignore these.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        sweep(Path(sys.argv[1]), **options)
    except Interrupted as interrupted:
        sys.exit(128 + interrupted.signum)
    except (ClusterError, StoreError) as error:
        sys.exit(str(error))
