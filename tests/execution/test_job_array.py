"""examples/job_array.sh at sites whose sbatch prints notices, and gives a job no environment."""

import os
import subprocess
from pathlib import Path

import pytest

from . import toy

# It runs the job at once, as task 1 and in an empty environment, and answers with $REPLY.
SBATCH = """#!/bin/bash
while [[ $1 == --* ]]; do echo "$1" >>options; shift; done
env -i SLURM_ARRAY_TASK_ID=1 /bin/bash "$@" >&2
printf "$REPLY"
"""
PYTHON = '#!/bin/sh\necho "$SKETCHSOLVE_DATA|$*" >>calls\n'


def submit(reply, folder):
    for name, text in {"sbatch": SBATCH, "my python": PYTHON}.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    variables = {"REPLY": reply, "PYTHON": "my python", "SKETCHSOLVE_DATA": "a $(b)"}
    variables["PATH"] = f"{folder}:{os.environ['PATH']}"
    command = toy.ROOT / "examples/job_array.sh", "3", "name=it's"
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


@pytest.mark.parametrize("before", ["", "Note: 80 of 100 hours are used; see 7\\n"])
@pytest.mark.parametrize("job", ["42\\n", "42;west\\n", "42\\r\\n"])
@pytest.mark.parametrize("after", ["", "12 nodes are down; sorry\\n"])
def test_the_jobs_get_their_id_interpreter_and_data_folder(tmp_path, before, job, after):
    assert submit(before + job + after, tmp_path).stdout.startswith("Job 42 computes")
    assert "--dependency=afterany:42" in Path(tmp_path, "options").read_text().splitlines()
    assert Path(tmp_path, "calls").read_text().splitlines() == [
        f"a $(b)|-m pipeline name=it's cluster=serial {last}"
        for last in ("action=plan", "shard=1/3", "action=merge")
    ]


def test_a_reply_without_an_id_submits_no_merge(tmp_path):
    done = submit("Try again in 5 minutes\\n", tmp_path)
    assert done.returncode == 1 and "sbatch named no job" in done.stderr
    assert "merge" not in Path(tmp_path, "calls").read_text()
