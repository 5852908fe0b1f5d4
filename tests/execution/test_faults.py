"""Real processes, killed at seeded moments. What they leave must open, and resume to the same."""

import os
import random
import signal
import time

import psutil
import pytest
import xarray as xr

from storage._store import StoreError, Writer

from . import toy

TWO_WORKERS = {"workers": 2}


def saved(folder):
    path = folder / "out/traces.zarr"
    return xr.open_zarr(path, chunks=None).load() if path.exists() else None


def resume(folder, runs):
    done = {run_id.removeprefix("run") for run_id in toy.stored(folder)}
    (folder / "finished").unlink(missing_ok=True)
    toy.sweep(folder, runs)
    assert sorted(toy.notes(folder, "finished")) == sorted(set(map(str, range(runs))) - done)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_the_driver_dies_in_the_middle_of_a_write(tmp_path, launch, assert_as_if_undisturbed, seed):
    # Creating a store renames 26 files and a write 51; each seed takes another stretch of those.
    driver = launch(
        tmp_path,
        runs=600,
        seconds=0.002,
        die_at_rename=12 * seed + random.Random(seed).randrange(12),
    )
    assert driver.wait(120) == -signal.SIGKILL
    if (runs := saved(tmp_path)) is not None:
        assert (runs.iterations == runs.seed).all()
    resume(tmp_path, 600)
    assert_as_if_undisturbed(tmp_path, 600)


@pytest.mark.slow
def test_the_driver_is_killed_again_and_again(tmp_path, launch, assert_as_if_undisturbed):
    rng, count = random.Random(0), 0
    for _ in range(3):
        driver = launch(tmp_path, runs=1800, seconds=0.01, cluster=TWO_WORKERS)
        toy.wait_until(lambda count=count: len(toy.stored(tmp_path)) > count)
        with pytest.raises(StoreError, match="Another sweep"):
            Writer(tmp_path / "out")
        time.sleep(rng.random())
        workers = psutil.Process(driver.pid).children()
        driver.kill()
        assert driver.wait() == -signal.SIGKILL
        toy.wait_until(lambda workers=workers: all(map(toy.has_ended, workers)))
        count = saved(tmp_path).sizes["run"]
    resume(tmp_path, 1800)
    assert_as_if_undisturbed(tmp_path, 1800)


@pytest.mark.slow
def test_workers_are_killed(tmp_path, launch, assert_as_if_undisturbed):
    rng, killed = random.Random(0), set()

    def working():
        return sorted({int(line.split()[1]) for line in toy.notes(tmp_path, "started")} - killed)

    driver = launch(tmp_path, runs=1000, seconds=0.01, faults={999: "hold"}, cluster=TWO_WORKERS)
    for _ in range(3):
        victim = rng.choice(toy.wait_until(working))
        time.sleep(0.5 * rng.random())
        os.kill(victim, signal.SIGKILL)
        killed.add(victim)
    (tmp_path / "release").touch()
    assert driver.wait(120) == 0
    assert [line for line in driver.stderr if " runs in " not in line] == []
    assert_as_if_undisturbed(tmp_path, 1000)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("signum", "cluster"),
    [
        (signal.SIGINT, TWO_WORKERS),
        (signal.SIGTERM, TWO_WORKERS),
        (signal.SIGINT, {"kind": "serial"}),
        (signal.SIGHUP, {"kind": "serial"}),
    ],
    ids=str,
)
def test_a_signal_saves_and_stops_even_in_a_long_run(
    tmp_path, launch, assert_as_if_undisturbed, signum, cluster
):
    driver = launch(tmp_path, runs=100, faults={99: "hold"}, cluster=cluster)
    toy.wait_until(lambda: any(line.startswith("99 ") for line in toy.notes(tmp_path, "started")))
    workers = psutil.Process(driver.pid).children()
    os.killpg(driver.pid, signum)  # As a terminal does: the driver's own group, workers included.
    assert driver.wait(60) == 128 + signum
    toy.wait_until(lambda: all(map(toy.has_ended, workers)))
    assert [line for line in driver.stderr if " runs in " not in line] == []
    assert set(saved(tmp_path).status.values) <= {"converged"}
    if cluster != TWO_WORKERS:
        assert len(toy.stored(tmp_path)) == len(toy.notes(tmp_path, "finished")) > 0
    resume(tmp_path, 100)
    assert_as_if_undisturbed(tmp_path, 100)


@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_with_one_message(tmp_path, launch, assert_as_if_undisturbed):
    driver = launch(tmp_path, runs=2000, seconds=0.01, cluster=TWO_WORKERS)
    toy.wait_until(lambda: toy.stored(tmp_path))
    psutil.Process(driver.pid).rlimit(psutil.RLIMIT_FSIZE, (20_000, 20_000))
    assert driver.wait(60) == 1
    [message] = [line for line in driver.stderr.read().splitlines() if " runs in " not in line]
    assert message.startswith(f"Cannot write to {tmp_path}")
    assert 0 < saved(tmp_path).sizes["run"] < 2000
    resume(tmp_path, 2000)
    assert_as_if_undisturbed(tmp_path, 2000)


@pytest.mark.slow
def test_a_closed_pipe_does_not_stop_the_sweep(tmp_path, launch, assert_as_if_undisturbed):
    driver = launch(tmp_path, runs=20)
    driver.stderr.close()
    driver.wait(60)
    assert_as_if_undisturbed(tmp_path, 20)


@pytest.mark.slow
def test_a_worker_killed_again_while_it_restarts_is_still_replaced(tmp_path, launch):
    driver = launch(tmp_path, runs=1, faults={0: "hold"}, cluster={"workers": 1})
    [line] = toy.wait_until(lambda: toy.notes(tmp_path, "started"))
    children = psutil.Process(driver.pid).children
    known = set(children())
    os.kill(int(line.split()[1]), signal.SIGKILL)
    toy.wait_until(lambda: set(children()) - known).pop().kill()
    (tmp_path / "release").touch()
    assert driver.wait(100) == 0
    assert toy.stored(tmp_path) == {"run0": "converged"}
