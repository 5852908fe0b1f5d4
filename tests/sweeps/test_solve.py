import re
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import hilbert

A = np.random.default_rng(2).standard_normal((30, 6))
X = np.arange(6.0)
COMMAND = ("action=solve", "matrix=my A.csv", "rhs=b.csv", "output=x.csv")


@pytest.fixture(autouse=True)
def files(empty_folder):
    np.savetxt("my A.csv", A, delimiter=",")
    np.savetxt("b.csv", A @ X)


@pytest.mark.parametrize("setting", [[], ["grid.method=kaczmarz", "grid.tau=3", "grid.gamma=0.2"]])
def test_the_solution_is_written(cli, setting):
    result = cli(*COMMAND, *setting)
    assert (result.status, result.out.splitlines()[0]) == (0, "status: converged")
    np.testing.assert_allclose(np.loadtxt("x.csv"), X, atol=1e-8)


def test_an_inconsistent_system_gets_its_least_squares_solution(cli):
    b = np.cos(np.arange(30.0))
    np.savetxt("b.csv", b)
    result = cli(*COMMAND)
    assert (result.status, result.out.splitlines()[0]) == (0, "status: least_squares")
    np.testing.assert_allclose(np.loadtxt("x.csv"), np.linalg.lstsq(A, b)[0], atol=1e-8)


def test_no_answer_fails_and_keeps_an_earlier_file(cli):
    Path("x.csv").write_text("earlier")
    result = cli(*COMMAND, "grid.method=kaczmarz", "solver.maxiter=3")
    assert (result.status, result.out.splitlines()[0]) == (1, "status: maxiter")
    assert Path("x.csv").read_text() == "earlier"


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["output=b.csv"], "overwrite an input"),
        (["output=."], "is a folder"),
        (["rhs=null"], "needs a right-hand side"),
        (["matrix=null"], "needs a matrix"),
        (["rhs=bb.csv"], "Did you mean b.csv"),
        (["rhs=my A.csv"], "one row or one column"),
        (["grid.gamma=0.3"], "grid.gamma has no effect"),
        (["grid.method=[kaczmarz,cd_ls]"], "one setting"),
        (["grid.method=cd"], "square"),
    ],
)
def test_a_mistake_is_named(cli, arguments, expected):
    result = cli(*COMMAND, *arguments)
    assert result.status == 2
    assert expected in result.err
    assert not Path("x.csv").exists()


def test_it_says_what_ran_and_when_few_digits_can_be_trusted(cli):
    well = cli(*COMMAND)
    assert "method: direct (qr)" in well.out
    assert "warning" not in well.err
    np.savetxt("my A.csv", hilbert(10), delimiter=",")
    np.savetxt("b.csv", hilbert(10) @ np.ones(10))
    ill = cli(*COMMAND)
    assert (ill.status, "condition number: about 2e+13" in ill.out) == (0, True)
    digits = int(re.search(r"only about (\d) digit", ill.err)[1])
    assert 1e-3 < np.abs(np.loadtxt("x.csv") - 1).max() * 10**digits < 1
