"""Named tuples, passed by reference.

Numba passes a tuple member by member. For a law with dozens of fields, that makes hundreds of
arguments at each call, and compiling takes minutes.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    def member(self, name: str) -> Any:
        found = self.target[self.target.fields.index(name)]
        return Reference(found) if isinstance(found, types.BaseNamedTuple) else found


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.member(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _read_member(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    # An agent's arrays own no memory, so there are no references to count.
    member = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    return member if isinstance(kind.member(name), Reference) else builder.load(member)


@intrinsic
def by_reference(_: Any, value: Any) -> Any:
    """Valid until the function that calls this returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(value)(value), generate
