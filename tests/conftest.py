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


@pytest.fixture(scope="session")
def data():
    """Gives the path of a file or folder under $SKETCHSOLVE_DATA, and skips the test without it."""

    def find(name):
        folder = os.environ.get("SKETCHSOLVE_DATA")
        if not folder or not Path(folder, name).exists():
            pytest.skip(f"needs public data: {name} under $SKETCHSOLVE_DATA")
        return Path(folder, name)

    return find
