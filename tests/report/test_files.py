"""The written report: report.html, the tables and the headline."""

import base64
import csv
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from pipeline._report.document.latex import as_latex
from pipeline._report.document.tables import Table, as_csv
from pipeline._report.figures.heat import draw_heat
from pipeline._report.figures.pages import Drawn, HeatMap
from pipeline._report.statistics.ratios import Ratio
from pipeline._report.writer import write_files
from tests.report.made_up import HOSTILE, NAN, run, seeded, store


def without_drawing(_, pages):
    return [Drawn(page.name, b"pdf", b"png", b"preview") for page in reversed(pages)]


class Html(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_report_is_one_file_with_findings_first(tmp_path):
    runs = [*seeded(1000, tau=5.0), *seeded(500, tau=5.0, gamma=0.4)]
    made = store(runs, report={"claims": True, "figures": [6]}, command="python -m pipeline x=1")
    report = write_files(made, tmp_path)
    html = Html(tmp_path)
    sections = [attrs["id"] for tag, attrs in html.tags if tag == "h2"]
    assert sections == "findings best evidence figures statuses missing provenance".split()  # noqa: SIM905
    lead, figure = html.values("src")
    assert lead[:28] == figure[:28] == "data:image/png;base64,iVBORw" and lead != figure
    offered = [*(tmp_path / "tables").glob("[!.]*"), *(tmp_path / "figures").glob("*.pdf")]
    links = [attrs for tag, attrs in html.tags if tag == "a"]
    assert {
        one["download"]: base64.b64decode(one["href"].split(",")[1])
        for one in links
        if "download" in one
    } == {path.name: path.read_bytes() for path in offered}
    others = {one["href"].removeprefix("#") for one in links if "download" not in one}
    assert others - set(html.values("id")) == {"explore.html"} and "arXiv:2012.13087" in html.text
    assert "python -m pipeline x=1" in html.text and "incomplete" not in html.text
    assert "Claim 4: by iterations, holds; by CPU time, holds; by work, holds." in report.headline
    assert set(report.paths) == {p for p in tmp_path.rglob("[!.]*") if p.is_file()}
    (row,) = rows_of(tmp_path / "tables/claim_4a.csv")
    assert row["compared by iterations"] == "γ = 0.4 ÷ γ = 0"
    assert float(row["ratio of iterations low"]) < 0.5 < float(row["ratio of iterations high"])


def test_summary_has_a_row_per_setting_and_counts_what_its_means_leave_out(tmp_path):
    runs = [
        run(seed=0, iterations=100),
        run(seed=1, iterations=300, status="precision_floor"),
        run(seed=2, iterations=9, status="diverged"),
        run(gamma=NAN, momentum="adaptive", status="error", error="Trace\nValueError: no"),
    ]
    write_files(store(runs), tmp_path, without_drawing)
    fixed, adaptive = rows_of(tmp_path / "summary.csv")
    assert [fixed[c] for c in ("tau", "runs", "finished", "status_diverged")] == list("1321")
    assert float(fixed["iterations_mean"]) == 200
    assert float(fixed["iterations_sd"]) == pytest.approx(100 * 2**0.5)
    assert [adaptive[c] for c in ("momentum", "gamma", "iterations_mean")] == ["adaptive", "", ""]
    assert "ValueError: no" in Html(tmp_path).text


def test_a_half_finished_sweep_says_what_is_missing(tmp_path):
    made = store(seeded(10), planned=5, other_runs=2, missing={"nos4": "Put nos4.mtx in a folder."})
    write_files(made, tmp_path, without_drawing)
    text = Html(tmp_path).text
    assert "incomplete: 3 of 5 runs" in text and "nos4: Put nos4.mtx in a folder." in text


def test_a_store_without_runs_gets_a_report(tmp_path):
    write_files(store([], report={"claims": True, "recommend": True}, planned=9), tmp_path)
    assert "holds no runs" in Html(tmp_path).text and rows_of(tmp_path / "summary.csv") == []


def test_a_fixed_number_of_steps_is_no_failure(tmp_path):
    made = store(seeded(500, status="maxiter"))
    made.attrs["config"]["solver"]["rtol"] = 0.0
    write_files(made, tmp_path, without_drawing)
    assert "5 of 5 runs took their steps" in Html(tmp_path).text
    assert not (tmp_path / "tables/unfinished.csv").exists()


def test_stale_files_go_and_the_users_stay(tmp_path):
    write_files(store([run(tau=5.0)], report={"figures": [6]}), tmp_path, without_drawing)
    (tmp_path / "figures/fig06_mine.pdf").write_text("mine")
    write_files(store([run(tau=1.0)], report={"figures": [9]}), tmp_path, without_drawing)
    names = sorted(path.name for path in tmp_path.glob("figures/*.pdf"))
    assert names == ["fig06_mine.pdf", "fig09_gk_real_momentum_tau1.pdf"]


def test_names_stay_text_in_every_file(tmp_path):
    script = '"><script>alert(1)</script>'
    runs = [
        run(dataset=HOSTILE, method="=1+1"),
        run(dataset=HOSTILE, method=script, status="error"),
    ]
    made = store(runs, missing={script: script}, command=script, provenance={"cpu": script})
    made.attrs["config"]["name"] = script
    report = write_files(made, tmp_path, without_drawing)
    html = Html(tmp_path)
    assert not {"script", "b"} & {tag for tag, _ in html.tags}
    assert HOSTILE in html.text and script in html.text
    summary = rows_of(tmp_path / "summary.csv")
    assert {(row["dataset"], row["method"]) for row in summary} == {
        (HOSTILE, "'=1+1"),
        (HOSTILE, script),
    }
    latex = (tmp_path / "tables/best_settings.tex").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}a\$\_\{\&=1 ü.mtx & " in latex
    assert all(re.fullmatch(r"\w+\.\w+", path.name, re.ASCII) for path in report.paths)


texts = st.text(st.sampled_from("a =+-@\t\r\n,\"'\\{}$&#%_^~[*"), max_size=8)


@given(texts)
def test_csv_text_comes_back_and_is_never_a_formula(text):
    written = as_csv(Table("t", ["name", "n"], [[text, -1.5]]))
    _, (cell, number) = csv.reader(io.StringIO(written, newline=""))
    assert cell in (text, "'" + text) and number == "-1.5"
    assert not cell.lstrip().startswith(tuple("=+-@"))


@given(texts)
def test_latex_text_has_nothing_active_left(text):
    row = as_latex(Table("t", ["name"], [[text]])).splitlines()[5]
    row = (
        row.removeprefix(r"\raggedright")
        .removesuffix(r"\tabularnewline")
        .replace(r"\allowbreak{}", "")
    )
    harmless = r"\\[&%$#_{}]|\\text[a-z]+\{\}|\\texttt\{\\char34\}|\{[\[\]*`]\}"
    assert not set(re.sub(harmless, "", row)) & set("\\{}$&#%_^~[*")


def test_latex_spells_symbols_and_intervals():
    text = as_latex(Table("t", ["γ ÷ ω"], [[Ratio(0.5, 0.25, 1.0, 3)]]))
    assert r"$\gamma$ $\div$ $\omega$ " in text and r"0.500 {[}0.250, 1.00{]} " in text


def test_latex_keeps_accents_and_spells_out_what_pdflatex_lacks():
    assert "ü U+6F22 " in as_latex(Table("t", ["name"], [["u\u0308 漢"]]))


def test_adaptive_variants_get_geometric_means_over_data_sets(tmp_path):
    runs = []
    for dataset, method, gain, best_tau in [("a", "kaczmarz", 0.5, 5.0), ("b", "cd", 2 / 9, 20.0)]:
        common = {"dataset": dataset, "method": method, "noise": 0}
        runs += seeded(9000 * gain, tau=5.0, gamma=NAN, momentum="adaptive", **common)
        runs += seeded(9000, tau=5.0, gamma=0.4, **common)
        runs += seeded(100, 1.2, rule="adaptive_greedy", **common)
        for tau in (5.0, 20.0):
            runs += seeded(100, 1.0 if tau == best_tau else 3.0, tau=tau, **common)
    report = write_files(store(runs), tmp_path, without_drawing)
    momentum, sampling = rows_of(tmp_path / "tables/adaptive.csv")
    assert (momentum["at"], momentum["data sets"]) == ("τ = 5", "2")
    assert float(momentum["iterations"]) == pytest.approx(1 / 3, rel=1e-3)
    assert float(sampling["set-up + solve time"]) == pytest.approx(1.2)
    assert "adaptive γ ÷ γ = 0.4 at τ = 5: 0.333 in iterations" in report.headline


def test_the_report_says_what_momentum_did_and_how_surely(tmp_path):
    runs = []
    for tau, cost in [(1.0, 9000), (5.0, 3000)]:
        for gamma, on_a, on_b in [(0.0, 1, 1), (0.2, 0.7, 1.1), (0.4, 0.5, 1.3)]:
            runs += seeded(cost * on_a, 1.0, tau=tau, gamma=gamma, dataset="a")
            runs += seeded(cost * on_b, 1.0 + gamma, tau=tau, gamma=gamma, dataset="b")
    headline = write_files(store(runs), tmp_path, without_drawing).headline
    assert "By steps, another γ clearly beats no momentum on a (one of the two data" in headline
    assert "where γ = 0.4 takes 50% fewer steps." in headline
    a, b = rows_of(tmp_path / "tables/momentum.csv")
    assert (a["best γ by iterations"], b["best γ by work"], a["settings"]) == ("0.4", "0.0", "2")
    assert (a["ties by iterations"], b["ties by work"], b["its work ÷ γ = 0"]) == ("", "", "")
    assert float(a["its iterations ÷ γ = 0 low"]) < 0.5 < float(a["its iterations ÷ γ = 0 high"])


def test_the_best_gamma_is_found_although_some_settings_fail(tmp_path):
    runs = seeded(9000, 1.0, tau=5.0, status="maxiter")
    for gamma, cost in [(0.0, None), (0.3, 3200), (0.4, 2600)]:
        runs += seeded(9000, 1.0, tau=1.0, gamma=gamma, status="maxiter")
        runs += seeded(cost, 1.0, tau=5.0, gamma=gamma) if cost else []
    write_files(store(runs), tmp_path, without_drawing)
    (row,) = rows_of(tmp_path / "tables/momentum.csv")
    assert (row["best γ by iterations"], row["ties by iterations"]) == ("0.4", "")


def test_settings_that_the_seeds_cannot_tell_apart_tie(tmp_path):
    runs = [
        *seeded(1000, 3.0, tau=5.0),
        *seeded(500, 1.0, tau=5.0, gamma=0.3, noise=0.05),
        *seeded(250, 1.0, tau=5.0, gamma=0.4, noise=0.05),
        *seeded(250, 1.0, tau=5.0, gamma=0.5, status="diverged"),
    ]
    headline = write_files(
        store(runs, report={"recommend": True}), tmp_path, without_drawing
    ).headline
    (momentum,) = rows_of(tmp_path / "tables/momentum.csv")
    assert {momentum["best γ by CPU time"], momentum["ties by CPU time"]} == {"0.3", "0.4"}
    assert (momentum["best γ by iterations"], momentum["ties by iterations"]) == ("0.4", "")
    (best,) = rows_of(tmp_path / "tables/best_settings.csv")
    both = {f"kaczmarz, τ = 5, γ = {gamma}" for gamma in (0.3, 0.4)}
    assert ({best["fastest"], best["ties in time"]}, best["ties in iterations"]) == (both, "")
    assert f"It ties with these, as far as the seeds can tell: {best['ties in time']}." in headline


def test_times_from_several_machines_are_not_pooled_in_silence(tmp_path):
    runs = [*seeded(1000), *seeded(1000, tau=5.0, cpu=HOSTILE)]
    assert "pooled" not in write_files(store(runs[:5]), tmp_path, without_drawing).headline
    assert "pooled from 2 CPUs" in write_files(store(runs), tmp_path, without_drawing).headline
    assert f"pooled from 2 CPUs: {HOSTILE} (5 runs); one (5 runs)" in Html(tmp_path).text


def test_runs_whose_work_was_not_counted_decide_nothing_by_work(tmp_path):
    runs = [*seeded(1000, tau=5.0, total_work=NAN), *seeded(500, tau=5.0, gamma=0.4)]
    made = store(runs, report={"claims": True, "cost": "work", "figures": [5, "ranking"]})
    assert "by CPU time, holds; by work, not enough data" in write_files(made, tmp_path).headline


@pytest.mark.parametrize("seed", range(3))
def test_no_share_below_1_is_written_as_1_and_none_overlap(seed):
    rng = np.random.default_rng(seed)
    values = 1 - 10 ** rng.uniform(-6, -1, (3, 4))
    axes = Figure(figsize=(2, 2)).add_subplot()
    sides = [*"abcd"], [*"efg"]
    draw_heat(axes, HeatMap("x", "y", "share", *sides, values, "share", False, False), *sides)
    shown = np.array([float(text.get_text()) for text in axes.texts])
    assert shown.max() < 1 and np.abs(shown - values.ravel()).max() < 1e-5
    assert max(text.get_window_extent().width for text in axes.texts) < axes.bbox.width / 4


@pytest.mark.parametrize("value", [0.9996, 0.999998, 1.0, 0.0, 2.5])
def test_a_heat_map_of_one_value_writes_that_value(value):
    axes, sides = Figure().add_subplot(), (["a", "b"], ["c"])
    values = np.full((1, 2), value)
    draw_heat(axes, HeatMap("x", "y", "share", *sides, values, "share", False, False), *sides)
    assert [float(text.get_text()) for text in axes.texts] == [value] * 2
