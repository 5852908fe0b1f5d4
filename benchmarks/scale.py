"""How the pipeline scales to many tiny runs: wall time, the driver's memory, the store's files.

python benchmarks/scale.py [--runs 10000 30000 100000] [--workers 2]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from storage._store import peek

GAMMAS = [0, 0.1, 0.2, 0.3]


def measure(runs: int, workers: int, folder: Path) -> str:
    """One sweep through the command line, its report included, as a row of a Markdown table."""
    sweep, output = folder / "scale.yaml", folder / "out"
    sweep.write_text(
        "grid:\n  dataset: [gaussian_60x20]\n  method: [kaczmarz]\n  rule: [greedy]\n  tau: [5]\n"
        f"  gamma: {GAMMAS}\n  seeds: {runs // len(GAMMAS)}\n"
    )
    command = [sys.executable, "-m", "pipeline", f"+sweep={sweep}", f"output={output}"]
    root = output / "traces.zarr" / "zarr.json"
    start, peak = time.time(), 0
    driver = psutil.Popen([*command, f"cluster.workers={workers}"], stdout=subprocess.DEVNULL)
    while driver.poll() is None:
        with suppress(psutil.Error, OSError):
            peak = max(peak, _peak_memory(driver))
        time.sleep(0.1)
    total = time.time() - start
    statuses = list(peek(output).statuses.values())
    if driver.returncode or statuses != ["converged"] * runs:
        sys.exit(f"the sweep exited with {driver.returncode} and stored {len(statuses)} runs")
    stored = root.stat().st_mtime - start
    files = [path for path in root.parent.rglob("*") if path.is_file()]
    size = sum(path.stat().st_size for path in files)
    return (
        f"| {runs:,} | {stored:.1f} | {1e3 * stored / runs:.2f} | {total:.1f} "
        f"| {peak / 1e6:.0f} | {len(files):,} | {size / 1e6:.0f} |"
    )


def _peak_memory(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status")
    if status.exists():  # Linux keeps the high-water mark, so no spike falls between two looks.
        for line in status.read_text().splitlines():
            if line.startswith("VmHWM:"):
                return 1024 * int(line.split()[1])
    return process.memory_info().rss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, nargs="+", default=[10_000, 30_000, 100_000])
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    if any(runs <= 0 or runs % len(GAMMAS) for runs in arguments.runs):
        parser.error(f"each count of runs must be a positive multiple of {len(GAMMAS)}")
    with tempfile.TemporaryDirectory() as folder:  # Keeps compilation out of the first row.
        measure(100, arguments.workers, Path(folder))
    print(
        "| Runs | Stored (s) | ms a run | With report (s) | Driver peak (MB) | Files | Store (MB) |"
    )
    print("|---" * 7 + "|")
    for runs in arguments.runs:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(runs, arguments.workers, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
