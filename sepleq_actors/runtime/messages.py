"""What agents say. A law's fields make its message type, which actors, watchers and wires share."""

from collections.abc import Callable
from functools import cache
from itertools import accumulate, pairwise
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import Field, PlainSerializer, StrictBytes, TypeAdapter, computed_field
from pydantic.dataclasses import dataclass

from sepleq_actors.algorithms.law import Law
from sepleq_actors.base.arrays import Floats

T = TypeVar("T")

HEADER_BYTES = 48
"""What a message takes on the wire besides its numbers, which take 8 each."""
_Vector = Annotated[Any, PlainSerializer(np.ndarray.tolist)]


# With slots a message is one object for the garbage collector to visit, where a model is three.
@dataclass(frozen=True, slots=True)
class Message:
    """From one agent to a neighbour. Each of the law's fields is a read-only vector."""

    sender: int
    boot: int
    epoch: int
    seq: int
    packed: Annotated[StrictBytes, Field(repr=False, exclude=True)]
    """The fields end to end, so that they are copied once and no one can change them."""

    @property
    def payload(self) -> Floats:
        """All its numbers."""
        return np.frombuffer(self.packed)


def _field(begin: int, end: int) -> Any:
    def read(message: Message) -> Floats:
        return np.frombuffer(message.packed)[begin:end]

    return computed_field(return_type=_Vector)(property(read))


@cache
def _message_type(title: str, sizes: tuple[tuple[str, int], ...]) -> type[Message]:
    spans = pairwise(accumulate((size for _, size in sizes), initial=0))
    names = [name + "_" * (name in Message.__annotations__) for name, _ in sizes]
    shown = ["sender", "seq", *names]

    def text(message: Message) -> str:
        return f"{title}({', '.join(f'{name}={getattr(message, name)}' for name in shown)})"

    fields = {name: _field(*span) for name, span in zip(names, spans, strict=True)}
    body = {**fields, "__repr__": text, "__module__": __name__}
    kind = dataclass(type(title, (Message,), body), frozen=True, slots=True, repr=False)
    return cast(type[Message], kind)


def message_type(law: Law, m: int, n: int) -> type[Message]:
    """A field that is called like one of the header's gains a trailing underscore."""
    title = "".join(filter(str.isalnum, law.name.title())) + "Message"
    return _message_type(title, tuple(law.sizes(m, n)[1].items()))


@cache
def from_fields(kind: type[T]) -> Callable[[dict[str, object]], T]:
    """The same validation as calling the class, without its Python frames."""
    return TypeAdapter(kind).validator.validate_python
