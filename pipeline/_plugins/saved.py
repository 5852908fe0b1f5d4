"""The source that stands for a user's function in a results folder, and across machines."""

import hashlib
import re
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pipeline._config.library import Library
from pipeline._errors import UsageError
from pipeline._plugins.definition import Unsavable
from pipeline._plugins.plugin import Plugin
from pipeline._plugins.source import ModuleSource, find_source, is_own
from pipeline._plugins.transcript import transcribe


@dataclass(frozen=True)
class SavedCode:
    """A `_target_` and the source in which it lies, or else the reason why there is none."""

    target: str
    source: ModuleSource = field(default_factory=ModuleSource)
    origin: str | None = None
    """A hash of the code that depends on neither its folder nor its line ends, if there is one."""
    fault: str = ""


def saved_code(key: str, plugin: Plugin, library: Library, largest_bytes: int) -> SavedCode:
    """The code of the entry `key`, such as "solvers.mine". Call it before the function has run."""
    if isinstance(plugin.source, ModuleSource):
        return _in_module(plugin.target, plugin.source)
    thing = plugin.source.load(plugin.target)
    try:
        text, name = transcribe(thing, largest_bytes)
    except Unsavable as reason:
        origin = None
        with suppress(UsageError):  # Its module may have changed in memory, and is no origin.
            origin = plugin.source.digest if callable(thing) else None
        if target := _import_path(thing):
            with suppress(UsageError):
                return SavedCode(target, find_source(target, library.import_roots), origin)
        return SavedCode(plugin.target, origin=origin, fault=str(reason))
    plain = re.sub(r"\W", "_", key, flags=re.ASCII)
    module = plain if plain == key.replace(".", "_", 1) else f"{plain}_{_hash(key)[:6]}"
    target = f"passed_{module}.{name}"
    return _in_module(target, find_source(target, library.import_roots, text))


def likeness_of(plugin: Plugin, code: SavedCode) -> dict[str, dict[str, Any]]:
    """The store's record that this code is the same under each name that a version may give it."""
    if not (code.origin and code.source.files):
        return {}
    sources = [plugin.source]
    if isinstance(plugin.source, ModuleSource):  # An earlier release may have seen either.
        sources += map(plugin.source.with_line_ends, (b"\n", b"\r\n"))
    return {f"{plugin.target} {source.digest}": {"origins": [code.origin]} for source in sources}


def _in_module(target: str, source: ModuleSource) -> SavedCode:
    return SavedCode(target, source, _hash((target, source.named_files)))


def _import_path(thing: Any) -> str | None:
    module, name = getattr(thing, "__module__", ""), getattr(thing, "__name__", "")
    is_there = module != "__main__" and getattr(sys.modules.get(module), name, None) is thing
    return f"{module}.{name}" if is_there and is_own(sys.modules[module]) else None


def _hash(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
