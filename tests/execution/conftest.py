import os
import socket
from pathlib import Path

import pytest
import xarray as xr

from storage._store import load

from . import toy


@pytest.fixture
def launch():
    """Starts drivers, and ends any that the test leaves behind."""
    drivers = []

    def start(folder, **options):
        drivers.append(toy.launch(folder, **options))
        return drivers[-1]

    yield start
    for driver in drivers:
        driver.terminate()
        driver.wait(60)
        driver.stderr.close()


@pytest.fixture
def assert_as_if_undisturbed(tmp_path_factory):
    def check(folder, runs):
        reference = tmp_path_factory.mktemp("reference")
        toy.sweep(reference, runs)
        xr.testing.assert_identical(load(folder / "out"), load(reference / "out"))
        assert xr.open_zarr(folder / "out/traces.zarr").sizes["run"] == runs

    return check


@pytest.fixture
def slurm(tmp_path):
    """Cluster settings, with a job name that tells this test's jobs from any other's."""
    conf = Path(os.environ.get("SLURM_CONF", ""))
    is_ours = conf.is_file() and "ClusterName=tests" in conf.read_text()
    if not is_ours or socket.gethostname() != "login":
        pytest.skip("needs SLURM: run `.ci/slurm start DIR`, and `.ci/slurm on DIR login pytest`")
    settings = {
        "kind": "slurm",
        "queue": "debug",
        "cores": 1,
        "jobs": 2,
        "memory": "1GiB",
        "interface": "eth0",
        "directory": str(tmp_path / "job's $folder"),
        "directives": [f"--job-name={tmp_path.name}"],
    }
    yield settings
    if left := toy.jobs(tmp_path, "PENDING,RUNNING,SUSPENDED"):
        toy.command("scancel", *left)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("pipeline._execution.slurm._ASK_SECONDS", 0.3)
