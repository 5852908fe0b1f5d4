"""The versions of the packages that a sweep rests on, as a file for pip."""

import platform
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from pipeline._plugins.source import OURS
from pipeline._provenance import machine_and_software, provenance


def requirements(modules: Iterable[str], *, reads_files: bool) -> str:
    """Pin what sketchsolve needs, and the packages of these top-level modules with their needs."""
    pins = dict(_pins("sketchsolve", "formats" * reads_files) or _pins(*provenance()["packages"]))
    for module in set(modules) - {*OURS, *sys.stdlib_module_names, *pins}:
        for name in _providers().get(module, ()):
            pins |= _pins(name)
    pins.pop("sketchsolve", None)
    software = machine_and_software()[1].partition(", numpy")[0]
    head = f"# Python {platform.python_version()}, with {software}, installed from its clone.\n"
    return head + "".join(f"{line}\n" for _, line in sorted(pins.items()))


_providers = cache(metadata.packages_distributions)


@cache
def _pins(name: str, extra: str = "") -> dict[str, str]:
    """By name, a line for an installed package and for each that it needs, directly or not."""
    pins, pending, seen = {}, [(name, extra)], set()
    while pending:
        name, extra = pending.pop()
        if (key := (canonicalize_name(name), extra)) in seen:
            continue
        seen.add(key)
        with suppress(metadata.PackageNotFoundError):
            pins[str(key[0])], needs = _described(key[0])
            for need in needs:
                if need.marker is None or need.marker.evaluate({"extra": extra}):
                    pending += [(need.name, one) for one in need.extras or [""]]
    return pins


@cache
def _described(name: str) -> tuple[str, list[Requirement]]:
    found = metadata.distribution(name)
    line = f"{name}=={found.version.partition('+')[0]}"
    origin = found.read_text("direct_url.json") or ""
    # An index may have another's package of that name, and the address may hold a credential.
    if "vcs_info" in origin or "editable" in origin:
        line = f"# {line} was installed from a folder or a repository."
    needs = []
    for text in found.requires or ():
        with suppress(ValueError):
            needs.append(Requirement(text))
    return line, needs
