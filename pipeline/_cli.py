"""The command line: help, dispatch and exit statuses. Heavy imports wait until they are needed."""

import argparse
import io
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from pipeline._config.cluster import check_cluster
from pipeline._config.library import Library
from pipeline._config.schema import ACTIONS, Config
from pipeline._errors import ClusterError, UsageError, unknown

_HELP = """\
usage: sketchsolve +sweep=NAME [action=NAME] [key=value ...] [--config-dir FOLDER]
       (python -m pipeline is the same)
Sweeps (or +sweep=my.yaml for your own):
{sweeps}
Actions:
{actions}
Common overrides:
  'grid.dataset=[nos4,my.mtx]'  'grid.gamma=[0,0.4]'  'grid.tau=[1,5]'  grid.seeds=3
  'grid.method=[kaczmarz,cd]'   'grid.rule=[greedy,capped]'  solver.rtol=1e-8  solver.maxiter=1e6
  output=FOLDER (default: results/NAME)  cluster=local|serial|slurm|existing  cluster.workers=4
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See --help.")


def command() -> NoReturn:
    """Both `sketchsolve` and `python -m pipeline`."""
    sys.exit(main(sys.argv[1:]))


def main(arguments: Sequence[str]) -> int:
    """Returns 0, or 1 if the work failed, 2 for a mistake in the input, 128 + n after signal n."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # No terminal's encoding may cost a result.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt as interrupt:
        print("\nInterrupted. The same command resumes a sweep.", file=sys.stderr)
        return 128 + getattr(interrupt, "signum", 2)
    except ValueError as error:  # How every part of the project refuses bad input.
        return _fail(error, 2)
    except ImportError as error:
        if error.name != "solvers":  # Which refuses an environment that it cannot run in.
            raise
        return _fail(error, 2)
    except Exception as error:
        from storage._store import StoreError

        if not isinstance(error, OSError | ClusterError | StoreError):
            raise
        return _fail(error, 1)


def _fail(error: Exception, status: int) -> int:
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        raise error
    print(f"error: {error}", file=sys.stderr)
    return status


def _dispatch(arguments: Sequence[str]) -> int:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("-cd", "--config-dir", action="append", default=[], type=Path)
    options, overrides = parser.parse_known_args(arguments)
    library = Library(options.config_dir)
    if options.help or not arguments:
        print(_help(library), end="")
        return 0 if options.help else 2
    for flag in (override for override in overrides if override.startswith("-")):
        error = unknown("option", flag.partition("=")[0], ["--help", "--config-dir"])
        raise UsageError(f"{error} Everything else is written key=value, without dashes.")

    from pipeline._config.compose import compose_config

    config = compose_config(overrides, library)
    try:
        check_cluster(config.cluster)
    except ClusterError as error:
        raise UsageError(str(error)) from None
    return _act(config, library, overrides, f"python -m pipeline {shlex.join(arguments)}")


def _act(config: Config, library: Library, arguments: Sequence[str], command: str) -> int:
    if config.action == "solve":
        from pipeline._actions.solve import solve_one

        return solve_one(config, library)
    output = Path(config.output or Path("results", config.name)).expanduser()
    if config.action in ("status", "report", "merge"):
        from pipeline._actions import stored

        if config.action == "status":
            return stored.status(output)
        if config.action == "merge":
            return stored.merge_stores(config, output)
        return stored.report(config, output, stored.filters(config, arguments, library))
    from pipeline._actions import sweep

    if config.action == "fetch":
        return sweep.fetch(config, library)
    if config.action == "plan":
        return sweep.show_plan(config, library, output)
    return sweep.run(config, library, output, command)


def _help(library: Library) -> str:
    sweeps = {}
    for name, path in library.names("sweep").items():
        if not name.startswith("_"):
            first = path.read_text("utf-8-sig", errors="replace").partition("\n")[0]
            sweeps[name] = first[1:].strip() if first[:1] == "#" and "@package" not in first else ""

    def table(rows: dict[str, str]) -> str:
        return "\n".join(f"  {name:<13} {text}".rstrip() for name, text in rows.items())

    return _HELP.format(sweeps=table(sweeps), actions=table(ACTIONS))
