import pytest

from pipeline._report import Report
from tests.sweeps.conftest import cli, empty_folder  # noqa: F401


@pytest.fixture
def go(cli, monkeypatch):  # noqa: F811
    """Runs a command in this process, and skips the report."""
    for action in ("sweep", "stored", "reproduce"):
        monkeypatch.setattr(f"pipeline._actions.{action}.write_report", lambda *_: Report([], ""))
    return lambda *arguments: cli("cluster=serial", "timing.repeats=1", *arguments)
