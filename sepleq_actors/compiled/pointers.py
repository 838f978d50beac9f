"""Raw pointers, for compiled code alone."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

CELLS = types.CPointer(types.float64)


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
        whole = ir.IntType(32)
        address = builder.bitcast(arguments[0], ir.IntType(8).as_pointer())
        for_writing, keep_close, data = map(whole, (1, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[whole] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, for_writing, keep_close, data])

    return types.void(pointer), generate


@intrinsic
def call(_: Any, address: Any, operation: Any, graph: Any, cells: Any) -> Any:
    """The compiled law at that address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.intc(types.intp, types.intc, types.intc, cells), generate


def vector(cells: Any, begin: int, size: int) -> Any:
    return numba.carray(shifted(cells, begin), size)


def matrix(cells: Any, begin: int, rows: int, columns: int) -> Any:
    return numba.carray(shifted(cells, begin), (rows, columns))
