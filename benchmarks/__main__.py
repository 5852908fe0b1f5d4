"""Measure sketchsolve beside its peers, on one thread, and print Markdown tables."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks import (
    chunked,
    conjugate,
    fits,
    kernels,
    large,
    large_sparse,
    limits,
    literature,
    objectives,
    peers,
    processes,
    reading,
    real,
    regularised,
    shapes,
    sweeps,
    untuned,
)
from benchmarks.harness import hardware, print_table

COMPARISONS = {
    "uniform": peers.uniform,
    "greedy": peers.greedy,
    "max_distance": peers.max_distance,
    "cyclic": peers.cyclic,
    "sparse_momentum": peers.sparse_momentum,
    "whole_call": peers.whole_call,
    "trace": peers.trace,
    "charged": sweeps.charged,
    "inequalities": objectives.inequalities,
    "sparse_kaczmarz": objectives.sparse_kaczmarz,
}
TABLES = {
    "real": real.tables,
    "shapes": shapes.table,
    "large_sparse": large_sparse.table,
    "limits": limits.overruns,
    "fixed_effects": limits.fixed_effects,
    "literature": literature.tables,
    "regularised": regularised.table,
    "fit": fits.speed,
    "fit_quality": fits.quality,
    "kernels": kernels.table,
    "kernel_parallel": kernels.parallel,
    "kernel_growth": kernels.growth,
    "rough_kernels": kernels.rough,
    "conjugate": conjugate.tables,
    "chunked": chunked.table,
    "reading": reading.table,
    "start_up": processes.start_up,
    "sweeps": sweeps.table,
    "large": large.table,
    "auto": untuned.auto,
    "adaptive": untuned.adaptive,
}


def main() -> None:
    known = [*COMPARISONS, *TABLES]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(known)}")
    print(hardware())
    with threadpool_limits(1):
        if chosen := [COMPARISONS[name] for name in names if name in COMPARISONS]:
            rows = (comparison.cells() for measure in chosen for comparison in measure())
            print_table(["Work", "Beside", "Ours", "Theirs", "Ratio"], rows)
        for name in names:
            if name in TABLES:
                TABLES[name]()


if __name__ == "__main__":
    main()
