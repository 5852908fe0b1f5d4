"""What people who know Hydra type."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import storage
from pipeline._config.overrides import swept_values


@pytest.mark.slow
def test_cfg_prints_a_sweep_file_that_asks_for_the_same(cli, settings_of):
    asked = "+sweep=literature", "grid.seeds=3", "grid.dataset=gaussian"
    shown = cli(*asked, "--cfg", "job", "--resolve")
    assert shown.status == 0 and not Path("results").exists()
    Path("again.yaml").write_text(shown.out)
    assert settings_of("+sweep=again.yaml") == settings_of(*asked)
    assert yaml.safe_load(cli("-c", "job", *asked, "-p", "solver").out)["error_tol"] == 1e-3


def test_version(cli):
    assert cli("--version").out.startswith("sketchsolve 0.")


@pytest.mark.parametrize("drop", ["~parts.cd", "parts.cd=null"])
def test_a_part_can_be_dropped(settings_of, drop):
    assert {one["method"] for one in settings_of("+sweep=smoke", drop)} == {"kaczmarz"}


def test_any_other_deleted_key_returns_to_its_default(cli):
    drops = "~solver.atol", "~solver.maxiter_for.gram_200x100", "~parts.gcd_momentum.tau", "~report"
    config = yaml.safe_load(cli("+sweep=gcd_momentum", *drops, "--cfg", "job").out)
    assert config["solver"]["atol"] == 0 and "gram_200x100" not in config["solver"]["maxiter_for"]
    assert config["parts"]["gcd_momentum"]["tau"] is None and config["report"]["figures"] == []


def test_globs_match_our_names_and_the_users(settings_of):
    own = "+solvers.my_cd._target_=scipy.sparse.linalg.cg"
    found = settings_of("grid.method=glob(*cd*,exclude=*plus)", "grid.dataset=glob(bcsstk*)", own)
    assert {one["method"] for one in found} == {"cd", "cd_ls", "block_cd", "my_cd"}
    assert {one["dataset"] for one in found} == {"bcsstk01", "bcsstk02"}
    rules = {one["rule"] for one in settings_of("grid.dataset=nos4", "grid.rule=glob(*)")}
    assert rules > {"bai_wu", "greedy", "quantile"}


def test_multirun_keeps_axes_in_one_store_and_gives_other_keys_a_folder_each(sweep):
    grid = "grid.dataset=gaussian_30x5", "grid.seeds=1", "grid.tau=1,2"
    assert sweep("-m", *grid, "solver.rtol=0.001,1e-9").status == 0
    loose, tight = (storage.load(f"out/solver.rtol={rtol}") for rtol in ("0.001", "1e-09"))
    assert loose.tau.values.tolist() == tight.tau.values.tolist() == [1, 2]
    assert (loose.iterations.values < tight.iterations.values).all()
    assert sweep("--multirun", *grid, "output=single").status == 0
    assert storage.load("single").sizes["run"] == 2


@pytest.mark.slow
def test_multirun_over_sweeps_and_a_value_that_looks_like_a_path(cli):
    shown = cli("-m", "+sweep=smoke,theory", "name=a,../b", "--cfg", "job", "-p", "output").out
    assert shown.count("# sweep=") == 4 and "sweep=theory,name=..%2Fb" in shown


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["~parts.cf"], "parts.cd|Choose from: cd"),
        (["~grid.gamam"], "grid.gamma"),
        (["grid.tau=glob(*)"], "takes no glob"),
        (["grid.method=glob(z*z*z)"], "matches none"),
        (["solver.rtol=0.1,0.2"], "add -m"),
        (["cluster=glob(*)"], "add -m"),
        (["-m", "solver.rtol=0.1,-1"], "solver.rtol is -1"),
        (["-m", "grid.seeds=range(1,2000)"], "over the limit"),
        (["--cfg", "hydra"], "job"),
        (["-p", "grid"], "--cfg job"),
        (["--cfg", "job", "-p", "parts.none"], "no parts.none"),
    ],
)
def test_mistakes(cli, arguments, cause):
    failed = cli("+sweep=smoke", *arguments)
    assert failed.status == 2 and any(part in failed.err for part in cause.split("|"))
    assert not Path("results").exists()


@given(st.integers(-20, 20), st.integers(-20, 20), st.integers(-7, 7).filter(bool), st.booleans())
def test_a_range_has_its_own_values_whatever_is_done_to_it(start, stop, step, in_tenths):
    unit = 10 if in_tenths else 1
    text = f"range({','.join(str(end / 10 if in_tenths else end) for end in (start, stop, step))})"
    values = [value / unit for value in range(start, stop, step)]
    assert swept_values("k", text) == pytest.approx(values)
    assert swept_values("k", f"float({text})") == pytest.approx(values)
    assert swept_values("k", f"sort({text})") == pytest.approx(sorted(values))
    assert swept_values("k", f"sort({text},reverse=true)") == pytest.approx(sorted(values)[::-1])
    assert sorted(swept_values("k", f"shuffle({text})")) == pytest.approx(sorted(values))


@pytest.mark.parametrize("text", ["range(0,1,0)", "sort(range(0,inf))", "range(0,1,1e-9)"])
def test_a_range_without_an_end_is_refused(cli, text):
    refused = cli("+sweep=smoke", f"grid.gamma={text}", "--cfg", "job")
    assert refused.status == 2 and f"the range in {text}" in refused.err
