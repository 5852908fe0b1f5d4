"""A user's solver gets what ours do: the axes, cheap rows, and credit for rejecting outliers."""

import numpy as np
import pytest
import scipy.sparse as sp

import pipeline


def run(tmp_path, function, grid, **keys):
    grid = {"dataset": ["gaussian_60x20"], "method": ["mine"], "seeds": 1} | grid
    return pipeline.run(
        {"grid": grid},
        solvers={"mine": function},
        cluster="serial",
        report=False,
        output=tmp_path,
        **keys,
    )


def cyclic(A, b, x0, row, omega=1.0):
    while True:
        for i in range(len(b)):
            columns, entries = row(i)
            x0[columns] += omega * (b[i] - entries @ x0[columns]) / (entries @ entries) * entries
            yield x0


@pytest.mark.parametrize("is_sparse", [False, True])
def test_an_axis_and_the_rows_reach_it(tmp_path, is_sparse):
    rng = np.random.default_rng(0)
    A = np.eye(60, 20) + 1 * (rng.random((60, 20)) < 0.1) + np.eye(20)[np.arange(60) % 20]
    runs = run(
        tmp_path,
        cyclic,
        {"dataset": ["own"], "method": ["mine", "kaczmarz"], "rule": "cyclic", "omega": [0.5, 1.5]},
        datasets={"own": sp.csr_array(A) if is_sparse else A},
        solver={"rtol": 0, "maxiter": 70},
    )
    table = (
        runs[["final_residual"]]
        .to_dataframe()
        .reset_index()
        .pivot(index="omega", columns="method", values="final_residual")
    )
    np.testing.assert_allclose(table["mine"], table["kaczmarz"], rtol=1e-10)
    assert table["mine"][0.5] != table["mine"][1.5]


def test_its_entry_comes_before_an_axis(tmp_path):
    runs = run(tmp_path, {"_target_": cyclic, "omega": 1.25}, {"omega": [0.5, 1.5]})
    assert runs["omega"].values.tolist() == [1.25]


def quantile_kaczmarz(A, b, x0, seed):
    rng, lengths = np.random.default_rng(seed), np.linalg.norm(A, axis=1)
    while True:
        distances = abs(b - A @ x0) / lengths
        i = rng.choice(np.flatnonzero(distances <= np.quantile(distances, 0.7)))
        x0 += (b[i] - A[i] @ x0) / lengths[i] ** 2 * A[i]
        yield x0


def test_only_a_robust_method_counts_as_rejecting_outliers(tmp_path):
    grid, limit = {"dataset": ["gaussian_200x10"], "outliers": [0.1]}, {"maxiter": 6000}
    assert (
        run(tmp_path / "a", quantile_kaczmarz, grid, solver=limit).status.item()
        == "outliers_rejected"
    )
    assert run(tmp_path / "b", cyclic, grid, solver=limit).status.item() == "maxiter"


def scaled(A, b, x0, k=1, flag=None):
    yield x0 + k * (2 if flag is True else 1)


def first_entries(runs):
    return sorted(runs.final_x.values[:, 0].tolist())


def test_its_own_parameters_are_axes_of_the_grid_and_of_parts(tmp_path):
    keys = {"solver": {"maxiter": 1}, "trace": {"x": True}}
    runs = run(tmp_path, scaled, {"k": [3, 5], "flag": [True, False]}, **keys)
    assert first_entries(runs) == [3, 5, 6, 10] and set(runs["k"].values) == {3, 5}
    parts = {"a": {"k": [1, 2], "label": "A"}, "b": {"k": 7, "flag": True}}
    assert first_entries(run(tmp_path, scaled, {}, parts=parts, **keys)) == [1, 2, 14]
    assert first_entries(run(tmp_path, scaled, {"k": [4]}, parts=parts, **keys)) == [4]
    with pytest.raises(ValueError, match=r"unknown key 'grid.falg'. Did you mean 'grid.flag'"):
        run(tmp_path, scaled, {"falg": True})
    with pytest.raises(ValueError, match=r"Did you mean 'grid.seeds'"):
        run(tmp_path, quantile_kaczmarz, {"seed": 3})


def test_the_command_line_sets_the_parameters_of_rules_and_data_sets(settings_of, tmp_path):
    (tmp_path / "own.py").write_text("def rule(losses, u, k, share=1, theta=0): return 0")
    (tmp_path / "s.yaml").write_text(
        "rules: {own: {_target_: own.rule}}\ndatasets: {h: {_target_: scipy.linalg.hilbert}}\n"
        "parts: {p: {rule: own, dataset: h, n: 3}}"
    )
    found = settings_of("+sweep=s.yaml", "grid.share=1,2", "parts.p.n=4", "grid.theta=0.3")
    expected = [("h(n=4)", share, 0.3) for share in (1, 2)]
    assert [(one["dataset"], one["share"], one["theta"]) for one in found] == expected


def test_a_plot_against_its_parameter_keeps_the_baselines(tmp_path):
    def relaxed(A, b, x0, row, step):
        return cyclic(A, b, x0, row, step)

    grid = {"method": ["mine", "kaczmarz", "scipy_lsqr"], "step": [0.5, 1, 1.2], "seeds": 4}
    runs = run(tmp_path, relaxed, grid, parts={"p": {"label": "$x_1$"}})
    axes = pipeline.plot(runs, "against", "steps", over="step", band="quartiles").axes[0]
    lines = {line.get_label().split(", ")[1]: line for line in axes.lines}
    level = runs.sel(method="kaczmarz").iterations.median().item()
    assert lines["kaczmarz"].get_ydata().tolist() == [level] * 3 and len(lines) == 3
    assert len({line.get_linestyle() for line in lines.values()}) == 3
    steps = np.array([runs.sel(step=step).iterations for step in grid["step"]])
    heights = axes.collections[list(lines).index("mine")].get_paths()[0].vertices[:, 1]
    assert set(heights) == set(np.quantile(steps, [0.25, 0.75], axis=1).ravel())
    for tex in (False, True):
        axes = pipeline.plot(runs, "curves", "error-steps", tex=tex).axes[0]
        assert {text.get_parse_math() for text in axes.get_legend().get_texts()} == {tex}
        assert axes.get_ylabel() == "relative error, 2-norm"
        pipeline.table(runs, tmp_path / "table.tex", tex=tex)
        assert ("$x_1$" in (tmp_path / "table.tex").read_text()) == tex


def test_a_damp_of_zero_reaches_it_too(tmp_path):
    def damped(A, b, x0, damp=3.0):
        yield x0 + damp

    runs = run(tmp_path, damped, {"damp": [0, 2]}, solver={"maxiter": 1}, trace={"x": True})
    assert first_entries(runs) == [0, 2]


def test_its_epochs_follow_its_default_block_size(tmp_path):
    def blocks(A, b, x0, block_size=4):
        while True:
            yield x0

    entry = {"_target_": blocks, "_epoch_": "rows"}
    assert run(tmp_path, entry, {}, solver={"rtol": 0, "epochs": 2}).iterations.item() == 30
