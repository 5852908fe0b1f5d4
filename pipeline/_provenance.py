"""Where results came from: the software and the machine."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from pipeline._siblings import ROOT

_PACKAGES = "sketchsolve numpy scipy numba dask distributed xarray zarr matplotlib hydra-core"
_COMPUTING = ("sketchsolve", "commit", "numpy", "scipy", "numba", "Python")


def provenance() -> dict[str, Any]:
    packages = {}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            packages[name] = metadata.version(name)
    blas = sorted({f"{pool['internal_api']} {pool['version']}" for pool in _blas_libraries()})
    return {
        "packages": packages,
        "git_commit": _git_commit(),
        "cpu": _cpu(),
        "blas": ", ".join(blas) or "unknown",
        "python": platform.python_version(),
    }


@cache
def machine_and_software() -> tuple[str, str]:
    """The CPU with its BLAS kernel, and the software versions, of the process that calls this."""
    found = provenance()
    packages = {**found["packages"], "Python": found["python"]}
    if commit := found["git_commit"]:
        packages["commit"] = commit[:12] + "-dirty" * commit.endswith("-dirty")
    names = [name for name in _COMPUTING if name in packages]
    kernels = {pool.get("architecture") or pool["internal_api"] for pool in _blas_libraries()}
    details = f"BLAS kernel {' and '.join(sorted(kernels)) or 'unknown'}"
    if target := os.environ.get("NUMBA_CPU_NAME"):
        details += f", compiled for {target}"
    return f"{found['cpu']} ({details})", ", ".join(f"{name} {packages[name]}" for name in names)


def _blas_libraries() -> list[dict[str, Any]]:
    return [pool for pool in threadpool_info() if pool["user_api"] == "blas"]


def _git_commit() -> str | None:
    """The commit of this code, and never of a repository that merely contains the environment."""
    if (ROOT / ".git").exists():
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        with suppress(OSError, subprocess.SubprocessError):
            done = subprocess.run(command, cwd=ROOT, capture_output=True, timeout=10, check=True)
            return done.stdout.decode().strip()
    with suppress(metadata.PackageNotFoundError, KeyError):  # pip records an install from git.
        origin = json.loads(
            metadata.distribution("sketchsolve").read_text("direct_url.json") or "{}"
        )
        return str(origin["vcs_info"]["commit_id"])
    return None


def _cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
