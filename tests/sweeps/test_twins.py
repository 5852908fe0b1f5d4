"""A user's copy of a deterministic method must cost the same steps as ours, under every goal."""

import numpy as np
import pytest

import pipeline


def cyclic_kaczmarz(A, b, x0, inequalities, bounds):
    x = x0
    while True:
        for i, row in enumerate(A):
            excess = row @ x - b[i]
            if excess > 0 or not inequalities[i]:
                x = np.clip(x - excess / (row @ row) * row, *bounds)
            yield x, 2 * len(x)


def motzkin(A, b, x0):
    x, lengths = x0, np.linalg.norm(A, axis=1)
    while True:
        distances = (A @ x - b) / lengths
        i = abs(distances).argmax()
        x = x - distances[i] / lengths[i] * A[i]
        yield x, A.size


def cyclic_columns(A, b, x0, damp=0.0):
    x = x0.copy()
    while True:
        for j, column in enumerate(A.T):
            slope = column @ (A @ x - b) + damp**2 * (x[j] - x0[j])
            x[j] -= slope / (column @ column + damp**2)
            yield x, 2 * len(b)


def drawn(seed, inequalities):
    random = np.random.default_rng([seed, 7])
    m, n = random.integers(60, 200), random.integers(8, 25)
    A = random.standard_normal((m, n)) + random.uniform(0, 1.5)
    return {"A": A, "inequalities": random.random(m) < 0.5} if inequalities else A


ROWS = cyclic_kaczmarz, {"method": "kaczmarz", "rule": "cyclic"}
COLUMNS = cyclic_columns, {"method": "cd_ls", "rule": "cyclic"}
GREEDY = motzkin, {"method": "kaczmarz", "rule": "max_distance"}
CASES = {
    "rtol": (ROWS, {}, {"solver": {"rtol": 1e-6}}),
    "loose rtol": (ROWS, {}, {"solver": {"rtol": 1e-2}}),
    "atol": (ROWS, {}, {"solver": {"rtol": 0, "atol": 1e-5}}),
    "log steps": (ROWS, {}, {"solver": {"rtol": 1e-6}, "trace": {"log_steps": True}}),
    "greedy": (GREEDY, {}, {"solver": {"rtol": 1e-9}, "trace": {"cesaro": True}}),
    "error": (ROWS, {}, {"solver": {"rtol": 0, "error_tol": 1e-5}}),
    "metric": (ROWS, {}, {"solver": {"rtol": 0, "stop_below": {"rse": 1e-9}}, "metrics": ["rse"]}),
    "bounds": (ROWS, {"lower": 0}, {"solver": {"rtol": 1e-6}, "problem": {"x0": 0.3}}),
    "inequalities": (ROWS, {}, {"solver": {"rtol": 1e-6}}),
    "noise": (COLUMNS, {"noise": 0.05}, {"solver": {"rtol": 1e-6}}),
    "damp": (COLUMNS, {"damp": 3}, {"solver": {"rtol": 1e-6}}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_twin_takes_the_same_steps(case, tmp_path):
    (twin, ours), axes, keys = CASES[case]
    data = {"_target_": drawn, "per_seed": True, "inequalities": case == "inequalities"}
    runs = pipeline.run(
        datasets={"drawn": data},
        solvers={"twin": twin},
        parts={"ours": {**ours, "label": "Ours"}, "twin": {"method": "twin", "label": "Twin"}},
        grid={"dataset": "drawn", "seeds": 5, **axes},
        timing={"repeats": 1},
        cluster="serial",
        output=tmp_path,
        report=False,
        **keys,
    )
    first, second = (runs.sel(method=name).sortby("seed") for name in (ours["method"], "twin"))
    assert first.status.values.tolist() == second.status.values.tolist()
    steps = first.iterations.values
    assert steps.mean() == pytest.approx(second.iterations.values.mean(), rel=0.01, abs=1)
    # The rest of the record is that of the same step.
    assert np.nanmax(first.iteration.values, axis=1).tolist() == steps.tolist()
    assert np.nanmax(first.work.values, axis=1) == pytest.approx(first.total_work.values)
    same = steps == second.iterations.values
    assert first.final_residual.values[same] == pytest.approx(
        second.final_residual.values[same], rel=1e-3
    )
