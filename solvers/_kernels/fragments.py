"""A compiler for functions that only ever run inlined in a kernel.

Numba optimises every function together with all that it calls, and makes machine code for it. For
helpers nested eight deep that is the same work eight times, and half of a kernel's compile time.
"""

from typing import Any

from llvmlite import binding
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
    def __init__(self, typing: Any, target: Any, library: Any, *arguments: Any) -> None:
        super().__init__(typing, target, _Fragment(target.codegen(), "fragment"), *arguments)
