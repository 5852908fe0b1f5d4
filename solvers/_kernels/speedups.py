"""Two speed-ups of compilation that extend Numba's internals. Kernels work without them."""

import hashlib
from typing import Any

from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Fragment(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the code for callers to link, and give the JIT only the globals that Numba sets."""
        self._finalized = True
        names = [variable.name for variable in self._get_module_for_linking().global_variables]
        self._finalized = False
        stubs = (f'@"{name}" = common global i8* null' for name in names if "NumbaEnv" in name)
        self._final_module = binding.parse_assembly("\n".join(stubs))


class FragmentCompiler(Compiler):
    """A compiler for functions that only ever run inlined in a kernel.

    Numba optimises every function together with all that it calls, and makes machine code for it.
    For helpers nested eight deep that is the same work eight times, and half of the compile time.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *arguments: Any) -> None:
        super().__init__(typing, target, _Fragment(target.codegen(), "fragment"), *arguments)


class _VariantCache(FunctionCache):
    def variant(self, signature: Any, codegen: Any) -> str:
        return hashlib.sha256(f"{signature}{codegen.magic_tuple()}".encode()).hexdigest()[:20]

    def _select(self, signature: Any, codegen: Any) -> None:
        name = f"{self._impl.filename_base}.{self.variant(signature, codegen)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._select(sig, target_context.codegen())
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._select(sig, data.codegen)
        super().save_overload(sig, data)


def cache_by_variant(dispatcher: Any) -> Any:
    """Give each signature its own index, so that processes can compile several side by side.

    Returns a function from a signature to the text that its files have in their names.
    """
    cache = dispatcher._cache = _VariantCache(dispatcher.py_func)
    return lambda signature: cache.variant(signature, dispatcher.targetctx.codegen())
