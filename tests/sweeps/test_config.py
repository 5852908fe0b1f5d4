import subprocess
import sys
from pathlib import Path

import pytest

from pipeline._config.compose import compose_config
from pipeline._config.library import BUILT_IN, Library
from pipeline._config.schema import ACTIONS

SWEEP = """\
# Größe der Stichprobe
name: größe
grid:
  dataset: [gaussian_60x20]
  gamma: [0, 0.25]
  tau: 3
solver:
  rtol: 1e-6
  maxiter: 1e4
"""


def compose(*arguments, folders=()):
    return compose_config(arguments, Library([Path(folder) for folder in folders]))


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("grid.gamam=[0]", "Did you mean 'grid.gamma'"),
        ("+grid.gamam=[0]", "Did you mean 'grid.gamma'"),
        ("++grid.gamam=[0]", "Did you mean 'grid.gamma'"),
        ("+gird.gamma=[0]", "Did you mean 'grid'"),
        ("seeds=3", "Did you mean 'grid.seeds'"),
        ("grid.rtol=1", "unknown key 'grid.rtol'"),
        ("+swep=smoke", "Did you mean 'sweep'"),
        ("+sweep=gcd_momentun", "Did you mean 'gcd_momentum'"),
        ("+sweep=absent.yaml", "absent.yaml does not exist"),
        ("cluster=slrum", "Did you mean 'slurm'"),
        ("cluster.wokers=2", "Did you mean 'cluster.workers'"),
        ("cluster.workers=0", "cluster.workers must be positive"),
        ("action=pln", "Did you mean 'plan'"),
        ("grid.dataset=[nos5]", "Did you mean 'nos4'"),
        ("grid.dataset=[absent.mtx]", "absent.mtx does not exist"),
        ("grid.dataset=[nos4", "lacks a bracket"),
        ("grid.method=[kazmarz]", "Did you mean 'kaczmarz'"),
        ("grid.rule=[gredy]", "Did you mean 'greedy'"),
        ("grid.rule=[weighted]", "needs grid.weights"),
        ("grid.G=[jacoby]", "Did you mean 'jacobi'"),
        ("grid.gamma=[]", "empty list"),
        ("grid.gamma=[-0.1]", "gamma has the value -0.1"),
        ("grid.gamma=[nan]", "gamma has the value nan"),
        ("grid.gamma=[adaptiv]", "adaptive or conjugate"),
        ("grid.gamma=[[0]]", "gamma has the value [0]"),
        ("grid.omega=[2]", "between 0 and 2"),
        ("grid.tau=[0]", "tau"),
        ("grid.tau=[2.5]", "whole number"),
        ("grid.theta=[2]", "theta"),
        ("grid.seeds=0", "grid.seeds"),
        ("grid.seeds=[1,2.5]", "whole number"),
        ("grid.seeds=null", "grid.seeds"),
        ("grid.seeds=1e12", "grid.limit="),
        ("solver.rtol=-1", "solver.rtol"),
        ("solver.rtol=tight", "must be a number"),
        ("report.figures=[20]", "no figure"),
        ("parts.kazmarz.tau=[2]", "Did you mean 'parts.kaczmarz'"),
        ("matrix=A.mtx", "action=solve"),
        ("output=${nowhere}", "nowhere"),
        ("smoke", "+sweep=NAME"),
        ("--shell-completion", "unknown option"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(cli, argument, expected):
    sweep = [] if "sweep=" in argument else ["+sweep=smoke"]
    result = cli(*sweep, argument)
    assert result.status == 2
    assert expected in result.err
    assert result.err.count("\n") == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "form", ["grid.tau=[1,3]", "+grid.tau=[1, 3]", "grid.tau=1,3", "grid.tau=range(1,4,2)"]
)
def test_lists_may_be_written_in_several_ways(form):
    assert compose(form).grid.tau == [1, 3]


@pytest.mark.parametrize("name", ["1e3", "a,b", "my résultats (2)", "true", "a=b"])
def test_a_path_stays_text(name):
    assert compose(f"output={name}").output == name


def test_a_file_name_is_not_an_interpolation():
    write("a${b}.csv", "1")
    assert compose("grid.dataset=[a${b}.csv]").grid.dataset == ["a${b}.csv"]


@pytest.mark.first_case
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_sweep_reads_the_same_however_it_was_saved(encoding, newline):
    Path("mine.yaml").write_bytes(SWEEP.replace("\n", newline).encode(encoding))
    config = compose("+sweep=mine.yaml")
    assert (config.name, config.grid.gamma, config.grid.tau) == ("größe", [0, 0.25], [3])
    assert (config.solver.rtol, config.solver.maxiter) == (1e-6, 10_000)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("grid:\n  gamam: [0]", "Did you mean 'grid.gamma'"),
        ("Grid:\n  gamma: [0]", "Did you mean 'grid'"),
        ("grid:\n\tgamma: [0]", "line 2"),
        ("grid:\n  gamma: [0]\n  gamma: [1]", "duplicate key"),
        ("My sweep\ngrid:\n  gamma: [0]", "line 2"),
        ("", "key: value"),
        ("defaults: [smok]", "Did you mean 'smoke'"),
        ("defaults: [mine]", "includes itself"),
    ],
)
def test_a_mistake_in_a_file_is_named(cli, text, expected):
    write("mine.yaml", text)
    result = cli("+sweep=mine.yaml")
    assert result.status == 2
    assert expected in result.err
    assert "mine.yaml" in result.err


def test_the_users_file_wins_over_the_built_in_one_and_may_build_on_it(capsys):
    write("own/sweep/smoke.yaml", "# @package _global_\ndefaults: [smoke]\ngrid: {seeds: 7}")
    write("own/sweep/broken.yaml", "an unrelated: [file")
    config = compose("+sweep=smoke", folders=["own"])
    assert (config.grid.seeds, list(config.parts)) == (7, ["kaczmarz", "cd"])
    assert "in place of the built-in smoke" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cluster_is_added_with_a_file_alone():
    write("conf/cluster/site.yml", "defaults: [slurm]\nqueue: long\ncores: 16")
    write("mine.yaml", "defaults:\n  - override /cluster: site\n  - smoke")
    for arguments in (["cluster=site"], ["+sweep=mine"]):
        cluster = compose(*arguments, "cluster.jobs=9").cluster
        assert (cluster.kind, cluster.queue, cluster.cores, cluster.jobs) == (
            "slurm",
            "long",
            16,
            9,
        )
    assert compose("+sweep=mine", "cluster=serial").cluster.kind == "serial"


@pytest.mark.slow
def test_a_new_budget_holds_for_every_data_set():
    write("mine.yaml", "defaults: [gcd_momentum]\nsolver: {maxiter: 50}")
    for arguments in (["+sweep=mine"], ["+sweep=paper", "solver.maxiter=50"]):
        assert compose(*arguments).solver.budget("gram_200x100") == 50
    solver = compose("+sweep=mine", "solver.maxiter_for.nos4=7").solver
    assert (solver.budget("nos4"), solver.budget("sonar")) == (7, 50)


def test_help_names_everything_on_one_screen(cli):
    result = cli("--help")
    sweeps = [path.stem for path in (BUILT_IN / "sweep").glob("[!_]*.yaml")]
    assert result.status == 0
    assert all(f"  {name} " in result.out for name in [*sweeps, *ACTIONS])
    assert result.out.count("\n") <= 35


def test_help_and_typos_load_no_numerical_library():
    code = (
        "import sys; from pipeline._cli import main; main(['-h']); main(['+sweep=smoke', 'x=1']);"
        "sys.exit(bool({'numpy', 'numba', 'dask', 'matplotlib'} & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert done.returncode == 0
