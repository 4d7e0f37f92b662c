"""numba's compiler, less the work that plain loops over arrays do not need. It takes about half the time.

numba optimises every function and turns it into machine code, and then again inside each of its callers. Here that
happens once, for the kernel that Python calls. What makes arrays, or fails on this way, is compiled as usual.
"""

import copy
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel import default_manager, models

from pp_reconfig.kernels.lowering import PlainLower

# They serve closures, `with`, unrolled tuples and array expressions.
_IDLE_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "NopythonRewrites",
}
# These reach Python through a function's own machine code.
_NEED_OWN_CODE = {"print", "objmode"}


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class InnerLibrary(_Library):
    """Holds an inner function as it was lowered, for its callers to link."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class KernelLibrary(_Library):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions if module.name == "wrapper" else ():
            if not function.is_declaration:  # it only unpacks Python's arguments, but it is long
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that no copy is kept of what is inlined
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


@register_pass(mutates_CFG=True, analysis_only=False)
class _PlainLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "pp_reconfig_lowering"
    lowering_class = PlainLower


_SIGNATURES: dict[Any, Any] = {}


def _remembering(context: Any) -> Any:
    """numba tries dozens of templates for each `+` or `[]`, even where it has met the same types before."""

    def signature(function: Any, given: Any, keywords: Any) -> Any:
        module = getattr(getattr(function, "typing_key", function), "__module__", None)
        if keywords or module not in ("builtins", "_operator"):
            return context.resolve_function_type(function, given, keywords)
        if _SIGNATURES.get(key := (function, *given)) is None:
            _SIGNATURES[key] = context.resolve_function_type(function, given, keywords)
        return _SIGNATURES[key]

    own = copy.copy(context)
    own.resolve_function_type = signature
    return own


class _ShortWay(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        state, (pipeline,) = self.state, super().define_pipelines()
        state.typingctx = _remembering(state.typingctx)
        kind = InnerLibrary if state.flags.no_cpython_wrapper else KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline.passes = [
            (_PlainLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class Compiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self._given = given

    def compile_extra(self, function: Any) -> Any:
        # A kernel that makes arrays counts references. Without numba's own pruning of that, it runs far slower.
        if not self.state.flags.nrt and _NEED_OWN_CODE.isdisjoint(function.__code__.co_names):
            with suppress(Exception):  # a fault of the function itself comes again below
                return _ShortWay(*self._given).compile_extra(function)
        return super().compile_extra(function)


class _WholeTuple(models.TupleModel):  # type: ignore[misc]
    """Passed as one argument. numba would take it apart at each call, into some seven values for each array."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def _tuple_model(manager: Any, kind: Any) -> Any:
    """Other packages' tuples stay as they are: their cached functions expect that."""
    is_ours = kind.instance_class.__module__.partition(".")[0] in ("pp_reconfig", "pp_reconfig_plugins")
    return (_WholeTuple if is_ours else models.TupleModel)(manager, kind)


default_manager.register(types.containers.NamedTuple, _tuple_model)
