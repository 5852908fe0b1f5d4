"""The table of methods, the figures of costs, and panels alone, on stores with known contents."""

import csv

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import pipeline
from pipeline._config.report import ReportConfig
from pipeline._config.schema import Part
from pipeline._grid.labels import label_entry
from pipeline._grid.setting import UNIFORM, Choice, Setting
from pipeline._report.statistics.results import Results
from pipeline._report.writer import write_files
from tests.report.made_up import HOSTILE, run, seeded, store

STEPS = {
    "b": {"kaczmarz": 400, "fdbk": 100, "mine": 50},
    "a": {"kaczmarz": 100, "fdbk": 300, "mine": 200},
}


def parameters(method):
    return {"method": method, "rule": "none"}


def study(failing=()):
    runs = [
        run(
            dataset=dataset,
            iterations=steps + 10 * (2 * seed - 1),
            solve_time=steps * (1e-4 if method == "mine" else 1e-6),
            seed=seed,
            status="maxiter" if (dataset, method, seed) in failing else "converged",
            **parameters(method),
        )
        for dataset, own in STEPS.items()
        for method, steps in own.items()
        for seed in range(2)
    ]
    labels = [
        {"label": label, "shown": [], "settings": [parameters(method)]}
        for method, label in (("kaczmarz", "RK"), ("mine", HOSTILE))
    ]
    layout = {"datasets": ["b", "a"], "labels": labels}
    return store(runs, layout=layout, latest={"method:mine": "x"})


def axes_of(runs, *arguments, **options):
    return pipeline.plot(runs, *arguments, ax=Figure().add_subplot(), **options).axes[0]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_table_has_the_users_order_labels_and_baseline(tmp_path):
    table = pipeline.table(study([("a", "fdbk", 1)]), tmp_path / "t.csv", baseline="fdbk")
    assert list(table.index) == ["b", "a"]
    assert list(table.columns[4::6]) == ["RK: steps", f"{HOSTILE} †: steps", "fdbk: steps"]
    row = table.loc["b"]
    assert list(row[:4]) == [400, 50, 1, 10]
    assert list(row[4:10]) == pytest.approx([400, 40_000, 4e-4, 0.25, 0.25, 0.25])
    assert row[f"{HOSTILE} †: speed-up in steps"] == 2
    assert table.loc["a", "fdbk: steps"] == np.inf and np.isnan(
        table.loc["a", "RK: speed-up in time"]
    )
    assert list(csv.reader((tmp_path / "t.csv").open(encoding="utf-8")))[1][5] == "400.0"
    assert pipeline.table(study()).loc["a", "fdbk: speed-up in steps"] == pytest.approx(1 / 3)
    with pytest.raises(ValueError, match="Did you mean 'RK'"):
        pipeline.table(study(), baseline="rk")


@pytest.mark.slow
def test_labels_stay_text_and_the_clocks_are_told_apart_everywhere(tmp_path):
    report = write_files(study(), tmp_path, config=ReportConfig(table=True, figures=["profile"]))
    assert f"the others are compiled: {HOSTILE}" in report.headline
    for name in (
        "report.html",
        "tables/methods.html",
        "tables/methods.tex",
        "tables/best_settings.tex",
    ):
        text = (tmp_path / name).read_text("utf-8")
        assert "steps in Python" in text and "<b>" not in text
    assert "in_python" in (tmp_path / "summary.csv").read_text("utf-8")
    assert legend(axes_of(study(), "profile", "time")) == ["RK", f"{HOSTILE} (Python)", "fdbk"]
    steps = axes_of(study(), "curves", "error-steps", dataset="a")
    assert legend(steps) == ["RK", HOSTILE, "fdbk"]
    steps.figure.savefig(tmp_path / "drawn.png")


def test_no_warning_where_all_times_are_of_one_kind():
    runs = [run(implementation="numpy"), run(implementation="", method="scipy_lsqr")]
    assert not (results := Results(store(runs))).handicapped(results.settings)
    assert (
        len(
            (results := Results(store([*runs, run(implementation="")]))).handicapped(
                results.settings
            )
        )
        == 1
    )


def test_the_profile_is_dolan_and_mores():
    lines = axes_of(study([("a", "kaczmarz", 0)]), "profile", "steps").get_lines()

    def share(line, ratio):
        return line.get_ydata()[np.searchsorted(line.get_xdata(), ratio, side="right") - 1]

    # On b, mine is best and RK takes 390/40 and 410/60. On a, RK is best where it finished.
    assert [share(lines[0], ratio) for ratio in (1, 6.8, 6.9, 9.8)] == [0.25, 0.25, 0.5, 0.75]
    assert [share(lines[1], ratio) for ratio in (1, 1.9, 1.91)] == [0.75, 0.75, 1]


def tuned():
    return store(
        [
            run(tau=tau, gamma=gamma, iterations=round(1e4 / tau * (1 - gamma)), status=status)
            for tau in (1.0, 10.0, 100.0)
            for gamma in (0.0, 0.5)
            for status in ["diverged" if (tau, gamma) == (1, 0.5) else "converged"]
        ]
    )


def test_costs_against_one_axis_and_over_two(tmp_path):
    axes = axes_of(tuned(), "against", "steps", over="tau")
    assert legend(axes) == ["γ = 0", "γ = 0.5"] and axes.get_xscale() == "log"
    assert axes.get_lines()[0].get_xydata().tolist() == [[1, 1e4], [10, 1e3], [100, 100]]
    cells = axes_of(tuned(), "heatmap", "work").collections[0].get_array()
    assert cells.filled(0).tolist() == [[1e6, 1e5, 1e4], [0, 5e4, 5e3]]
    write_files(tuned(), tmp_path, config=ReportConfig(["against", "heatmap"], against=["tau"]))
    assert {path.stem for path in tmp_path.glob("figures/*.pdf")} == {"against_tau", "heatmap"}


def test_costs_against_an_axis_of_the_matrices_or_the_noise():
    runs = store(
        [
            run(dataset=f"g{m}", rows=m, noise=noise, iterations=m + 1000 * (noise > 0))
            for m in (10, 20)
            for noise in (np.nan, 0.1)
        ]
    )
    for m in (10, 20):
        runs.attrs["matrices"][f"g{m}"] |= {"family": "g", "parameters": {"rows": m}}
    (line,) = axes_of(runs, "against", dataset="g, noise = 0.1").get_lines()
    assert line.get_xydata().tolist() == [[10, 1010], [20, 1020]]
    (line,) = axes_of(runs, "against", over="noise", dataset="g, rows = 20").get_lines()
    assert line.get_xydata().tolist() == [[0, 20], [0.1, 1020]]
    (same,) = axes_of(runs, "against", over="noise", dataset="g(rows=20)").get_lines()
    assert same.get_xydata().tolist() == line.get_xydata().tolist()


def test_the_users_style_applies():
    style = {
        "figure.figsize": (3, 2),
        "lines.linewidth": 4,
        "axes.prop_cycle": mpl.cycler(color="rg"),
    }
    with mpl.rc_context(style):
        figure = pipeline.plot(tuned(), "against", over="tau")
    lines = figure.axes[0].get_lines()
    assert list(figure.get_size_inches()) == [3, 2] and lines[0].get_linewidth() == 4
    assert [line.get_color() for line in lines[:2]] == ["r", "g"]
    mpl.pyplot.close(figure)


@pytest.mark.parametrize(
    ("figure", "panel"),
    [(9, "residual-work"), ("fig09_gk_real_momentum_tau1", 3), (5, 0), ("ranking", "steps")],
)
def test_any_panel_can_be_had_alone(figure, panel):
    runs = store([one for gamma in (0.0, 0.4) for one in seeded(900, gamma=gamma)])
    assert axes_of(runs, figure, panel).get_lines()


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["profil"], {}, "Did you mean 'profile'"),
        (["profile", "cpu"], {}, "steps, work, time"),
        (["curves"], {}, "dataset=, from: a; b"),
        (["curves"], {"dataset": "c"}, "unknown data set"),
        (["against"], {"over": "tau"}, "No setting was run with several values of tau"),
        (["profile"], {"over": "tau"}, "over is for"),
        (["heatmap"], {"over": "tau"}, "two axes"),
    ],
)
def test_mistakes(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        pipeline.plot(study(), *arguments, **options)


def test_a_label_never_hides_what_the_grid_replaced():
    written = Part(method=["kaczmarz"], rule=["uniform"], gamma=[0.1], label="RK")
    narrowed = Part(method=["kaczmarz", "cd"], rule=["uniform", "cyclic"], gamma=[0.3])
    chosen = [("kaczmarz", UNIFORM), ("kaczmarz", Choice("cyclic")), ("cd", UNIFORM)]
    settings = [Setting(Choice(method), rule, gamma=0.3, omega=1.0) for method, rule in chosen]
    layout = {"labels": [label_entry(written, narrowed, settings)]}
    results = Results(store([run(**s.parameters()) for s in settings], layout=layout))
    assert list(map(results.label, results.settings)) == [
        "RK, γ = 0.3",
        "cd, uniform, γ = 0.3",
        "kaczmarz, cyclic, γ = 0.3",
    ]
