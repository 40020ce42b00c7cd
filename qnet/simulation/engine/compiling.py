"""How the engine's functions are compiled."""

from contextlib import suppress
from typing import Any

from numba import njit, types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# The engine allocates nothing, so numba's reference counting (_nrt) would only cost time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_rewrites": True}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


class _PartLibrary(JITCodeLibrary):
    """numba would optimise and assemble every function with all that it calls. Only the whole engine needs that."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        defined = [function for function in self._final_module.functions if not function.is_declaration]
        linkages = [function.linkage for function in defined]
        for function in defined:
            function.linkage = "available_externally"  # LLVM emits no machine code for these
        super()._finalize_final_module()
        for function, linkage in zip(defined, linkages, strict=True):
            function.linkage = linkage


class _PartCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class _QuickCache(FunctionCache):
    """numba imports all of its compiler before it reads its cache, though machine code needs none of it."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)


def called(function: Any, forceinline: bool = False) -> Any:
    """Compiled once. numba would otherwise compile it again for each width of integer, and for each constant."""
    dispatcher = njit(**_INNER, pipeline_class=_PartCompiler, forceinline=forceinline)(function)
    template = dispatcher.get_call_template

    def widened(arguments: Any, keywords: Any) -> Any:
        return template(
            tuple(types.int64 if kind in types.signed_domain else kind for kind in map(types.unliteral, arguments)),
            keywords,
        )

    dispatcher.get_call_template = widened
    return dispatcher


def inlined(function: Any) -> Any:
    """The same, and made part of its callers."""
    return called(function, forceinline=True)


def cached(function: Any) -> Any:
    """Compile once and keep on disk: beside the source, or else in the user's cache folder, or else not at all."""
    dispatcher = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # numba's word for having nowhere to write
        dispatcher._cache = _QuickCache(function)
    return dispatcher
