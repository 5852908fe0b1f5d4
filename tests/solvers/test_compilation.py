"""Kernels in fresh processes: the disk cache, and Numba with and without our speed-ups."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import sys
from solvers import solve
from solvers._kernels.loop import advance
assert solve([[2.0, 1], [1, 3]], [4.0, 7], method="cg").x.round(9).tolist() == [1, 2]
print(len(advance.stats.cache_misses), int("solvers._kernels.speedups" in sys.modules))
"""
LATER_NUMBA = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"


def start(cache, preamble=""):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", preamble + PROGRAM]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


def compiled(process):
    misses, has_speedups = map(int, process.communicate()[0].split())
    return misses, bool(has_speedups)


@pytest.mark.slow
@pytest.mark.parametrize("preamble", ["", LATER_NUMBA], ids=["installed", "untested"])
def test_one_process_compiles_for_all_and_a_truncated_file_is_a_miss(tmp_path, preamble):
    together = sorted(map(compiled, [start(tmp_path, preamble) for _ in range(2)]))
    assert [misses for misses, _ in together] == [0, 1]
    assert not (preamble and together[0][1])
    for suffix, share in (("nbc", 0.5), ("nbi", 0)):
        (file,) = tmp_path.rglob(f"loop.advance*.{suffix}")
        os.truncate(file, int(share * file.stat().st_size))
        assert compiled(start(tmp_path, preamble))[0] == 1
    assert compiled(start(tmp_path, preamble))[0] == 0


@pytest.mark.first_case
@pytest.mark.parametrize(
    "arguments", [["-c", "import solvers"], ["-m", "pipeline", "+sweep=smoke", "action=plan"]]
)
def test_without_the_compiler_the_cause_is_named(arguments):
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode
    assert "NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]
    assert "-c" in arguments or "Traceback" not in done.stderr
