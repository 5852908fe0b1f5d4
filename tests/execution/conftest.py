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
