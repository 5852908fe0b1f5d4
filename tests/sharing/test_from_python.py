"""Functions and data that are passed to pipeline.run are saved as source, or said not to be."""

import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import pipeline
import storage
from pipeline._plugins.definition import Unsavable
from pipeline._plugins.transcript import transcribe
from tests.sharing.project import all_text, assert_same_runs, counts

HEAD = """import functools, threading
import numpy as np, scipy.linalg, scipy.sparse as sp
from numba import njit
from scipy.special import erf
from solvers import Greedy
import helper
PASSWORD, STEP, BIG = "SECRET", 0.25, np.random.default_rng(0).standard_normal((30, 20))
"""
HELPER = "GAIN = 2\ndef twice(x):\n    return GAIN * x\n"
SAVABLE = [
    "def f(x): return STEP * np.linalg.norm(BIG.T) * x",
    "f = lambda x: scipy.linalg.expm(np.eye(2))[0, 0] + erf(x)",
    "g, f, h = lambda x: x + 1, lambda x: x - 1, lambda x: x * 3",
    "f = (lambda k: lambda x: k * x)(7)",
    "f = [lambda x, k=k, *, m=-np.inf: max(x + k, m) for k in range(3)][1]",
    "def f(x): return x if x < 1 else STEP + f(x - 1)",
    "def g(x): return 0 if x < 1 else h(x - 1)\ndef h(x): return 1 + g(x)\nf = g",
    "def g(x, a, b): return a * x + b\nf = functools.partial(g, b=np.float32(0.1), a=1 + 2j)",
    "@njit\ndef g(x): return STEP * x\n@njit(fastmath=True)\ndef f(x): return g(x) + 1",
    "helper.GAIN = 5\ndef f(x): return helper.twice(x) + helper.GAIN",
    "from helper import twice as g\ndef f(x): return g(x)",
    "T = {'a': (1, {2}), 3: [None, np.cos]}\ndef f(x): return T[3][1](x) + T['a'][0]",
    "S, I = sp.csc_matrix(BIG * (BIG > 1)), np.arange(4)\ndef f(x): return S.T[2].sum() * I[x]",
    "R = Greedy(3)\ndef f(x: 'Missing') -> np.ndarray: return R.tau + x",
    "def log(g):\n @functools.wraps(g)\n def inner(*a): return -g(*a)\n return inner\n"
    "@log\ndef f(x): return STEP * x",
    "if True:\n    def f(x):\n        return len('''a\n b''') + sum(STEP for _ in range(x))",
    "f = np.sqrt",
    "def f(x): return f.gain * x\nf.gain = 7",
]
UNSAVABLE = {
    "L = threading.Lock()\ndef f(x): return L": "a lock object",
    "class C: pass\ndef f(x): return C": "your class C",
    "exec('def f(x): return x')": "no text of f",
    "def f(x): return __file__": "__file__",
    "import os\nP = os.path.abspath('A.csv')\ndef f(x): return P": "full path of A.csv",
    "def g():\n n = 0\n def f(x):\n  nonlocal n\n  n += x\n return f\nf = g()": "stand alone",
    "Z = np.zeros(2000)\ndef f(x): return Z": "largest_saved_file",
    "def f(x): return x + 1\nopen(__file__, 'w').write('def f(x): return x - 1')": "changed",
}


@pytest.fixture
def script(monkeypatch):
    def run(text, name="script.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(HEAD + text + "\n")
        Path("helper.py").write_text(HELPER)
        monkeypatch.syspath_prepend(".")
        sys.modules.pop("helper", None)
        # Unlike runpy, this keeps the functions' globals alive.
        exec(
            compile(HEAD + text, str(Path(name).absolute()), "exec"),
            names := {"__file__": name, "__name__": "__main__"},
        )
        return names

    yield run
    sys.modules.pop("helper", None)


@pytest.mark.parametrize("text", SAVABLE)
def test_the_written_module_computes_the_same(script, text):
    f = script(text)["f"]
    written, name = transcribe(f, 10_000)
    Path("written.py").write_bytes(written)
    assert b"SECRET" not in written and b"import helper" not in written
    assert runpy.run_path("written.py")[name](3) == f(3)


@pytest.mark.parametrize(("text", "why"), UNSAVABLE.items())
def test_what_source_cannot_say_is_refused_with_the_reason(script, text, why):
    with pytest.raises(Unsavable, match=why):
        transcribe(script(text)["f"], 10_000)


SWEEP = """
def descent(A, b, x0, gain):
    while True:
        x0 = x0 + gain * helper.twice(STEP) / 100 * A.T @ (b - A @ x0)
        yield x0
class Other:
    def __call__(self, A, b, k):
        return np.zeros(A.shape[1])
KEYS = dict(
    solvers={"my descent": {"_target_": descent, "gain": [1, 2]}},
    datasets={"given": (BIG, BIG[:, 0]), "made": lambda: sp.csr_array(BIG.T)},
    metrics={"size": lambda x: abs(x).max()},
    grid={"dataset": ["given", "made"], "method": ["my descent", "scipy_lsqr"], "seeds": 1},
    solver={"maxiter": 30}, cluster="serial", report=False, output="out",
)
"""


def test_a_sweep_from_python_stands_alone_and_can_be_added_to(script, go):
    pipeline.run(**script(SWEEP)["KEYS"])
    moved = script(SWEEP, "elsewhere/other.py")["KEYS"]
    assert pipeline.run(**moved).sizes["run"] == storage.load("out", superseded=True).sizes["run"]
    assert "SECRET" not in all_text("out") and str(Path.cwd()) not in all_text("out")
    for name in ("helper.py", "script.py"):
        Path(name).unlink()
    shutil.rmtree("elsewhere")
    assert counts(go("action=verify", "output=out").out) == (6, 0, 0)
    assert go("action=reproduce", "sources=out", "output=again").status == 0
    assert_same_runs("out", "again")
    (saved,) = Path("out/experiment").glob("*/sweep.yaml")
    assert "12 runs, 6 done" in go(f"+sweep={saved}", "grid.seeds=2", "output=out").out


def test_a_function_that_cannot_be_saved_is_named_and_the_rest_is_verified(script, cli, capsys):
    names = script(SWEEP)
    keys = names["KEYS"] | {"report": {"figures": ["ranking"]}}
    keys["solvers"]["odd"] = names["Other"]()
    keys["grid"] |= {"method": ["odd", "scipy_lsqr"], "k": [1]}
    pipeline.run(**keys)
    sentence = "solvers.odd could not be saved as source, as it refers to"
    assert sentence in capsys.readouterr().out and sentence in Path("out/report.html").read_text()
    said = cli("action=verify", "output=out", "cluster=serial")
    assert said.status == 0 and counts(said.out) == (2, 0, 0)
    assert "2 runs cannot be verified. solvers.odd was not saved" in said.err
    assert np.all(storage.load("out").status != "error")
