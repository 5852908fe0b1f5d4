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
def data_dir():
    folder = os.environ.get("SKETCHSOLVE_DATA")
    if not folder or not (Path(folder) / "libsvm").is_dir():
        pytest.skip("needs the paper's data sets: set SKETCHSOLVE_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def shared(data_dir):
    """The folder of reference material that holds the data folder."""
    if not (data_dir.parent / "reference_iterations.tsv").is_file():
        pytest.skip("needs reference_iterations.tsv and awkward/ beside $SKETCHSOLVE_DATA")
    return data_dir.parent
