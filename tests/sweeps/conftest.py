import sys
from types import SimpleNamespace

import pytest

from pipeline._actions.plan import make_plan
from pipeline._cli import main
from pipeline._config.compose import compose_config
from pipeline._config.library import Library
from pipeline._grid.catalogue import built_in_names
from pipeline._grid.design import design
from pipeline._report import Report


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def sweep(cli, monkeypatch):
    """Runs a sweep in this process, into out/, and skips the drawing, which takes most time."""
    monkeypatch.setattr("pipeline._actions.sweep.write_report", lambda *_: Report([], ""))
    return lambda *arguments: cli("cluster=serial", "output=out", *arguments)


@pytest.fixture(scope="session")
def settings_of():
    """The parameters of each setting that a command asks for, without reading any matrix."""

    def expand(*arguments):
        library = Library()
        asked = design(compose_config(arguments, library, built_in_names), library)
        return [
            {"dataset": name, **setting.parameters()}
            for name, settings in asked.settings.items()
            for setting in settings
        ]

    return expand


@pytest.fixture(scope="session")
def plan_of():
    def plan(*arguments):
        library = Library()
        config = compose_config(arguments, library)
        return make_plan(config, design(config, library))

    return plan
