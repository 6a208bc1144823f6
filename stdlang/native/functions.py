"""Compile Python functions with numba as far as LLVM's IR, and no further.

`numba.njit` optimises every helper and makes machine code for it, and again inside each of its callers.
Only the entry point's code is ever run, so the loader optimises once, at the end. That is several times faster.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from llvmlite.binding import ModuleRef
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import compiler
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from stdlang.native.loader import ENTRY

Intrinsic: TypeAlias = Any
"""A function that only compiled code can call. Annotate the name that it is given with its signature."""
Definition: TypeAlias = tuple[Signature, Callable[..., Value]]
"""What defines one, for given types of arguments: the signature, and the function that emits the instructions."""
_Function = TypeVar("_Function", bound=Callable[..., object])


class _Unfinished(JITCodeLibrary):
    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@global_compiler_lock
def translate(function: Callable[..., object], arguments: Sequence[Type], inline: bool) -> compiler.CompileResult:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.forceinline, flags.error_model = inline, "numpy"
    flags.fastmath = FastMathOptions({"contract"})  # only fused multiply-add, so NaN and infinity stay detectable
    target = cpu_target.target_context
    library = _Unfinished(target.codegen(), function.__qualname__)
    return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)


def by_types(choose: Callable[..., Callable[..., object]], inline: bool = True) -> Intrinsic:
    """A function for compiled code to call, whose source `choose` picks from the types of the arguments."""
    done: dict[tuple[Type, ...], compiler.CompileResult] = {}

    @intrinsic
    def function(typing: Context, *given: Type) -> Definition:
        kinds = tuple(map(types.unliteral, given))
        if kinds not in done:
            done[kinds] = translate(choose(*kinds), kinds, inline)
        result = done[kinds]

        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            context.add_linking_libs([result.library])
            values = [builder.extract_value(args[0], k) for k in range(len(kinds))]
            return context.call_internal(builder, result.fndesc, result.signature, values)

        return result.signature.return_type(types.StarArgTuple.from_types(kinds)), emit

    return function


def native(function: _Function) -> _Function:
    """Compile a function that only other compiled code calls."""
    return by_types(lambda *kinds: function, inline=False)


def inlined(function: _Function) -> _Function:
    """The same, for a function that is short or passes lanes, which a call would spill to memory."""
    return by_types(lambda *kinds: function)


@global_compiler_lock
def c_function(function: Callable[..., None], *arguments: Type) -> str:
    """The IR of a C function named ENTRY that returns nothing. Its pointers must not overlap."""
    result, target = translate(function, arguments, True), cpu_target.target_context
    module = target.create_module("entry")
    prototype = ir.FunctionType(ir.VoidType(), [target.get_value_type(kind) for kind in arguments])
    entry = ir.Function(module, prototype, ENTRY)
    for argument, kind in zip(entry.args, arguments, strict=True):
        if isinstance(kind, types.CPointer):
            argument.add_attribute("noalias")
    builder = ir.IRBuilder(entry.append_basic_block())
    inner = target.declare_function(module, result.fndesc)
    target.call_conv.call_function(builder, inner, result.signature.return_type, arguments, entry.args)
    builder.ret_void()
    result.library.add_ir_module(module)
    result.library.finalize()
    return result.library.get_llvm_str()
