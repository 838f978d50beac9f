"""Raw pointers, for compiled code alone."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from sepleq_actors.base.arrays import Floats

T = TypeVar("T")
CELLS = types.CPointer(types.float64)
Typed = tuple[Signature, Callable[..., ir.Value]]
"""What an intrinsic gives Numba: its signature, and the function that generates its code."""


class Pointer(Protocol[T]):
    """What compiled code can do with one. No index is checked."""

    def __getitem__(self, index: int, /) -> T: ...

    def __setitem__(self, index: int, value: T, /) -> None: ...


@intrinsic
def shifted(_: object, pointer: types.Type, cells: types.Type) -> Typed:
    """A pointer so many cells on. Unlike a slice, it has no bounds to clamp or count to keep."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return pointer(pointer, types.intp), generate


@intrinsic
def pointer_to(_: object, array: types.Type) -> Typed | None:
    """Of a contiguous array. Unlike the array, it spends no time on negative indices."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return context.make_array(signature.args[0])(context, builder, arguments[0]).data

    return (types.CPointer(array.dtype)(array), generate) if array.layout == "C" else None


@intrinsic
def prefetch(_: object, pointer: types.Type) -> Typed:
    """Start bringing a cell into the cache. It is only a hint, and can't fault."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        whole = ir.IntType(32)
        address = builder.bitcast(arguments[0], ir.IntType(8).as_pointer())
        for_writing, keep_close, data = map(whole, (1, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[whole] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, for_writing, keep_close, data])

    return types.void(pointer), generate


@intrinsic
def call(
    _: object, address: types.Type, operation: types.Type, graph: types.Type, cells: types.Type
) -> Typed:
    """The compiled law at that address."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        kind = ir.FunctionType(ir.IntType(32), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.intc(types.intp, types.intc, types.intc, cells), generate


def vector(cells: Pointer[float], begin: int, size: int) -> Floats:
    array: Floats = numba.carray(shifted(cells, begin), size)
    return array


def matrix(cells: Pointer[float], begin: int, rows: int, columns: int) -> Floats:
    array: Floats = numba.carray(shifted(cells, begin), (rows, columns))
    return array
