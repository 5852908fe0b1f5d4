"""explore.html in a headless browser, against the store that it was made from."""

import csv
import os
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import pipeline
import storage
from pipeline._report import write_report
from pipeline._report.explorer.page import explorer_page
from pipeline._report.statistics.results import Results
from pipeline._report.writer import write_files

from .made_up import run, seeded, store

MARKUP = "=<b>a</b></script><img src=x>&amp;%{y}"
LINES = """() => [...document.querySelectorAll("section")].map((section) => [
    section.firstChild.textContent,
    section.lastChild.data.map(({ name, x, y, marker, fill, customdata }) =>
        ({ name, x, y, fill, customdata, symbol: marker?.symbol })),
])"""


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium on PATH, or named in $CHROMIUM")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield (opened := driver.chromium.launch(executable_path=program))
        opened.close()


class Explorer:
    def __init__(self, page):
        self.page, self.faults = page, []
        page.on("pageerror", self.faults.append)
        page.on("console", lambda said: said.type == "error" and self.faults.append(said.text))
        page.on("request", lambda one: one.url.startswith("http") and self.faults.append(one.url))

    def panels(self):
        self.page.wait_for_selector('main[aria-busy="false"]')
        return dict(self.page.evaluate(LINES))

    def lines(self):
        (traces,) = self.panels().values()
        return {trace["name"]: trace for trace in traces if trace["name"]}

    def choose(self, **choices):
        for name, value in choices.items():
            self.page.select_option(f"select[name={name}]", value)

    def keep(self, axis, *texts):
        menu = self.page.locator(f'[data-axis="{axis}"]')
        menu.evaluate("(menu) => { menu.open = true }")
        for box in menu.locator("label").all():
            box.locator("input").set_checked(box.inner_text().strip() in texts)

    def saved(self, button):
        with self.page.expect_download() as download:
            self.page.click(button)
        return download.value.path()


@pytest.fixture
def explore(browser, tmp_path):
    opened = []

    def start(runs, **options):
        (tmp_path / "explore.html").write_text(explorer_page(Results(runs)), encoding="utf-8")
        opened.append(Explorer(browser.new_page(offline=True, **options)))
        opened[-1].page.goto((tmp_path / "explore.html").as_uri())
        return opened[-1]

    yield start
    for explorer in opened:
        explorer.page.context.close()
        assert explorer.faults == []


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    grid = {"dataset": ["gaussian_60x20", "gaussian_90x20"], "rule": ["greedy", "max_distance"]}
    grid |= {"tau": [1, 5, 20], "gamma": [0, 0.1, 0.2, 0.3], "seeds": 5}
    output = tmp_path_factory.mktemp("out")
    pipeline.run(grid=grid, metrics=["rse"], cluster="serial", report=False, output=output)
    runs = storage.load(output)
    runs.attrs["config"]["report"]["compare"] = ["gamma"]
    runs.attrs["config"]["output"] = str(output)  # The page will lie in another folder.
    return runs


def test_it_opens_on_the_cost_against_gamma_with_the_stores_means(explore, runs):
    panels = explore(runs).panels()
    assert list(panels) == ["gaussian_60x20", "gaussian_90x20"]
    for dataset, traces in panels.items():
        lines = {trace["name"]: trace for trace in traces if trace["name"]}
        assert list(lines) == ["uniform", "τ = 5", "τ = 20", "max-distance"]
        expected = runs.sel(dataset=dataset, tau=5).iterations.groupby("gamma").mean()
        assert lines["τ = 5"]["x"] == [0, 0.1, 0.2, 0.3]
        np.testing.assert_allclose(lines["τ = 5"]["y"], expected, rtol=1e-6)


def test_a_view_matches_the_store_its_address_its_csv_and_its_call(explore, runs, tmp_path):
    explorer = explore(runs)
    explorer.choose(show="curves", curve="rse", along="epochs", band="quartiles")
    explorer.keep("dataset", "gaussian_90x20")
    explorer.keep("gamma", "0.2")
    explorer.keep("sampling", "τ = 5", "τ = 20", "max-distance")
    explorer.page.click('#legend button[value="τ = 5"]')
    lines = explorer.lines()
    assert list(lines) == ["τ = 20", "max-distance"]

    x, y = (np.array(lines["τ = 20"][side], float) for side in "xy")
    own = runs.sel(dataset="gaussian_90x20", tau=20, gamma=0.2)
    seeds = zip(own.iteration.values, np.log(own.rse.values), strict=True)
    median = np.median([np.interp(90 * x, k[k == k], e[k == k]) for k, e in seeds], axis=0)
    assert np.isfinite(y).sum() > 50
    np.testing.assert_allclose(np.log(y[y == y]), median[y == y], atol=0.02)

    address = explorer.page.url
    explorer.page.goto("about:blank")
    explorer.page.goto(address)
    assert explorer.lines() == lines

    with explorer.saved("#csv").open(encoding="utf-8-sig", newline="") as file:
        saved = [row for row in csv.DictReader(file) if row["line"] == "τ = 20"]
    np.testing.assert_array_equal([float(row["rse"] or "nan") for row in saved], y)
    assert (213, 94, 0) in {
        c for _, c in Image.open(explorer.saved("#image")).convert("RGB").getcolors(2**24)
    }

    call = explorer.page.inner_text("#call").replace('"figure.pdf"', repr(str(tmp_path / "f.pdf")))
    exec(call, names := {})
    drawn = {line.get_label(): line for line in names["figure"].axes[0].lines}
    assert list(drawn) == list(lines)
    np.testing.assert_allclose(drawn["τ = 20"].get_ydata(), y, rtol=1e-4)
    plt.close(names["figure"])


def test_zoom_heat_map_and_table(explore, runs):
    explorer = explore(runs)
    page = explorer.page
    explorer.panels()
    box = page.locator(".chart").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 150, steps=3)
    page.mouse.up()
    page.wait_for_url("**x+from=**")
    page.reload()
    explorer.panels()
    low, high = page.evaluate("document.querySelectorAll('.chart')[1].layout.xaxis.range")
    assert 0 < low < high < 0.3

    explorer.choose(show="heatmap", x="tau", y="gamma")
    (heat,) = explorer.panels()["gaussian_60x20"]
    greedy = runs.sel(dataset="gaussian_60x20", rule="greedy").iterations
    expected = greedy.groupby(["gamma", "tau"]).mean().transpose("gamma", "tau")
    np.testing.assert_allclose(heat["customdata"], expected, rtol=1e-6)
    exec(page.inner_text("#call").rpartition("\n")[0], names := {})
    np.testing.assert_allclose(names["figure"].axes[0].collections[0].get_array(), expected)
    plt.close(names["figure"])

    explorer.choose(show="table", panel="")
    for order in (1, -1):
        page.click('th button[value="work"]')
        works = page.locator("tbody td:nth-child(4)").all_inner_texts()
        numbers = [float(text.replace(",", "")) for text in works]
        assert len(numbers) == 32 and numbers == sorted(numbers)[::order]


def test_names_stay_text_and_failures_are_marked_by_keyboard_on_a_phone(explore):
    made = [
        *seeded(100, dataset=MARKUP, method=MARKUP, rule="none", step=1.0),
        *seeded(200, dataset=MARKUP, method=MARKUP, rule="none", step=2.0, status="diverged"),
        *seeded(300, dataset=MARKUP),
    ]
    explorer = explore(store(made), viewport={"width": 360, "height": 700})
    page = explorer.page
    explorer.choose(show="against", x="step", colour="method", panel="dataset")
    ((title, traces),) = explorer.panels().items()
    assert title == MARKUP and MARKUP in page.inner_text("#legend")
    assert [trace["x"] for trace in traces if trace["symbol"] == "x"] == [[2]]
    level = next(trace for trace in traces if trace["name"] == "kaczmarz")
    assert level["x"] == [1, 2] and len(set(level["y"])) == 1
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.focus("select[name=show]")
    while page.evaluate("document.activeElement.parentElement.id") != "legend":
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert len(explorer.lines()) == 1
    page.keyboard.press("Enter")
    assert len(explorer.lines()) == 2
    assert f'"\'{MARKUP}"' in explorer.saved("#csv").read_text(encoding="utf-8")
    explorer.choose(x="dataset")
    explorer.panels()
    assert page.locator(".xtick text").text_content() == MARKUP


def test_a_rule_that_lacks_the_axis_has_a_line_of_its_own(explore, runs):
    explorer = explore(runs)
    explorer.choose(x="tau", colour="gamma")
    explorer.keep("dataset", "gaussian_60x20")
    explorer.keep("gamma", "0")
    explorer.keep("sampling")
    greedy, level = explorer.lines().values()
    own = runs.sel(dataset="gaussian_60x20", gamma=0)
    assert greedy["x"] == level["x"] == [1, 5, 20]
    np.testing.assert_allclose(greedy["y"], own.iterations.groupby("tau").mean(), rtol=1e-6)
    np.testing.assert_allclose(level["y"], own.sel(rule="max_distance").iterations.mean(), 1e-6)
    assert "a setting that has no τ" in explorer.page.inner_text("#caption")
    records = csv.DictReader(explorer.saved("#csv").read_text(encoding="utf-8-sig").splitlines())
    assert [record["tau"] for record in records] == ["1", "5", "20", ""]


def test_a_method_that_ran_only_at_the_default_is_a_point_there(explore):
    made = [run(method="fdbk", rule=""), run(method="cg_ls", rule=""), run(), run(gamma=0.3)]
    explorer = explore(store(made))
    explorer.choose(show="against", x="gamma", colour="method", measure="steps", panel="")
    explorer.keep("gamma")
    found = {name: line["x"] for name, line in explorer.lines().items()}
    assert found == {"fdbk": [0], "cg_ls": [0, 0.3], "kaczmarz": [0, 0.3]}
    explorer.choose(show="curves", along="steps")
    explorer.panels()
    assert "Steps cannot rank" in explorer.page.inner_text("#notes")
    drawing = saved_drawing(explorer)
    assert "cannot rank" in drawing and "× marks runs" in drawing


def test_failures_break_a_band_and_hide_no_other_and_lost_values_are_noted(explore):
    made = [
        one
        for tau in (1.0, 5.0)
        for gamma in (0.0, 0.1, 0.2, 0.3, 0.4)
        for one in seeded(
            900, tau=tau, gamma=gamma, status="diverged" * (gamma == 0.2) or "converged"
        )
    ]
    explorer = explore(store(made))
    explorer.choose(show="against", x="gamma", colour="tau")
    (traces,) = explorer.panels().values()
    bands = [trace["x"] for trace in traces if trace["fill"]]
    assert bands == [[0, 0.1, 0.1, 0, None, 0.3, 0.4, 0.4, 0.3, None]] * 2
    assert len({trace["y"][0] for trace in traces if trace["symbol"] == "x"}) == 2
    assert explorer.page.is_hidden("#notes")
    explorer.choose(xscale="log")
    assert "not shown on a logarithmic scale" in explorer.page.inner_text("#notes")


def test_a_metric_of_diverged_runs_has_no_value_and_a_filter_leaves_the_page_whole(
    explore, tmp_path
):
    def closeness(x):
        return -np.log(1 + abs(x).max())

    grid = {"dataset": "gaussian_60x20", "gamma": [0, 1.5], "seeds": 2}
    runs = pipeline.run(
        grid=grid, metrics={"closeness": closeness}, cluster="serial", output=tmp_path / "out"
    )
    whole = (tmp_path / "out/explore.html").read_bytes()
    write_report(tmp_path / "out", only={"gamma": [0]})
    assert (tmp_path / "out/explore.html").read_bytes() == whole
    explorer = explore(runs)
    explorer.choose(show="against", x="gamma", measure="closeness")
    explorer.panels()
    with explorer.saved("#csv").open(encoding="utf-8-sig", newline="") as file:
        finished, diverged = (row["closeness"] for row in csv.DictReader(file))
    assert float(finished) < 0 and diverged == ""


def test_a_large_grid_says_what_it_has_thinned_out(explore, runs, monkeypatch):
    monkeypatch.setattr("pipeline._report.explorer.content._MOST_VALUES", 2000)
    explorer = explore(runs)
    explorer.choose(show="curves")
    assert any(explorer.panels().values())
    assert "only one setting in 3 has curves" in explorer.page.inner_text("#notes")


def test_the_page_opens_on_a_fair_cost_and_warns_of_an_unfair_one(explore):
    made = [run(dataset=name, method=method) for name in "ab" for method in ("kaczmarz", "fdbk")]
    explorer = explore(store(made))
    assert explorer.page.is_hidden("#notes")
    explorer.choose(measure="steps")
    assert "the steps of these methods differ in size" in explorer.page.inner_text("#notes")


def test_a_page_beside_its_store_loads_it_from_where_they_now_lie(explore, runs, tmp_path):
    config = {**runs.attrs["config"], "output": "."}
    call = explore(runs.assign_attrs(config=config)).page.inner_text("#call")
    assert f'ss.load("{tmp_path}")' in call


def layout(explorer, expression):
    explorer.panels()
    return explorer.page.evaluate(f"document.querySelector('.chart')._fullLayout.{expression}")


def saved_drawing(explorer):
    explorer.page.evaluate("""() => {
        const save = Plotly.toImage;
        Plotly.toImage = async (figure, options) => {
            window.drawing = await save(figure, { ...options, format: "svg", imageDataOnly: true });
            return save(figure, options);
        };
    }""")
    explorer.saved("#image")
    return explorer.page.evaluate("window.drawing")


def zoom(explorer, **ends):
    explorer.page.evaluate("document.getElementById('zoom').open = true")
    for name, value in ends.items():
        explorer.page.fill(f'input[name="{name.replace("_", " ")}"]', str(value))
        explorer.page.keyboard.press("Enter")


def test_back_returns_to_the_view_before(explore, runs):
    explorer = explore(runs)
    first = explorer.panels()
    explorer.choose(measure="work")
    second = explorer.panels()
    explorer.choose(show="table")
    for view, measure in ((second, "work"), (first, "steps")):
        explorer.page.go_back()
        explorer.page.wait_for_function(
            f"document.getElementById('call').textContent.includes('\"{measure}\"')"
        )
        assert explorer.panels() == view


@pytest.mark.slow
def test_a_matrix_without_the_axis_is_left_off_it(explore, tmp_path):
    grid = {"dataset": ["gaussian", "gram_30x10"], "rows": [40, 60], "columns": [5], "seeds": 1}
    runs = pipeline.run(
        grid=grid | {"method": ["kaczmarz"]},
        cluster="serial",
        report=False,
        output=tmp_path / "out",
    )
    explorer = explore(runs)
    explorer.choose(show="against", x="rows", colour="family", panel="")
    assert [line["x"] for line in explorer.lines().values()] == [[40, 60]]
    assert "on the axis rows: gram_30x10." in explorer.page.inner_text("#notes")
    assert len(explorer.saved("#csv").read_text(encoding="utf-8").splitlines()) == 3
    figure = pipeline.plot(runs, "against", "steps", over="rows", where={})
    plt.close(figure)
    assert len([line for line in figure.axes[0].lines if len(line.get_xdata())]) == 1


@pytest.mark.slow
def test_42_lines_differ_and_an_image_names_them_all(explore):
    taus, gammas = (1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 30.0), (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
    made = [
        run(tau=t, gamma=g, omega=w, iterations=100 + t)
        for t in taus
        for g in gammas
        for w in (1.0, 1.5)
    ]
    explorer = explore(store(made))
    explorer.choose(show="curves", colour="tau", panel="")
    explorer.keep("gamma")
    explorer.keep("omega", "1.5")
    explorer.panels()
    looks = explorer.page.evaluate(
        "document.querySelector('.chart').data.map((t) => JSON.stringify(t.line))"
    )
    assert len(set(filter(None, looks))) == 42
    drawing = saved_drawing(explorer)
    assert (
        drawing.count('class="legendtext"') == 42
        and "at ω = 1.5" in drawing
        and "medians of" in drawing
    )
    assert 'class="scrollbar" rx="20" ry="3" width="0"' in drawing


@pytest.mark.slow
def test_a_heat_map_tells_nearly_all_from_all_and_zooms_by_its_values(explore):
    made = [
        run(tau=t, gamma=g, solve_time=1 - 1e-4 * (t - 1) * g * 10)
        for t in (1.0, 3.0, 50.0)
        for g in (0.1, 0.2)
    ]
    explorer = explore(store(made))
    explorer.choose(show="heatmap", x="tau", y="gamma", measure="time", yscale="linear")
    explorer.panels()
    assert {"1", "0.9998"} <= set(explorer.page.locator(".heatmap-label text").all_text_contents())
    assert explorer.page.locator(".colorbar").count() == 1
    zoom(explorer, x_from=3, x_to=50)
    assert layout(explorer, "xaxis.range") == [0.5, 2.5]
    zoom(explorer, x_from=4, x_to=5)
    assert "no value lies within it" in explorer.page.inner_text("#notes")


@pytest.mark.slow
def test_a_zoom_that_cannot_be_had_is_noted_and_a_new_view_shows_all(explore, runs):
    explorer = explore(runs)
    whole = layout(explorer, "yaxis.range")
    zoom(explorer, y_from=0)
    assert layout(explorer, "yaxis.range") == whole
    assert "logarithmic axis has no 0" in explorer.page.inner_text("#notes")
    zoom(explorer, y_from=900, y_to=1000)
    explorer.keep("dataset", "gaussian_90x20")
    assert "y+from" not in explorer.page.url
    explorer.choose(show="curves")
    explorer.panels()
    assert "at γ = 0" in explorer.page.inner_text("#caption")
    explorer.choose(show="table")
    assert explorer.page.locator("tbody tr").count() == 16


@pytest.mark.slow
def test_ticks_are_plain_numbers_that_do_not_overlap(explore):
    made = [run(gamma=g, iterations=round(15 + 300 * g)) for g in (0, 0.001, 0.002, 0.2, 0.9)]
    explorer = explore(store(made))
    explorer.choose(show="against", x="gamma", measure="steps")
    explorer.panels()
    texts = [explorer.page.locator(f".{axis}tick text").all_text_contents() for axis in "xy"]
    assert texts == [["0", "0.2", "0.9"], ["20", "50", "100", "200"]]


@pytest.mark.slow
def test_a_study_of_the_error_sorts_its_table_by_the_error(explore, tmp_path):
    grid = {"dataset": "gaussian_60x20", "noise": 0.3, "omega": [0.1, 1, 1.8], "seeds": 1}
    limits = {"rtol": 0, "maxiter": 300}
    runs = pipeline.run(
        grid=grid, solver=limits, cluster="serial", report=False, output=tmp_path / "out"
    )
    explorer = explore(runs)
    explorer.choose(show="table")
    assert "error" in explorer.page.inner_text('th[aria-sort="ascending"]')


@pytest.mark.slow
def test_a_swipe_over_a_chart_scrolls_a_phone(explore, runs):
    explorer = explore(runs, viewport={"width": 390, "height": 700}, is_mobile=True, has_touch=True)
    page = explorer.page
    explorer.panels()
    page.locator(".chart").first.scroll_into_view_if_needed()
    box, before = page.locator(".chart").first.bounding_box(), page.evaluate("scrollY")
    finger = page.context.new_cdp_session(page)
    for step in range(9):
        point = {"x": 150 + 4 * step, "y": box["y"] + 200 - 20 * step}
        kind = "touchMove" if step else "touchStart"
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function(f"scrollY > {before + 50}")
    assert "from=" not in page.url


@pytest.mark.slow
def test_a_link_with_unknown_parts_says_which(explore, runs):
    explorer = explore(runs)
    explorer.panels()
    explorer.page.goto(explorer.page.url + "&only.tau=7&measure=%3Cb%3Ejoy&only.size=1")
    explorer.page.wait_for_selector("#notes")
    assert "no tau = 7 and no measure = <b>joy and no size = 1" in explorer.page.inner_text(
        "#notes"
    )


@pytest.mark.slow
def test_the_report_fits_its_window_and_needs_no_other_file(browser, runs, tmp_path):
    write_report(Path(runs.attrs["config"]["output"]))
    alone = shutil.copy(Path(runs.attrs["config"]["output"], "report.html"), tmp_path)
    page = browser.new_page(offline=True, viewport={"width": 1280, "height": 800})
    page.goto(Path(alone).as_uri())
    excess = "(boxes) => Math.max(...boxes.map((one) => one.scrollWidth - one.clientWidth))"
    assert page.locator(".scroll").evaluate_all(excess) == 0
    links = page.locator("a").evaluate_all("(links) => links.map((a) => a.getAttribute('href'))")
    assert [link for link in links if not link.startswith(("#", "data:"))] == ["explore.html"]
    with page.expect_download() as download:
        page.click('a[download="best_settings.csv"]')
    stored = Path(runs.attrs["config"]["output"], "tables/best_settings.csv")
    assert download.value.path().read_bytes() == stored.read_bytes()
    titles = page.locator("figcaption strong").all_inner_texts()
    assert len(titles) == len(set(titles)) > 2
    page.context.close()


def test_a_scrolled_table_keeps_the_names_of_its_rows_on_a_phone(browser, tmp_path):
    made = [one for tau in range(100, 110) for one in seeded(10 * tau, tau=float(tau))]
    write_files(store(made, report={"table": True}), tmp_path)
    page = browser.new_page(offline=True, viewport={"width": 390, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    box = page.locator(".scroll:has(.groups)").first
    cells = box.locator("tbody tr").first.locator("td").all()[:3]
    before = [cell.bounding_box()["x"] for cell in cells]
    box.evaluate("(box) => { box.scrollLeft = 100 }")
    moves = [start - cell.bounding_box()["x"] for start, cell in zip(before, cells, strict=True)]
    assert moves == pytest.approx([0, 0, 100], abs=1)
    lines = page.locator(".whole:visible").evaluate_all(
        "(all) => all.map((one) => one.getClientRects().length)"
    )
    assert len(lines) > 10 and set(lines) == {1}
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.context.close()
