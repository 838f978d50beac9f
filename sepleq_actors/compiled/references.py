"""An agent, passed by reference.

Numba passes a tuple member by member. For a law with dozens of fields, that makes hundreds of
arguments at each call, and compiling takes minutes. A reference also behaves as `me` does in plain
Python: its clocks are always current, it notes their use, and `me.x += …` works.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.imputils import lower_setattr_generic
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from sepleq_actors.agent import memory
from sepleq_actors.base.arrays import Floats
from sepleq_actors.compiled.pointers import CELLS, Typed

_CLOCKS = {
    "tick": memory.read_tick,
    "time": memory.read_time,
    "sensed_age": memory.read_sensed_age,
}
_BEFORE_READING = {"random": memory.note_draw, "age": memory.work_out_ages}


class AgentReference(types.Type):
    """The type of a pointer to an `Agent`."""

    def __init__(self, target: types.NamedTuple) -> None:
        self.target = target
        super().__init__(f"AgentReference({target})")

    def member(self, name: str) -> types.Type:
        return self.target[self.target.fields.index(name)]


@register_model(AgentReference)
class _PointerModel(models.PrimitiveModel):
    """In machine code, a reference is one pointer."""

    def __init__(self, manager: DataModelManager, kind: AgentReference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _AgentMembers(AttributeTemplate):
    """Tells Numba the type of each member."""

    key = AgentReference

    def generic_resolve(self, kind: AgentReference, name: str) -> types.Type:
        return kind.member(name) if name in kind.target.fields else None


def _load(builder: ir.IRBuilder, kind: AgentReference, pointer: ir.Value, name: str) -> ir.Value:
    # An agent's arrays own no memory, so there are no references to count.
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))


def _cells(
    context: BaseContext, builder: ir.IRBuilder, kind: AgentReference, pointer: ir.Value
) -> ir.Value:
    """The agent's first cell, which lies at a fixed distance before its x."""
    x = context.make_array(kind.member("x"))(context, builder, _load(builder, kind, pointer, "x"))
    return builder.gep(x.data, [cgutils.intp_t(-memory.X)])


@lower_getattr_generic(AgentReference)
def _read_member(
    context: BaseContext, builder: ir.IRBuilder, kind: AgentReference, pointer: ir.Value, name: str
) -> ir.Value:
    if name in _CLOCKS:
        cells = _cells(context, builder, kind, pointer)
        return context.compile_internal(builder, _CLOCKS[name], kind.member(name)(CELLS), [cells])
    if name in _BEFORE_READING:
        cells = _cells(context, builder, kind, pointer)
        context.compile_internal(builder, _BEFORE_READING[name], types.void(CELLS), [cells])
    return _load(builder, kind, pointer, name)


def _require_same(array: Floats, value: Floats) -> None:
    if array.ctypes.data != value.ctypes.data:
        raise AttributeError("an agent's array can't be replaced; write me.x[:] = …")


@lower_setattr_generic(AgentReference)
def _write_member(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    arguments: Sequence[ir.Value],
    name: str,
) -> None:
    kind, given = signature.args
    pointer, value = arguments
    array = _load(builder, kind, pointer, name)
    assigning = types.void(kind.member(name), given)
    context.compile_internal(builder, _require_same, assigning, [array, value])


@intrinsic
def by_reference(_: object, value: types.Type) -> Typed:
    """Valid until the function that calls this returns."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return cgutils.alloca_once_value(builder, arguments[0])

    return AgentReference(value)(value), generate
