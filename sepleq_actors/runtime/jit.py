"""All that knows about Numba: plain functions go in, and cached machine code comes out."""

import hashlib
import threading
import types as python_types
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from sepleq_actors.runtime import memory
from sepleq_actors.runtime.inlining import OptimiseAfterInlining

_PACKAGE = Path(__file__).parent.parent
_COMPILED_SOURCES = (
    "algorithms/*.py",
    "schedule/fates.py",
    "runtime/jit.py",
    "runtime/inlining.py",
    "runtime/memory.py",
    "runtime/kernel.py",
    "runtime/gauges.py",
    "runtime/compiled/*.py",
)
_INLINED = {"forceinline": True, "pipeline_class": OptimiseAfterInlining}
CELLS = types.CPointer(types.float64)

lock = threading.RLock()
_registered: set[Callable[..., Any]] = {memory.vector, memory.matrix}


@intrinsic
def shifted(_: Any, pointer: Any, cells: Any) -> Any:
    """A pointer so many cells on. Unlike a slice, it has no bounds to clamp or count to keep."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return pointer(pointer, types.intp), generate


@intrinsic
def pointer_to(_: Any, array: Any) -> Any:
    """Of a contiguous array. Unlike the array, it spends no time on negative indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, arguments[0]).data

    return (types.CPointer(array.dtype)(array), generate) if array.layout == "C" else None


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    """Start bringing a cell into the cache. It is only a hint, and can't fault."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(arguments[0], cgutils.voidptr_t)
        for_writing, keep_close, data = map(cgutils.int32_t, (1, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, for_writing, keep_close, data])

    return types.void(pointer), generate


@overload(memory.vector, jit_options={"forceinline": True})
def _vector(cells, begin, size):  # type: ignore[no-untyped-def]
    return lambda cells, begin, size: numba.carray(shifted(cells, begin), size)


@overload(memory.matrix, jit_options={"forceinline": True})
def _matrix(cells, begin, rows, columns):  # type: ignore[no-untyped-def]
    return lambda cells, begin, rows, columns: numba.carray(shifted(cells, begin), (rows, columns))


def is_ours(function: Callable[..., Any]) -> bool:
    return (getattr(function, "__module__", None) or "").startswith("sepleq_actors.")


def _names(code: python_types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, python_types.CodeType):
            yield from _names(constant)


def _callees(function: Any) -> Iterator[Any]:
    names = list(_names(function.__code__))
    for value in [function.__globals__.get(name) for name in names]:
        if isinstance(value, python_types.ModuleType):
            yield from (vars(value).get(name) for name in names)
        yield value
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _register_callees(function: Any) -> None:
    """Let compiled code call the plain functions that `function` does, without decorators."""
    for callee in _callees(function):
        if not isinstance(callee, python_types.FunctionType) or callee in _registered:
            continue
        if (callee.__module__ or "").partition(".")[0] in ("numpy", "numba", "scipy"):
            continue
        _registered.add(callee)
        # Our own indexing is tested; a slip in a user's must not write over other memory.
        options = _INLINED if is_ours(callee) else {"boundscheck": True}
        register_jitable(error_model="numpy", **options)(callee)
        _register_callees(callee)


@cache
def _sources_digest() -> str:
    files = sorted(file for pattern in _COMPILED_SOURCES for file in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def compiled(function: Any, cache_name: str | None, c_signature: Any = None) -> Any:
    """`function` as a Numba function, or with a signature as a C callback.

    With a `cache_name` it is kept on disk. Numba notices changes only to the function's own
    file, so the name gets a digest of all that may be compiled into it.
    """
    with lock:
        _register_callees(function)
        named = python_types.FunctionType(
            function.__code__, function.__globals__, function.__name__, None, function.__closure__
        )
        if cache_name:
            named.__qualname__ = f"{cache_name}_{_sources_digest()}"

        def build(cached: bool) -> Any:
            if c_signature is None:
                # These never allocate, and counting references to their arrays halves their speed.
                return numba.njit(named, cache=cached, nogil=True, error_model="numpy", _nrt=False)
            return numba.cfunc(c_signature, cache=cached, error_model="numpy")(named)

        try:
            return build(bool(cache_name))
        except RuntimeError as error:
            if "cannot cache" not in str(error):  # No folder is writable.
                raise
            return build(False)
