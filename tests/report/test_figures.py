import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text

from pipeline._config.report import ReportConfig
from pipeline._report.figures import drawing, fonts
from pipeline._report.figures.general import group_names, groups
from pipeline._report.figures.selection import MOST_ROWS, select_figures
from pipeline._report.figures.styles import assign_styles
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.settings import StoredSetting, distinct_labels
from tests.report.made_up import GAMMAS, HOSTILE, paper_settings, run, seeded, store

REAL = [f"real{i}" for i in range(10)]


def figures_of(runs, **config):
    figures, notes = select_figures(Results(store(runs, report=config)), ReportConfig(**config))
    return {figure.name: figure for figure in figures}, notes


def pages_of(runs, **config):
    figures = list(figures_of(runs, **config)[0].values())
    styles = assign_styles(figures)
    return [page for figure in figures for page in figure.pages(styles)]


@pytest.fixture(scope="module")
def paper():
    data = {"kaczmarz": [*REAL, "gaussian_9x3"], "cd": ["spd"]}
    runs = [
        run(dataset=dataset, iterations=1000 + 10 * setting.get("tau", 0), **setting)
        for method, datasets in data.items()
        for dataset in datasets
        for setting in paper_settings(method)
    ]
    return figures_of(runs, figures=range(1, 20), claims=True)[0]


def test_the_papers_figures_are_named_by_number_and_subject(paper):
    assert list(paper)[:20] == [
        "fig01_gk_gaussian_rules",
        "fig02_gk_real_rules",
        "fig03_gcd_rules",
        "fig04_gcd_tau_theta",
        "fig05_gk_real_tau_theta",
        "fig06_gk_real_momentum_tau5",
        "fig07_gcd_momentum_tau5",
        "fig08_gk_gaussian_momentum_tau5",
        "fig09_gk_real_momentum_tau1",
        "fig10_gk_real_momentum_tau20",
        "fig11_gk_real_momentum_tau50",
        "fig12_gk_real_momentum_max_distance",
        "fig13_gk_real_momentum_capped",
        "fig14_gcd_momentum_tau1",
        "fig15_gcd_momentum_tau10",
        "fig16_gcd_momentum_tau20",
        "fig17_gcd_momentum_tau30",
        "fig18_gcd_momentum_max_distance",
        "fig19_gcd_momentum_capped",
        "relaxation",
    ]


def test_each_figure_shows_its_own_runs(paper):
    for name, figure in paper.items():
        if tau := re.search(r"momentum_tau(\d+)", name):
            series = figure.blocks[0].panels[0].series
            assert [one.key for one in series] == [f"γ = {gamma:g}" for gamma in GAMMAS]
            assert {one.x[-1] for one in series} == {1000 + 10 * int(tau[1])}
    assert [block.heading for block in paper["fig01_gk_gaussian_rules"].blocks] == ["gaussian_9x3"]
    assert paper["fig03_gcd_rules"].keys == [
        *("uniform", "τ = 5", "τ = 10", "τ = 20", "τ = 30", "max-distance", "capped θ = 0.5")
    ]
    taus, thetas = paper["fig04_gcd_tau_theta"].blocks[0].panels
    assert [label for _, label in taus.ticks] == ["1", "5", "10", "20", "30", "m"]
    assert taus.series[0].y == pytest.approx([1.01, 1.05, 1.1, 1.2, 1.3, 1.0])
    assert list(thetas.series[0].x) == [0.1, 0.3, 0.5, 0.7, 0.9]


def test_ten_data_sets_take_two_pages_and_lose_none(paper):
    figure = paper["fig02_gk_real_rules"]
    pages = figure.pages(assign_styles([figure]))
    assert [page.name[-6:] for page in pages] == ["_page1", "_page2"]
    assert [[block.heading for block in page.blocks] for page in pages] == [REAL[:5], REAL[5:]]


def test_no_two_entries_of_a_legend_look_alike(paper):
    many = figures_of([run(method=f"method{i}") for i in range(20)])[0]
    figures = [*paper.values(), *many.values()]
    styles = assign_styles(figures)
    for figure in figures:
        looks = {(styles[key].colour, styles[key].dashes) for key in figure.keys}
        assert len(looks) == len(figure.keys)


def test_a_setting_added_to_a_paper_sweep_is_drawn_too():
    runs = [run(method="cd", tau=tau) for tau in (5.0, 7.0)]
    figures, notes = figures_of(runs, figures=[7, 14])
    assert list(figures) == ["fig07_gcd_momentum_tau5", "curves01_cd_tau7"]
    assert notes == ["The store has no runs for these figures: 14."]
    asked, _ = select_figures(Results(store(runs)), ReportConfig(figures=[7]))
    assert [figure.name for figure in asked] == ["fig07_gcd_momentum_tau5"]


@pytest.mark.slow
def test_a_huge_grid_is_cut_short_and_says_so():
    runs = [run(dataset=d, omega=0.5 + i / 1000) for d in REAL for i in range(100)]
    figures, notes = figures_of(runs, figures=["curves"])
    assert sum(len(figure.blocks) for figure in figures.values()) == MOST_ROWS
    assert notes[0].startswith("4 of 100 settings have no curves")


settings = st.builds(
    StoredSetting.of,
    method=st.sampled_from(["cd", "scipy_cg", "../..", HOSTILE]),
    rule=st.sampled_from(["none", "capped", "mine"]),
    gamma=st.sampled_from([0.0, 0.1, 0.10000001, "adaptive"]),
    extra=st.sampled_from([None, 2.0, "word"]),
)


@given(st.sets(settings, min_size=1, max_size=60))
def test_any_settings_fall_into_small_groups_with_distinct_labels_and_safe_names(found):
    split = groups(sorted(found, key=lambda setting: setting.order), 8)
    assert sorted(map(len, split))[-1] <= 8
    assert sum(map(len, split)) == len(found) and set().union(*split) == found
    for group in split:
        assert len(set(distinct_labels(group).values()) - {""}) == len(group)
        assert re.fullmatch(r"[a-z0-9_]{1,80}", group_names("curves", 1, group)[0])


def test_the_methods_figure_names_each_lines_setting():
    runs = [run(tau=5.0), run(tau=9.0, iterations=10), run(method="cd", gamma=0.3)]
    (page,) = pages_of(runs, figures=["methods"])[:1]
    assert page.blocks[0].note == "kaczmarz, τ = 9; cd, uniform, γ = 0.3"


def test_a_name_is_drawn_in_any_installed_font_that_has_its_characters(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", lambda: ["cmr10", "STIXGeneral"])
    assert fonts.families_for("plain") == ["Sketchsolve Sans", "DejaVu Sans"]
    rare = "\u20dd"
    with mpl.rc_context({"font.family": fonts.families_for(rare)}):
        assert fonts.printable(f"{rare}漢", 20) == rf"{rare}\u6f22"
    assert fonts.printable(rare, 20) == r"\u20dd"


def test_an_unknown_figure_names_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'bounds'"):
        ReportConfig(figures=["bound"])


@pytest.mark.filterwarnings("error")
def test_names_stay_text_in_a_figure():
    methods = [r"_$\frac$", "漢\n"]
    page = pages_of([run(dataset=HOSTILE, method=name) for name in methods], figures=["curves"])[0]
    with mpl.rc_context(drawing._RC):
        texts = {text.get_text() for text in drawing.compose(page).findobj(Text)}
    assert {HOSTILE, methods[0], r"\u6f22\n"} <= texts
    assert drawing.draw(page).pdf.startswith(b"%PDF")  # As mathtext, these would raise.


@pytest.mark.first_case
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "odd",
    [{"status": "error"}, {"status": "diverged"}, {"iterations": 0}],
    ids=["error", "diverged", "no steps"],
)
def test_a_store_of_nothing_but_odd_runs_still_draws(odd):
    runs = [run(method="cd", tau=5.0, gamma=gamma, **odd) for gamma in (0.0, 0.4)]
    pages = pages_of(runs, figures=[4, 7, "ranking"])
    assert len(pages) == 3
    assert all(drawing.draw(page).png.startswith(b"\x89PNG") for page in pages)


@pytest.mark.slow
def test_the_same_runs_give_the_same_bytes_in_any_order_process_or_style(tmp_path):
    runs = [*seeded(1000, tau=5.0), *seeded(700, tau=5.0, gamma=0.4)]
    here = drawing.draw(pages_of(runs, figures=[6])[0])
    (tmp_path / "matplotlibrc").write_text("lines.linewidth: 9\nfigure.facecolor: red\n")
    code = (
        "import pickle, sys; from pipeline._report.figures.drawing import draw; "
        "pickle.dump(draw(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)"
    )
    there = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(pages_of(runs[::-1], figures=[6])[0]),
        env={**os.environ, "MATPLOTLIBRC": str(tmp_path), "SOURCE_DATE_EPOCH": "86400"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        check=True,
    )
    assert pickle.loads(there.stdout) == here


def test_settings_that_ran_on_the_same_data_sets_are_drawn_together():
    runs = [
        run(dataset=dataset, method=method, gamma=gamma)
        for dataset, methods in {"spd": ("cd", "scipy_cg"), "tall": ("kaczmarz", "mine")}.items()
        for method, gammas in zip(methods, (GAMMAS, [0.0]), strict=True)
        for gamma in gammas
    ]
    figures, _ = figures_of(runs, figures=["curves"])
    assert sorted(len(figure.blocks) for figure in figures.values()) == [1, 1]
