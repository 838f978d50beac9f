"""A law's named fields and its generator, in machine code.

A field is cut out only where a law names it, so that passing all of them around costs four words.
"""

from collections.abc import Sequence
from functools import cache

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.imputils import lower_setattr_generic
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

from sepleq_actors.agent.views import Cutter
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.fingerprint import fingerprint
from sepleq_actors.compiled.pointers import CELLS, Typed

_GENERATOR = numba.typeof(np.random.default_rng(0))
_BITS = numba.typeof(np.random.default_rng(0).bit_generator)


class CutType(types.Type):
    """Numba's type for the named fields that one `Cutter` gives."""

    def __init__(self, cutter: Cutter) -> None:
        self.cutter = cutter
        super().__init__(f"Fields({', '.join(cutter.names)}; {fingerprint(repr(cutter))})")

    def member(self, name: str) -> types.Type:
        cutter = self.cutter
        field = cutter.names.index(name)
        axes = cutter.axes[field] + cutter.by_link
        number = numba.from_dtype(np.dtype(cutter.dtype(field)))
        return types.Array(number, axes, "A" if cutter.by_link else "C") if axes else number


@register_model(CutType)
class _Model(models.StructModel):
    """Its four words: the cells, their rows and width, and the table of places."""

    def __init__(self, manager: DataModelManager, kind: CutType) -> None:
        members = [("data", CELLS), ("rows", types.intp), ("width", types.intp), ("table", CELLS)]
        super().__init__(manager, kind, members)


@infer_getattr
class _Members(AttributeTemplate):
    """Tells Numba the type of each field."""

    key = CutType

    def generic_resolve(self, kind: CutType, name: str) -> types.Type:
        return kind.member(name) if name in kind.cutter.names else None


def _locate(
    context: BaseContext, builder: ir.IRBuilder, kind: CutType, whole: ir.Value, name: str
) -> tuple[ir.Value, list[ir.Value]]:
    """The field's first cell, and its lengths."""
    cutter = kind.cutter
    k = kind.cutter.names.index(name)

    def entry(place: int) -> ir.Value:
        if cutter.fixed is not None:
            return cgutils.intp_t(cutter.fixed[place])
        cell = builder.gep(whole.table, [cgutils.intp_t(place)], inbounds=True)
        return builder.fptosi(builder.load(cell), cgutils.intp_t)

    begin, *shape = (entry(cutter.entry(k) + j) for j in range(1 + cutter.axes[k]))
    number = context.get_data_type(numba.from_dtype(np.dtype(cutter.dtype(k))))
    first = builder.gep(whole.data, [begin], inbounds=True)
    return builder.bitcast(first, number.as_pointer()), shape


@lower_getattr_generic(CutType)
def _read(
    context: BaseContext, builder: ir.IRBuilder, kind: CutType, value: ir.Value, name: str
) -> ir.Value:
    whole = context.make_helper(builder, kind, value)
    member = kind.member(name)
    data, shape = _locate(context, builder, kind, whole, name)
    if not isinstance(member, types.Array):
        return context.unpack_value(builder, member, data)
    cell = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(member.dtype)))
    strides = [cell] if shape else []
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(length, strides[0]))
    if kind.cutter.by_link:
        shape = [whole.rows, *shape]
        strides = [builder.mul(whole.width, cell), *strides]
    array = context.make_array(member)(context, builder)
    return populate_array(array, data, shape, strides, cell, meminfo=None)._getvalue()


def _assign(field: Floats, value: Floats | float) -> None:
    field[...] = value


@lower_setattr_generic(CutType)
def _write(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    arguments: Sequence[ir.Value],
    name: str,
) -> None:
    kind, given = signature.args
    fields, value = arguments
    if not isinstance(member := kind.member(name), types.Array):
        data, _ = _locate(context, builder, kind, context.make_helper(builder, kind, fields), name)
        context.pack_value(builder, member, context.cast(builder, value, given, member), data)
    else:
        field = _read(context, builder, kind, fields, name)
        context.compile_internal(builder, _assign, types.void(member, given), [field, value])


@cache
def cutting(cutter: Cutter) -> object:
    @intrinsic
    def cut(
        _: object,
        cells: types.Type,
        begin: types.Type,
        rows: types.Type,
        width: types.Type,
        table: types.Type,
    ) -> Typed:
        def generate(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            arguments: Sequence[ir.Value],
        ) -> ir.Value:
            whole = context.make_helper(builder, signature.return_type)
            first = arguments[0]
            whole.data, whole.table = (builder.gep(first, [arguments[k]]) for k in (1, 4))
            whole.rows, whole.width = arguments[2:4]
            return whole._getvalue()

        return CutType(cutter)(cells, *[types.intp] * 4), generate

    return cut


@intrinsic
def generator(_: object, cells: types.Type, begin: types.Type) -> Typed:
    """From the addresses that `lend_generator` wrote. It owns nothing."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        first = builder.gep(arguments[0], [arguments[1]])
        state, *draws = (
            builder.fptoui(builder.load(builder.gep(first, [cgutils.intp_t(k)])), cgutils.intp_t)
            for k in range(4)
        )
        bits = context.make_helper(builder, _BITS)
        bits.state_address = bits.state = state
        bits.fnptr_next_uint64, bits.fnptr_next_uint32, bits.fnptr_next_double = draws
        whole = context.make_helper(builder, _GENERATOR)
        whole.bit_generator = bits._getvalue()
        return whole._getvalue()

    return _GENERATOR(cells, types.intp), generate
