"""Compile a generated kernel, for one point or for several at once."""

from __future__ import annotations

import ast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from stdlang.base import cache, files
from stdlang.native.arithmetic import Arithmetic, in_lanes
from stdlang.native.loader import ENTRY
from stdlang.native.lowering import Lowering, Scope
from stdlang.native.records import NODES, WIDTHS
from stdlang.native.tiles import DOUBLE, Pointer, Tile, kind_of

_WIDTHS = {"single": 1, "nodes": NODES, **WIDTHS}


@global_compiler_lock
def compiled(source: str, form: str) -> str:
    """The IR of the source's `kernel`. `form` is single, one of `WIDTHS`, or nodes, which share their constants."""
    functions = {node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)}
    helpers = {name: node for name, node in functions.items() if _is_marked(node, "helper")}
    parts = [node for node in functions.values() if _is_marked(node, "part")]
    module, width = cpu_target.target_context.create_module("kernel"), _WIDTHS[form]
    linked: set[str] = set()

    def define(name: str, node: ast.FunctionDef) -> ir.Function:
        builder = _begun(module, name, width)
        arguments = _arguments(builder, width, width if form in WIDTHS else 1)
        Lowering(Arithmetic(builder, width, linked), helpers, width).block(node.body, arguments)
        builder.ret_void()
        return builder.function

    if parts:
        entry = _begun(module, ENTRY, width)
        for part in parts:
            function = define(part.name, part)
            function.attributes.add("noinline")  # LLVM's time for one function grows faster than its length
            entry.call(function, entry.function.args)
        entry.ret_void()
    else:
        define(ENTRY, functions["kernel"])
    return _with_maths(str(module), sorted(linked), width)


def _is_marked(function: ast.FunctionDef, decorator: str) -> bool:
    return any(isinstance(node, ast.Name) and node.id == decorator for node in function.decorator_list)


def _begun(module: ir.Module, name: str, width: int) -> ir.IRBuilder:
    """A C function of (t, y, p, w, out), whose pointers must not overlap. Lanes of t are passed by reference."""
    pointer = DOUBLE.as_pointer()
    kinds = [pointer if width > 1 else DOUBLE, *[pointer] * 4]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
    for argument in function.args:
        if argument.type != DOUBLE:
            argument.add_attribute("noalias")
    return ir.IRBuilder(function.append_basic_block())


def _arguments(builder: ir.IRBuilder, width: int, constants_width: int) -> Scope:
    t, y, p, w, out = builder.function.args
    if width > 1:
        t = builder.load(builder.bitcast(t, kind_of(DOUBLE, (width,)).as_pointer()), align=8)
    scope: Scope = {"t": Tile(t, (width,) if width > 1 else ()), "p": Pointer(p, constants_width)}
    return scope | {"y": Pointer(y, width), "w": Pointer(w, width), "out": Pointer(out, width)}


def _with_maths(text: str, names: list[str], width: int) -> str:
    if not names:
        return text
    module = llvm.parse_assembly(text)
    for name in names:
        library = llvm.parse_assembly(_maths(name, width))
        for function in library.functions:
            if function.name == ENTRY:
                function.name = in_lanes(name)
                function.add_function_attribute("alwaysinline")
            elif not function.is_declaration:
                function.linkage = "internal"  # two of the libraries may hold the same helper
        module.link_in(library)
    return str(module)


def _maths(name: str, width: int) -> str:
    """The IR of a function of `maths.py`, which numba compiles once for all models."""
    version = cache.fingerprint(files.PACKAGE / "native"), numba.__version__, llvm.get_process_triple()
    key = cache.digest(in_lanes(name), str(width), *version)
    text: str | None = cache.fetch(key)
    if text is None:
        from stdlang.native import maths

        cache.store(key, text := maths.by_reference(name, width))
    return text
