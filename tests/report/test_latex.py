"""The table of methods as LaTeX: it fits where it says that it does, and breaks no number."""

import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest

import pipeline
from pipeline._report.document.latex import as_latex
from pipeline._report.document.tables import Table

from .made_up import run, store

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def typeset(folder, option=""):
    """The log of pdfLaTeX for a paper that holds t.tex."""
    preamble = rf"\documentclass[{option}]{{article}}\usepackage{{booktabs,longtable}}"
    (folder / "paper.tex").write_text(preamble + r"\begin{document}\input{t}\end{document}")
    command = ["pdflatex", "-halt-on-error", "paper.tex"]
    return subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.decode()


def written(runs, folder, **options):
    """Write t.tex, and return whether a warning says that it does not fit a column."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pipeline.table(store(runs), folder / "t.tex", **options)
    return any("one column of a two-column page" in str(one.message) for one in caught)


@needs_tex
@pytest.mark.parametrize(("matrices", "methods", "pages"), [(11, 7, 1), (3, 13, 1), (30, 3, 3)])
def test_a_large_table_fits_an_article(tmp_path, matrices, methods, pages):
    runs = [
        run(dataset=f"Trefethen_{i}00", iterations=123_456, method=f"ABC{j}", rule="none")
        for i in range(matrices)
        for j in range(methods)
    ]
    assert written(runs, tmp_path)
    log = typeset(tmp_path)
    assert "Overfull" not in log and f"({pages} page" in log


@needs_tex
@pytest.mark.parametrize("seed", range(16))
def test_a_table_fits_a_column_or_says_that_it_cannot(tmp_path, seed):
    random = np.random.default_rng(seed)
    names = random.permutation(["RK", "MWRK", "GRKM", "momentum_mine", "fdbk", "W", "ours"])
    runs = [
        run(dataset=dataset, method=name, rule="none", seed=k, iterations=int(steps * (1 + k / 9)))
        for dataset in ["WorldCities", "bibd_16_8", "a"][: random.integers(1, 4)]
        for name in map(str, names[: random.integers(1, 3 + seed % 2 * 5)])
        for steps in [10 ** random.uniform(0, 8)]
        for k in range(2)
    ]
    flags = ("side_by_side", "sd", "bold", "final_error")
    options = {flag: bool(random.integers(2)) for flag in flags}
    is_too_wide = written(runs, tmp_path, costs=["steps", "time"], **options)
    text = (tmp_path / "t.tex").read_text()
    assert text.startswith("% The LaTeX table is too wide") == is_too_wide
    assert "Overfull" not in typeset(tmp_path, "" if is_too_wide else "twocolumn")
    assert not re.search(r"\d[.,]?\\allowbreak\{\}[.,e]?\d", text)


@pytest.mark.parametrize("columns", [2, 12, 40])
def test_no_number_has_a_place_to_break(columns):
    cells = [1_234_567, 1.25e-7, "n=100000", -0.000123]
    table = Table("t", ["x"] * columns, [[cell] * columns for cell in cells])
    for number in ("1,234,567", r"\mbox{1.25e-07}", "100000", "0.000123"):
        assert as_latex(table).count(number) == columns
