"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.first_case
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(examples(page)), encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")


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
