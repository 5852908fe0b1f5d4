"""The manual's examples run and print what it says, and its links lead somewhere."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

from pipeline._cli import main
from tests import generated_pages
from tests.released.interface import MODULES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    pattern = r"^```(python|bash|text)\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)


def without_numbers(text):
    return [
        " ".join(re.sub(r"\d[\d,.]*(e[-+]\d+)?", "#", line).split()) for line in text.splitlines()
    ]


@pytest.mark.first_case
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "page"}, []
    for kind, content in blocks(page):
        if kind == "text":
            assert [line for line in without_numbers(content) if line not in printed] == []
            continue
        if kind == "python":
            exec(compile(content, page.name, "exec"), names)
        else:
            command = shlex.split(content)
            assert command[:3] == ["python", "-m", "pipeline"]
            assert main([*command[3:], "cluster=serial"]) == 0
        printed = without_numbers(capsys.readouterr().out)


@pytest.mark.parametrize("name", generated_pages.PAGES)
def test_generated_pages_are_up_to_date(name):
    found = (generated_pages.DOCS / name).read_text(encoding="utf-8")
    assert found == generated_pages.PAGES[name](), "run python -m tests.generated_pages"


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r'^<a id="(\S+)">', (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M
    )
    public = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    assert sorted(listed) == sorted(public)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_bounds_improve_the_tomography_example(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/tomography.py"))["main"](str(tmp_path / "picture.png"))
    free, bounded = map(float, re.findall(r"error ([\d.]+)%", capsys.readouterr().out))
    assert bounded < free / 2
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_tomography_example_fits_a_real_scan(tmp_path, capsys, data):
    example = runpy.run_path(str(ROOT / "examples/tomography.py"))
    example["main"](str(tmp_path / "picture.png"), str(data("measured/tooth.h5")))
    misfits = list(map(float, re.findall(r"misfit ([\d.]+)%", capsys.readouterr().out)))
    assert len(misfits) == 3 and max(misfits) < 5
