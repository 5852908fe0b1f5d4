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
