"""Tables and winners of random sweeps, recomputed from the raw store by the rules in report.md."""

import csv
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline._report.writer import write_files
from tests.report.test_files import without_drawing

from .test_twins import cyclic_kaczmarz

SEEDS = 5
OBJECTIVE = ["damp", "lower", "l1"]
ANSWERS = ["converged", "precision_floor", "least_squares", "outliers_rejected"]
PARTS = {
    "RK": {"method": "kaczmarz", "rule": "row_norm"},
    "GK": {"method": "kaczmarz", "rule": "greedy", "tau": 5},
    "GKM": {"method": "kaczmarz", "rule": "greedy", "tau": 5, "gamma": 0.3},
    "QRK": {"method": "kaczmarz", "rule": "quantile"},
    "Positive": {"method": "kaczmarz", "rule": "uniform", "lower": 0},
    "Sparse": {"method": "kaczmarz", "rule": "shuffled", "l1": 1.0},
    "LSQR": {"method": "scipy_lsqr"},
    "CD": {"method": "cd_ls", "rule": "cyclic"},
    "Ridge": {"method": "cg_ls", "damp": 2.0},
}


def system(seed, kind):
    random = np.random.default_rng([seed, 11])
    A, x = random.standard_normal((90, 8)), abs(random.standard_normal(8))
    if kind == "inequalities":
        return {"A": A, "inequalities": np.arange(90) % 2 == 0}
    return {"A": A, "b": A @ x, "x_true": x} if kind == "true x" else A


def drawn_sweep(seed, folder):
    """A small sweep, some of whose settings lack their last seeds, as a table of its runs too."""
    random = np.random.default_rng(seed)
    kind = ["plain", "true x", "true x", "inequalities"][seed % 4]
    on_error = kind != "inequalities" and bool(random.integers(2))
    disturbed = [{}, {"noise": [0, 0.02]}, {"outliers": [0.05]}][seed % 3]
    labels = ["RK", *random.choice(list(PARTS)[1:], 4, replace=False).tolist()]
    goal = {"error_tol": 0.05, "rtol": 0} if on_error else {"rtol": 1e-5}
    runs = pipeline.run(
        datasets={"d": {"_target_": system, "per_seed": True, "kind": kind}},
        parts={label: {**PARTS[label], "label": label} for label in labels},
        grid={"dataset": "d", "seeds": SEEDS, **(disturbed if kind != "inequalities" else {})},
        solver={**goal, "maxiter": 4000},
        timing={"repeats": 1},
        cluster="serial",
        output=folder,
        report=False,
    )
    names = ["method", "rule", "gamma", "seed", "status", "iterations", "total_work"]
    raw = pd.DataFrame({name: runs[name].values for name in names})
    for name in ("noise", "outliers", *OBJECTIVE):
        raw[name] = pd.Series(runs[name].values if name in runs else np.nan, raw.index)
    raw = raw.fillna({"noise": 0, "outliers": 0, "damp": 0, "l1": 0, "lower": -np.inf})
    raw["label"] = [label_of(one) for one in raw.itertuples()]
    counts = {label: random.choice([5, 5, 4, 3, 1]) for label in labels[1:]}
    kept = (raw.seed < raw.label.map(counts).fillna(SEEDS)).to_numpy()
    return runs.isel(run=kept), raw[kept], on_error, on_error and kind == "true x"


def label_of(one):
    if one.method != "kaczmarz":
        return {"scipy_lsqr": "LSQR", "cd_ls": "CD", "cg_ls": "Ridge"}[one.method]
    if one.lower == 0 or one.l1:
        return "Sparse" if one.l1 else "Positive"
    return "GKM" if one.gamma else {"row_norm": "RK", "greedy": "GK", "quantile": "QRK"}[one.rule]


def fair_groups(raw, on_error, objectives_meet):
    """For each comparison, its runs on the shared seeds, with infinite costs where they failed."""
    for _, own in raw.groupby(["noise", "outliers", *OBJECTIVE * (not objectives_meet)]):
        counts = own.groupby("label").size()
        enough = counts[counts >= min(3, counts.max())]
        own = own[own.label.isin(enough.index) & (own.seed < enough.min())].copy()
        is_done = own.status.isin(["accurate"] if on_error else ANSWERS)
        fits = (own.status == "least_squares") & (own.outliers > 0) & (own.damp == 0)
        if not on_error and not fits.groupby(own.label).any().all():
            is_done &= ~fits
        own[["iterations", "total_work"]] = own[["iterations", "total_work"]].astype(float)
        own.loc[~is_done, ["iterations", "total_work"]] = np.inf
        yield own


def means(own, cost):
    return own.groupby("label")[cost].mean()


@pytest.mark.filterwarnings("ignore:.*error_tol needs x")
@pytest.mark.parametrize("seed", range(24))
def test_tables_and_winners_follow_from_the_raw_store(seed, tmp_path):
    runs, raw, on_error, objectives_meet = drawn_sweep(seed, tmp_path / "out")
    groups = list(fair_groups(raw, on_error, objectives_meet))
    opening = write_files(runs, tmp_path, without_drawing).headline.splitlines()[0]
    if not any(np.isfinite(own.iterations).any() for own in groups):
        assert re.match("No run (met|reached) ", opening)
        return
    table = pipeline.table(runs)
    for cost, word in (("iterations", "steps"), ("total_work", "work")):
        shown = table.filter(regex=f": {word}$").rename(columns=lambda head: head.split(":")[0])
        rows = [sorted(row.dropna().round(6).items()) for _, row in shown.iterrows()]
        # A damped run has a row of its own, also where it is ranked with the others.
        parts = [part for own in groups for _, part in own.groupby("damp")]
        assert sorted(rows) == sorted(sorted(means(p, cost).round(6).items()) for p in parts)

    with (tmp_path / "tables/best_settings.csv").open(encoding="utf-8") as file:
        best = [row for row in csv.DictReader(file) if row["work"]]
    least = [means(own, "total_work") for own in groups]
    expected = [(one.idxmin(), round(one.min(), 3)) for one in least if np.isfinite(one.min())]
    named = [(row["least work"].split(",")[0], round(float(row["work"]), 3)) for row in best]
    assert sorted(named) == sorted(expected)

    contests = [own for own in groups if own.label.nunique() > 1]
    if not contests:
        assert re.match("Nothing here can be ranked fairly|RK (finishes|did not)", opening)
    elif not any(np.isfinite(means(own, "iterations").min()) for own in contests):
        assert "there is no winner" in opening
    else:
        subject, verb, cost = re.match(r"(.*?) (takes|ties? for) the \w+ (\w+)", opening).groups()
        are_rows = all(set(own.method) == {"kaczmarz"} for own in contests)
        assert cost == ("steps" if are_rows else "work")
        column = "iterations" if are_rows else "total_work"
        winners = [m.idxmin() for own in contests if np.isfinite((m := means(own, column)).min())]
        labels = set(re.findall(r"[A-Z]\w+", subject))
        assert labels & set(winners) or "others" in subject or (verb != "takes" and winners[1:])
        assert verb != "takes" or labels <= set(winners)


@pytest.mark.parametrize("seed", range(8))
def test_the_best_value_of_an_axis_follows_from_the_raw_store(seed, tmp_path):
    random = np.random.default_rng([seed, 2])
    axis, default, name = [("gamma", 0.0, "momentum"), ("omega", 1.0, "best_omega")][seed % 2]
    values = [default, *(default + random.choice([0.1, 0.2, 0.3, 0.4, 0.6], 2, replace=False))]
    problem, levels = [("damp", [1.0, 3.0]), ("noise", [0.0, 1e-8])][seed // 2 % 2]
    grid = {"dataset": "gaussian_60x20", "seeds": SEEDS, "tau": [1, 3, 10], problem: levels}
    runs = study(
        tmp_path / "out",
        grid={**grid, axis: [round(float(value), 1) for value in values]},
        solver={"rtol": 1e-6, "maxiter": 30_000},
    )
    names = [problem, "tau", axis, "seed", "status", "iterations", "total_work"]
    raw = pd.DataFrame({name: runs[name].values for name in names}).fillna({problem: 0})
    is_cut = (raw[problem] == levels[0]) & (raw.tau == 3) & (raw[axis] == default)
    kept = ~is_cut | (raw.seed < random.integers(3, SEEDS + 1))
    write_files(runs.isel(run=kept.to_numpy()), tmp_path, without_drawing)
    table = pd.read_csv(tmp_path / f"tables/{name}.csv", encoding="utf-8")

    assert len(table) == len(levels)
    for (_, row), (_, own) in zip(table.iterrows(), raw[kept].groupby(problem), strict=True):
        own = own[own.seed < own.groupby(["tau", axis]).size().min()]
        for cost, heading in (("iterations", "iterations"), ("total_work", "work")):
            logs = np.log(own[cost].where(own.status.isin(ANSWERS), np.inf).astype(float))
            by_seed = (
                logs.groupby([own[axis], own.seed]).agg(lambda v: v.to_numpy().mean()).unstack()
            )
            best = np.exp(by_seed).mean(axis=1).idxmin()
            assert row.filter(regex=f"^best . by {heading}$").item() == best
            gain = row.filter(regex=f"^its {heading} ÷").iloc[0]
            expected = np.exp((by_seed.loc[best] - by_seed.loc[default]).mean())
            assert pd.isna(gain) if best == default else gain == pytest.approx(expected)


def study(folder, **keys):
    defaults = {
        "solvers": {"twin": cyclic_kaczmarz},
        "grid": {"dataset": "gaussian_60x20", "seeds": 6},
        "solver": {"rtol": 1e-6},
        "timing": {"repeats": 1},
        "report": False,
    }
    return pipeline.run(cluster="serial", output=folder, **{**defaults, **keys})


def test_a_twin_is_reported_as_a_tie(tmp_path):
    ours = {"method": "kaczmarz", "rule": "cyclic", "label": "Ours"}
    runs = study(tmp_path / "out", parts={"a": ours, "b": {"method": "twin", "label": "Twin"}})
    headline = write_files(runs, tmp_path, without_drawing).headline
    assert re.match("(Ours and Twin|Twin and Ours) tie for the fewest steps", headline)


def test_the_best_value_is_chosen_on_other_seeds_than_those_reported(tmp_path):
    omegas = [0.9, 1.0, 1.1, 1.2, 1.3]
    parts = {name: {**PARTS[name], "label": name, "omega": omegas} for name in ("RK", "GK")}
    runs = study(tmp_path / "out", parts=parts | {"c": {"method": "scipy_lsqr", "label": "LSQR"}})
    options = {"costs": "steps", "speed_up": "steps", "sd": True, "bold": True}
    labels = {"gaussian_60x20": "R&D"}
    row = pipeline.table(runs, "t.html", best="omega", dataset_labels=labels, **options).loc["R&D"]
    for label in ("RK", "GK"):
        own = runs.sel(rule=PARTS[label]["rule"])
        steps = pd.Series(own.iterations.values, [own.omega.values, own.seed.values]).unstack()
        omega = steps[[0, 1, 2]].mean(axis=1).idxmin()
        assert row[f"{label}: omega"] == omega
        assert row[f"{label}: steps"] == pytest.approx(steps.loc[omega, [3, 4, 5]].mean())
        assert row[f"{label}: steps sd"] == pytest.approx(steps.loc[omega, [3, 4, 5]].std())
    assert pd.isna(row["LSQR: omega"]) and "RK: work" not in row
    text = (tmp_path / "t.html").read_text("utf-8")
    assert "chosen by steps on 3 other seeds" in text and "R&amp;D" in text
    assert "<b>" not in text  # The steps of LSQR are not those of a row.


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ({"baseline": "RKK"}, "unknown baseline 'RKK'. Did you mean 'RK'"),
        ({"best": ["omgea"]}, "best has an unknown axis 'omgea'"),
        ({"compare": ["noise"]}, "changes the problem"),
        ({"dataset_labels": {"gaussian_60x2": "G"}}, "unknown data set"),
    ],
)
def test_a_wrong_report_key_is_refused_before_any_run(tmp_path, report, cause):
    parts = {name: {**PARTS[name], "label": name} for name in ("RK", "GK")}
    with pytest.raises(ValueError, match=cause):
        study(tmp_path / "out", parts=parts, report=report)
    assert not (tmp_path / "out").exists()


def test_a_label_keeps_its_length_and_the_note_has_the_shared_value(tmp_path):
    parts = {name: {**PARTS[name], "label": name} for name in ("RK", "GK")}
    grid = {"dataset": "gaussian_60x20", "seeds": 2, "omega": 1.2}
    runs = study(tmp_path / "out", parts=parts, grid=grid)
    table = pipeline.table(runs, "t.html", baseline="GK, ω = 1.2")  # Its label in f581386.
    assert table["GK: speed-up in steps"].item() == 1
    assert "Where a method takes it, ω = 1.2." in (tmp_path / "t.html").read_text("utf-8")


def test_an_own_solver_takes_bounds_a_large_omega_and_a_seed_unlike_that_of_its_data(tmp_path):
    def mine(A, b, x0, bounds, omega, seed):
        (tmp_path / "seen").write_text(f"{bounds[0].max()} {omega}")
        first = np.random.default_rng(seed).standard_normal(A.shape[1])
        yield np.clip(first * (first @ A.T @ b) / np.sum((A @ first) ** 2), *bounds)

    grid = {"dataset": "gaussian_60x20", "method": "mine", "lower": -9, "omega": 2.5, "seeds": 3}
    runs = study(tmp_path / "out", solvers={"mine": mine}, grid=grid)
    assert (tmp_path / "seen").read_text() == "-9.0 2.5"
    assert (runs.final_residual > 1).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [(1e308, -np.inf), (-1.7e308, 1.7e308), (5e-324, 1.7e308)])
def test_no_value_of_a_metric_stops_a_figure(tmp_path, values):
    def wild(x, k):
        return values[bool(k and x[0] > 0)]

    grid = {"dataset": "gaussian_60x20", "method": "kaczmarz", "tau": [1, 5], "gamma": [0, 0.3]}
    report = {"figures": ["curves", "against", "heatmap"], "against": ["tau"], "table": True}
    runs = study(tmp_path, grid={**grid, "seeds": 3}, metrics={"wild": wild}, report=report)
    assert (tmp_path / "report.html").exists()
    for figure, panel in (("curves", "wild-steps"), ("against", "wild"), ("heatmap", "wild")):
        pipeline.plot(runs, figure, panel).savefig(tmp_path / "one.png")


ONE_MORE_ROW = """
import importlib.util, sys
spec = importlib.util.find_spec("pipeline._axes")
assert "pipeline._config.schema" not in sys.modules
row = '    Axis("omega", '
source = open(spec.origin, encoding="utf-8").read()
module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
new = '    Axis("beta", float, _WAY, _METHOD, "", symbol="β", reaches_own=True),\\n'
exec(compile(source.replace(row, new + row), spec.origin, "exec"), module.__dict__)

import pipeline

def mine(A, b, x0, beta):
    x = x0
    while True:
        x = x - beta * A.T @ (A @ x - b)
        yield x

grid = {"dataset": "gaussian_60x20", "method": "mine", "beta": [0.005, 0.01], "seeds": 3}
pipeline.run(solvers={"mine": mine}, grid=grid, cluster="serial", report={"compare": ["beta"]})
"""


def test_a_new_axis_is_one_row():
    done = subprocess.run([sys.executable, "-c", ONE_MORE_ROW], capture_output=True, text=True)
    assert "β = 0.01 takes the fewest steps" in done.stdout, done.stderr
