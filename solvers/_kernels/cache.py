"""Numba's disk cache, made safe for kernels that span files and for many processes at once."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

if sys.platform != "win32":
    import fcntl

# Numba notices edits to a kernel's own file only, but kernels inline code from the others.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


class _VariantCache(FunctionCache):
    """Each variant has its own files. In one index, two writers can claim the same data file."""

    def _select(self, signature: Any, codegen: Any) -> str:
        key = f"{_SOURCES}{signature}{codegen.magic_tuple()}".encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:20]}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _SOURCES)
        return name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._select(sig, target_context.codegen())
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._select(sig, data.codegen)
        with suppress(OSError):  # A full disk costs the next process a compilation, no more.
            super().save_overload(sig, data)

    @contextmanager
    def turn(self, signature: Any, codegen: Any) -> Iterator[None]:
        """Wait while another process compiles this variant, so as to load its result."""
        with global_compiler_lock, ExitStack() as held:
            if sys.platform != "win32":
                with suppress(OSError):  # Without file locks, each process compiles for itself.
                    path = Path(self.cache_path, f"{self._select(signature, codegen)}.lock")
                    fcntl.flock(held.enter_context(path.open("a")), fcntl.LOCK_EX)
            yield


def cache_on_disk(dispatcher: Any) -> None:
    try:
        cache = dispatcher._cache = _VariantCache(dispatcher.py_func)
    except RuntimeError:
        return  # No folder is writable, not even the user's cache.
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with cache.turn(signature, dispatcher.targetctx.codegen()):
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
