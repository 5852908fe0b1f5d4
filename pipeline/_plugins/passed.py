"""A function passed directly from Python: hashed for its runs' identity, and sent to workers."""

import hashlib
import io
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from pipeline._errors import UsageError, first_line
from pipeline._plugins.source import is_own

_CODE_PARTS = (
    "code",
    "consts",
    "names",
    "varnames",
    "freevars",
    "cellvars",
    "exceptiontable",
    "argcount",
    "posonlyargcount",
    "kwonlyargcount",
    "flags",
)


class Passed:
    """An object passed from Python, with the same interface as `ModuleSource`."""

    def __init__(self, thing: Any, key: str) -> None:
        self._thing, self._key = thing, key
        self.token = uuid.uuid4().hex

    def activate(self) -> None:
        """Do nothing, as a passed object has no files for imports to find."""

    def load(self, target: str) -> Any:
        if isinstance(self._thing, bytes):
            self._thing = pickle.loads(self._thing)
        return self._thing

    @cached_property
    def digest(self) -> str:
        """A hash of the object's code, and of the values and user's functions that it refers to."""
        return hashlib.sha256(self._pickled(_PlacelessPickler)).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_thing": self._pickled(cloudpickle.Pickler)}

    def _pickled(self, pickler: type[pickle.Pickler]) -> bytes:
        file = io.BytesIO()
        try:
            with _own_modules_by_value():
                pickler(file).dump(self._thing)
        except Exception as error:
            raise UsageError(
                f"{self._key} refers to something that cannot be sent to a worker "
                f"({first_line(error)}). Put it in a module, and name it as 'module.function'."
            ) from error
        return file.getvalue()


class _PlacelessPickler(cloudpickle.Pickler):
    """A pickler that omits file names and line numbers, which change as a notebook cell reruns."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return list, ([getattr(thing, f"co_{name}", None) for name in _CODE_PARTS],)
        if not isinstance(thing, type) and isinstance(getattr(thing, "py_func", 0), FunctionType):
            return list, ([thing.py_func, repr(getattr(thing, "targetoptions", None))],)
        return super().reducer_override(thing)


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Pickle the user's modules by value. If they went by name, an edit would go unseen."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if is_own(module) and name == module.__name__ and name not in registered
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
