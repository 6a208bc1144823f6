"""Load machine code from the cache, compiling it with numba on a miss.

Kernels and solvers are C functions that allocate nothing and never call Python, so their object code
stands alone. Loading it takes llvmlite only: a warm run does not even import numba.
"""

from __future__ import annotations

import ctypes
import functools
import logging
import os
import threading
from collections.abc import Callable
from typing import cast

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from stdlang.base import cache, files
from stdlang.base.arrays import Floats, Ints
from stdlang.native.records import Record
from stdlang.native.values import Doubles

_log = logging.getLogger("stdlang")
_lock = threading.RLock()
_loaded: dict[str, tuple[int, llvm.ExecutionEngine]] = {}  # the engine owns the code, so it is kept beside the address
ENTRY = "stdlang_entry"
_DOUBLE, _INTEGER = np.dtype(np.float64), np.dtype(np.int64)
_ALIGNMENT = 256  # bytes; the size of the widest vector, which holds `LANES` doubles


@functools.cache
def _host() -> tuple[str, str]:
    """The processor to compile for, and its features. numba's environment variables choose others."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if name or features is not None:  # a named processor has its own features, not this one's
        return name or llvm.get_host_cpu_name(), features or ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every platform
        return llvm.get_host_cpu_name(), ""


def register_width() -> int:
    """The doubles in one of the processor's widest registers, taken to be no fewer than 4."""
    return 8 if "+avx512f" in _host()[1] else 4


def _machine() -> llvm.TargetMachine:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(cpu, features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True)


def address(identity: str, build: Callable[[], str], notice: str = "") -> int:
    """The address of the C function whose IR `build` returns; `identity` must determine its code."""
    with _lock:
        if identity not in _loaded:
            key = cache.digest(identity, cache.fingerprint(files.PACKAGE / "native"), llvmlite.__version__, *_host())
            entry = cache.fetch(key)
            if entry is None:
                if notice:
                    _log.info(notice)
                with cache.building():
                    entry = _object_code(build())
                cache.store(key, entry)
            _loaded[identity] = _link(*entry)
        return _loaded[identity][0]


def _optimised(text: str) -> llvm.ModuleRef:
    module = llvm.parse_assembly(text)
    for value in (*module.functions, *module.global_variables):
        if value.name != ENTRY and not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"  # lets LLVM drop numba's unreachable paths for raising exceptions
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_unrolling = True, False, True
    builder = llvm.create_pass_builder(_machine(), tuning)
    builder.getModulePassManager().run(module, builder)
    return module


def assembly(text: str) -> str:
    return str(_machine().emit_assembly(_optimised(text)))


def _object_code(text: str) -> tuple[bytes, list[str]]:
    """The function's object code, and the outside symbols that it needs."""
    module = _optimised(text)
    outside = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    return _machine().emit_object(module), [name for name in outside if not name.startswith("llvm.")]


def _link(code: bytes, needs: list[str]) -> tuple[int, llvm.ExecutionEngine]:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    if not all(llvm.address_of_symbol(name) for name in (*needs, "exp", "pow")):
        # Where the process does not export the C maths library, numba's first compilation registers it.
        import numba

        numba.njit("float64(float64)")(lambda x: x)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(ENTRY), engine


def _data(array: Floats | Ints, dtype: np.dtype[np.float64 | np.int64] = _DOUBLE) -> int:
    """The address of an array's data; four times as quick as `array.ctypes.data`.

    Native code would read any other type as `dtype`, and overrun it. ctypes refuses an array that is not contiguous.
    """
    if array.dtype != dtype:
        raise TypeError(f"native code takes an array of {dtype}, not of {array.dtype}")
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0  # type: ignore[arg-type]


pointer = cast("Callable[[Floats], Doubles]", _data)
"""An argument for a kernel. The caller keeps the array alive."""


def attach(record: Record, **arrays: Floats | Ints) -> None:
    """Point a record's fields at arrays of the kinds that they declare. The record keeps the arrays alive."""
    for field, array in arrays.items():
        setattr(record, field, _data(array, _INTEGER if record.KINDS[field] == "Integers" else _DOUBLE))
        record.arrays[field] = array


def aligned(size: int) -> Floats:
    """Zeros that start on a boundary that suits any vector."""
    spare = np.zeros(size + _ALIGNMENT // 8)
    start = -_data(spare) % _ALIGNMENT // 8
    return spare[start : start + size]
