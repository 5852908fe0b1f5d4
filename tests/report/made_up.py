"""Stores whose contents are chosen by the test, in the layout that `storage.load` returns."""

import zlib

import numpy as np
import xarray as xr

HOSTILE = "<b>a$_{&=1 ü.mtx"
CHECKPOINTS = 24
GAMMAS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
THETAS = (0.1, 0.3, 0.5, 0.7, 0.9)
NAN = float("nan")
COORDINATES = {
    "dataset": "a",
    "method": "kaczmarz",
    "rule": "greedy",
    "G": "B",
    "momentum": "fixed",
    **dict.fromkeys(["tau", "theta", "tau1", "tau2", "block_size"], NAN),
    "gamma": 0.0,
    "omega": 1.0,
    "seed": 0,
}
OUTCOMES = {
    "status": "converged",
    "iterations": 1000,
    "setup_time": 0.0,
    "error": "",
    "cpu": "one",
    "software": "one",
}


def run(**values):
    made = {**COORDINATES, **OUTCOMES, **values}
    if made["rule"] == "greedy" and "tau" not in values:
        made["tau"] = 1.0
    if made["rule"] == "capped":
        made["tau1"] = 1.0
    return {"solve_time": made["iterations"] * 1e-6, "total_work": made["iterations"] * 100, **made}


def seeded(iterations, time=None, seeds=5, noise=0.005, **values):
    """Runs whose costs scatter a little about the given ones, and a lot from seed to seed."""
    rng = np.random.default_rng(zlib.crc32(repr(sorted(values.items())).encode()))
    time = iterations * 1e-6 if time is None else time
    return [
        run(
            seed=seed,
            iterations=round(iterations * (1 + seed / 4) * np.exp(noise * rng.normal())),
            solve_time=time * (1 + seed / 4) * np.exp(noise * rng.normal()),
            **values,
        )
        for seed in range(seeds)
    ]


def paper_settings(method):
    taus = (1, 5, 20, 50, 100) if method == "kaczmarz" else (1, 5, 10, 20, 30)
    rules = [{"rule": "greedy", "tau": float(tau)} for tau in taus] + [{"rule": "max_distance"}]
    rules += [{"rule": "capped", "theta": theta} for theta in THETAS]
    found = [{**rule, "gamma": gamma} for rule in rules for gamma in GAMMAS]
    omegas = [0.5, 0.75, *(1 / (1 - gamma) for gamma in GAMMAS[1:5])]
    found += [{"rule": "greedy", "tau": 5.0, "omega": omega} for omega in omegas]
    return [{"method": method, **setting} for setting in found]


def store(runs, conditions=None, report=None, **attrs):
    """Errors fall geometrically from 1 to 1e-12, or to 1e-3 at maxiter, or rise if diverged."""
    fraction = np.linspace(0, 1, CHECKPOINTS - 4)
    curves = {
        name: np.full((len(runs), CHECKPOINTS), NAN)
        for name in ("iteration", "time", "work", "residual", "relative_error", "euclidean_error")
    }
    for row, one in enumerate(runs):
        if one["status"] != "error":
            error = 10.0 ** (fraction * {"diverged": 30, "maxiter": -3}.get(one["status"], -12))
            values = (
                fraction * one["iterations"],
                fraction * one["solve_time"],
                fraction * one["total_work"],
                100 * error,
                error,
                error**0.5,
            )
            for curve, value in zip(curves.values(), values, strict=True):
                curve[row, : len(fraction)] = value

    def column(name):
        values = [one.get(name, NAN) for one in runs]
        return "run", np.array(values, object if values and isinstance(values[0], str) else float)

    per_run = [*OUTCOMES, "solve_time", "total_work"]
    names = dict.fromkeys([*COORDINATES, *(name for one in runs for name in one)])
    matrices = {
        name: {"shape": [400, 50], "nnz": 20000, "condition": (conditions or {}).get(name, 10.0)}
        for name in {one["dataset"] for one in runs}
    }
    config = {"name": "made_up", "report": report or {}, "solver": {"rtol": 1e-10, "atol": 0.0}}
    return xr.Dataset(
        {
            **{name: column(name) for name in per_run},
            "final_residual": ("run", np.full(len(runs), 1e-10)),
            **{name: (("run", "checkpoint"), curve) for name, curve in curves.items()},
        },
        {name: column(name) for name in names if name not in per_run},
        {"config": config, "matrices": matrices, "planned": len(runs), **attrs},
    )
