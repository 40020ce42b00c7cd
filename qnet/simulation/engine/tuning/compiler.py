"""Compile the engine as a whole, which halves the time to compile it."""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):
    """A library that is neither optimised nor assembled. numba would do both to each function and its callees."""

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
    """A compiler that puts its function in a `_PartLibrary`."""

    def define_pipelines(self) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def compile_part(function: Callable, **options: Any) -> Any:
    """Compile a part of the engine once. numba would compile it again for each width of integer and each constant."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    dispatcher = njit(pipeline_class=_PartCompiler, **options)(function)
    template = dispatcher.get_call_template

    def widened(arguments: Any, keywords: Any) -> Any:
        kinds = map(types.unliteral, arguments)
        return template(tuple(types.int64 if kind in types.signed_domain else kind for kind in kinds), keywords)

    dispatcher.get_call_template = widened
    return dispatcher
