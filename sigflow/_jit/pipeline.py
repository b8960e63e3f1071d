"""Numba's compiler, less the work that most kernels do not need.

A kernel that only *borrows* arrays, and neither makes nor returns one, needs no reference counts.
Numba's first two rounds of optimisation are there to prune those, so it needs only the third.
Where it is only a *callee*, linked into other kernels, it needs no machine code of its own.
"""

from types import CodeType
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import register_pass

from sigflow._jit.lowering import QuickLower, QuickTyping

_VIEWS = {"getitem", "static_getitem", "getiter", "iternext", "exhaust_iter"}
_STORES = (ir.SetItem, ir.StaticSetItem)
_SPEECH = (ir.DynamicRaise, ir.DynamicTryRaise, ir.Print)


class CompiledCall(types.Callable):
    """The type of a call that goes straight to a kernel's code."""


class _LeanLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=3)
        # Unrolling multiplies the code, and slows the short loops over a sparse matrix's rows.
        options.loop_vectorization, options.loop_unrolling = True, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _CalleeLibrary(_LeanLibrary):
    def _optimize_final_module(self) -> None:
        """It is optimised where it is linked."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _only_borrows(state: Any) -> bool:
    """Whether counted objects are only indexed, sliced, measured and handed to other kernels."""
    models = state.targetctx.data_model_manager

    def is_counted(*kinds: Any) -> bool:
        return any(isinstance(k, types.Array) or models[k].contains_nrt_meminfo() for k in kinds)

    def borrows(node: Any, signature: Any) -> bool:
        receiver = () if signature.recvr is None else (signature.recvr,)
        if not is_counted(signature.return_type, *signature.args, *receiver):
            return True
        if isinstance(node, _STORES) or getattr(node, "op", None) in _VIEWS:
            is_plain = isinstance(
                signature.args[0], types.Array | types.BaseTuple | types.IteratorType
            )
            return is_plain and not is_counted(*signature.args[1:])
        if getattr(node, "op", None) != "call" or is_counted(signature.return_type):
            return False
        callee = state.typemap[node.func.name]
        key = getattr(callee, "typing_key", None)
        is_direct = isinstance(callee, types.Dispatcher | CompiledCall)
        return is_direct or key is len or _is_intrinsic(callee)

    def is_made(kind: Any) -> bool:
        is_view = isinstance(kind, types.Array | types.ArrayIterator | types.BaseTuple | types.Pair)
        return not is_view and is_counted(kind)

    return not (
        is_counted(state.return_type)
        or any(map(is_made, set(state.typemap.values())))
        or any(map(_makes_objects, state.func_ir.blocks.values()))
    ) and all(borrows(*each) for each in state.calltypes.items() if each[1] is not None)


def _is_intrinsic(callee: Any) -> bool:
    templates = getattr(callee, "templates", ())
    homes = [getattr(each, "_definition_func", None) for each in templates]
    return bool(homes) and all(each and each.__module__.startswith(__package__) for each in homes)


def _makes_objects(block: Any) -> bool:
    return any(isinstance(each, _SPEECH) for each in block.body)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Preparation(typed_passes.NopythonRewrites):
    """Chooses how to lower. Numba's rewrites are for operations on whole arrays."""

    _name = "sigflow_preparation"

    def run_pass(self, state: Any) -> Any:
        if not _only_borrows(state):
            return super().run_pass(state)
        context, kind = state.targetctx.subtarget(enable_nrt=False), _LeanLibrary
        if state.flags.no_cpython_wrapper:  # a callee's entry point serves only as a key
            context, kind = context.subtarget(get_executable=lambda *_: object()), _CalleeLibrary
        state.targetctx = context
        state.library = kind(context.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return False


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "sigflow_lowering"
    lowering_class = QuickLower


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = QuickTyping(self.state.typingctx)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        ours = {typed_passes.NopythonRewrites: _Preparation, typed_passes.NativeLowering: _Lowering}
        has_closures = any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts)
        manager.passes = [
            (ours.get(kind, kind), description)
            for kind, description in manager.passes
            if has_closures or kind is not untyped_passes.InlineClosureLikes
        ]
        manager.finalize()
        return [manager]
