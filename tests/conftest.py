import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

if "SKETCHSOLVE_DATA" in os.environ:  # Tests change directory, which would break a relative path.
    os.environ["SKETCHSOLVE_DATA"] = str(Path(os.environ["SKETCHSOLVE_DATA"]).resolve())
os.environ["SKETCHSOLVE_OFFLINE"] = "1"
# The tests run on every core already, where BLAS threads would only spin for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # Compiling makes many objects, and frequent collections slow it down.


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests, and every case")


def pytest_collection_modifyitems(config, items):
    """Without --all, keep the tests that between them cover every feature, and any named by ::."""
    if config.getoption("--all") or any("::" in argument for argument in config.args):
        return
    kept, left_out, started = [], [], set()
    for item in items:
        test = item.nodeid.partition("[")[0]
        is_further_case = item.get_closest_marker("first_case") and test in started
        (left_out if is_further_case or item.get_closest_marker("slow") else kept).append(item)
        started.add(test)
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)


@pytest.fixture(scope="session")
def data():
    """Gives the path of a file or folder under $SKETCHSOLVE_DATA, and skips the test without it."""

    def find(name):
        folder = os.environ.get("SKETCHSOLVE_DATA")
        if not folder or not Path(folder, name).exists():
            pytest.skip(f"needs public data: {name} under $SKETCHSOLVE_DATA")
        return Path(folder, name)

    return find
