"""The command line: help, dispatch and exit statuses. Heavy imports wait until they are needed."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import NoReturn

from pipeline._config.cluster import check_cluster
from pipeline._config.library import Library
from pipeline._config.schema import ACTIONS, Config
from pipeline._errors import ClusterError, UsageError, unknown
from pipeline._garbage import OBJECTS_PER_COLLECTION

_HELP = """\
usage: sketchsolve (or python -m pipeline) +sweep=NAME [action=NAME] [key=value ...]
Sweeps (or +sweep=my.yaml for your own; --config-dir FOLDER names a folder of them):
{sweeps}
Actions:
{actions}
Common overrides:  'grid.dataset=[nos4,my.mtx]'  'grid.gamma=[0,0.4]'  grid.seeds=3
  'grid.method=[kaczmarz,cd]'   'grid.rule=[greedy,capped]'  solver.rtol=1e-8  solver.maxiter=1e6
  output=FOLDER (default: results/NAME)  cluster=local|serial|slurm|allocation|existing  shard=0/8
  '~parts.NAME'  'grid.method=glob(*cd*)'  --cfg job (print the keys)  -m (multirun)  --version
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See --help.")


def command() -> NoReturn:
    """The entry point of both `sketchsolve` and `python -m pipeline`."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    status = main(sys.argv[1:], owns_process=True)
    gc.freeze()  # Spares Python a search of all imported objects for garbage at exit.
    sys.exit(status)


def main(arguments: Sequence[str], *, owns_process: bool = False) -> int:
    """Run a command line, and return its exit status.

    The status is 0, or 1 if the work failed, 2 for a mistake in the input, 128 + n after signal n.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # Escape what the terminal cannot encode.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return _dispatch(arguments, owns_process)
    except KeyboardInterrupt as interrupt:
        print("\nInterrupted. The same command resumes a sweep.", file=sys.stderr)
        return 128 + getattr(interrupt, "signum", 2)
    except ValueError as error:  # Every part of the project raises this for bad input.
        return _fail(error, 2)
    except ImportError as error:
        if error.name != "solvers":  # `solvers` raises this in an unsupported environment.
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


def _dispatch(arguments: Sequence[str], owns_process: bool) -> int:
    options, overrides = _parse(arguments)
    library = Library(options.config_dir)
    if options.version:
        from pipeline._provenance import machine_and_software

        print(machine_and_software()[1])
        return 0
    if options.help or not arguments:
        print(_help(library), end="")
        return 0 if options.help else 2

    from pipeline._config.compose import as_yaml
    from pipeline._config.multirun import jobs

    named = jobs(overrides, library) if options.multirun else {"": overrides}
    # Every job is checked before the first one runs.
    ready = {name: _job(name, job, Library(options.config_dir)) for name, job in named.items()}
    sweeps_here = any(
        config.action in ("run", "verify", "reproduce") and config.cluster.kind == "local"
        for config, _ in ready.values()
    )
    if owns_process and sweeps_here and not options.cfg:
        from pipeline._execution import start_fork_server

        start_fork_server(preload="pipeline._preload")
    status = 0
    for name, (config, library) in ready.items():
        if name:
            print(f"# {name}")
        if options.cfg:
            print(as_yaml(config, options.package), end="")
        else:
            with chdir(Path.cwd()):  # Come back, if a user's module changes the working folder.
                status = max(status, _act(config, library, named[name]))
    return status


def _parse(arguments: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = _Parser(add_help=False, allow_abbrev=False)
    flags = [
        parser.add_argument("-h", "--help", action="store_true"),
        parser.add_argument("--version", action="store_true"),
        parser.add_argument("-cd", "--config-dir", action="append", default=[], type=Path),
        parser.add_argument("-m", "--multirun", action="store_true"),
        parser.add_argument("-c", "--cfg", choices=["job", "all"]),
        parser.add_argument("-p", "--package"),
        parser.add_argument("--resolve", action="store_true"),  # --cfg resolves anyway.
    ]
    options, overrides = parser.parse_known_args(arguments)
    for flag in (override for override in overrides if override.startswith("-")):
        known = [action.option_strings[-1] for action in flags]
        error = unknown("option", flag.partition("=")[0], known)
        raise UsageError(f"{error} Everything else is written key=value, without dashes.")
    if (options.package or options.resolve) and not options.cfg:
        raise UsageError("--package and --resolve go with --cfg job.")
    return options, overrides


def _job(name: str, overrides: Sequence[str], library: Library) -> tuple[Config, Library]:
    """Compose and check one job's configuration. Under -m, a job gets a folder called `name`."""
    from pipeline._config.compose import compose_config

    config = compose_config(overrides, library, _built_in)
    try:
        check_cluster(config.cluster)
    except ClusterError as error:
        raise UsageError(str(error)) from None
    if name and config.action != "solve":
        config.output = str(Path(config.output or Path("results", "multirun", config.name), name))
    elif name and config.output:
        raise UsageError(f"with -m, every solve would write to {config.output}. Leave out one.")
    return config, library


def _built_in(axis: str) -> list[str]:
    from pipeline._grid.catalogue import built_in_names

    return built_in_names(axis)


def _act(config: Config, library: Library, arguments: Sequence[str]) -> int:
    if config.action == "solve":
        from pipeline._actions.solve import solve_one

        return solve_one(config, library)
    output = config.folder()
    if config.action == "merge":
        from pipeline._actions.merge import merge_stores

        return merge_stores(config, output, arguments)
    if config.action in ("status", "report"):
        from pipeline._actions import stored

        if config.action == "status":
            return stored.status(config, output)
        return stored.report(config, output, stored.filters(config, arguments, library), arguments)
    if config.action == "verify":
        from pipeline._actions.verify import verify

        return verify(config, output)
    if config.action == "reproduce":
        from pipeline._actions.reproduce import reproduce

        return reproduce(config, output)
    from pipeline._actions import sweep

    if config.action == "fetch":
        return sweep.fetch(config, library)
    if config.action == "plan":
        return sweep.show_plan(config, library, output)
    return sweep.run(config, library, output).exit_status


def _help(library: Library) -> str:
    sweeps = {}
    for name, path in library.names("sweep").items():
        if not name.startswith("_"):
            first = path.read_text("utf-8-sig", errors="replace").partition("\n")[0]
            sweeps[name] = first[1:].strip() if first[:1] == "#" and "@package" not in first else ""

    def table(rows: dict[str, str]) -> str:
        return "\n".join(f"  {name:<13} {text}".rstrip() for name, text in rows.items())

    return _HELP.format(sweeps=table(sweeps), actions=table(ACTIONS))
