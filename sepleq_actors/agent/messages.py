"""What agents say. A law's fields make its message type, which actors, watchers and wires share."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from itertools import accumulate, pairwise
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, StrictBytes, TypeAdapter, computed_field
from pydantic.dataclasses import dataclass

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.law import Law

T = TypeVar("T")


_Vector = Annotated[object, PlainSerializer(np.ndarray.tolist)]


# With slots a message is one object for the garbage collector to visit, where a model is three.
@dataclass(frozen=True, slots=True)
class Message:
    """From one agent to a neighbour. Each of the law's fields is a read-only array."""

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


def _field(begin: int, end: int, shape: tuple[int, ...]) -> object:
    def read(message: Message) -> Floats:
        return np.frombuffer(message.packed)[begin:end].reshape(shape)

    return computed_field(return_type=_Vector)(property(read))


@cache
def _message_type(title: str, sizes: tuple[tuple[str, tuple[int, ...]], ...]) -> type[Message]:
    spans = pairwise(accumulate((math.prod(shape) for _, shape in sizes), initial=0))
    names = [name + ("_" if name in Message.__annotations__ else "") for name, _ in sizes]
    shown = ["sender", "seq", *names]

    def text(message: Message) -> str:
        return f"{title}({', '.join(f'{name}={getattr(message, name)}' for name in shown)})"

    fields = {n: _field(*span, s[1]) for n, span, s in zip(names, spans, sizes, strict=True)}
    body = {**fields, "__repr__": text, "__module__": __name__}
    kind = dataclass(type(title, (Message,), body), frozen=True, slots=True, repr=False)
    return cast(type[Message], kind)


def message_type(law: Law, m: int, n: int) -> type[Message]:
    """A field that is called like one of the header's gains a trailing underscore."""
    title = "".join(filter(str.isalnum, law.name.title())) + "Message"
    return _message_type(title, tuple(law.shapes(m, n)[1].items()))


# A frozen dataclass sets its own fields through these too.
_set_sender, _set_boot, _set_epoch, _set_seq, _set_packed = (
    vars(Message)[name].__set__ for name in ("sender", "boot", "epoch", "seq", "packed")
)


def stamped(
    kind: type[Message], sender: int, boot: int, epoch: int, seq: int, packed: bytes
) -> Message:
    """Unvalidated: the runtime made each field itself, and checking takes a fifth of a step."""
    message = object.__new__(kind)
    _set_sender(message, sender)
    _set_boot(message, boot)
    _set_epoch(message, epoch)
    _set_seq(message, seq)
    _set_packed(message, packed)
    return message


@cache
def from_fields(kind: type[T]) -> Callable[[Mapping[str, object]], T]:
    """The same validation as calling the class, without its Python frames."""
    return TypeAdapter(kind).validator.validate_python


_UNCHANGING = frozenset({int, float, bool, str, bytes, type(None), np.float64, np.int64})


def copy_and_bits(message: BaseModel) -> tuple[BaseModel, float]:
    """`snapshot` and `bits_of` in one pass, for the fields that most messages have."""
    kind = type(message)
    is_plain, declares_bits = _traits(kind)
    if not is_plain:
        return copy.deepcopy(message), bits_of(message)
    fields = vars(message).copy()
    bits: float = 0
    for name, item in fields.items():
        if type(item) is np.ndarray:
            fields[name] = item.copy()
            bits += 64 * item.size
        elif type(item) is float:
            bits += 64
        else:
            fields[name] = snapshot(item)
            bits += bits_of(item)
    twin = kind.__new__(kind)
    given = message.__pydantic_fields_set__.copy()
    twin.__setstate__({"__dict__": fields, "__pydantic_fields_set__": given})
    return twin, bits_of(message) if declares_bits else bits


@cache
def _traits(kind: type[BaseModel]) -> tuple[bool, bool]:
    """Whether its fields are all that it holds, and whether it has its own `bits`."""
    is_plain = not kind.__private_attributes__ and kind.model_config.get("extra") != "allow"
    return is_plain, "bits" in kind.model_fields or hasattr(kind, "bits")


def snapshot(value: Any) -> Any:
    """A copy that shares nothing that can change. It is several times faster than `deepcopy`."""
    kind = type(value)
    if kind is np.ndarray:
        return value.copy()
    if isinstance(value, BaseModel):
        return copy_and_bits(value)[0]
    if kind is list or kind is tuple:
        return kind(item if type(item) in _UNCHANGING else snapshot(item) for item in value)
    return value if kind in _UNCHANGING or isinstance(value, Message) else copy.deepcopy(value)


def bits_of(value: object) -> float:
    """64 for a number and 8 for a byte of text, unless a message has its own `bits`."""
    if isinstance(value, np.ndarray):
        return 64 * value.size
    if isinstance(value, float | int):
        return 64
    if isinstance(value, BaseModel):
        _, declares_bits = _traits(type(value))
        declared: float | None = getattr(value, "bits") if declares_bits else None  # noqa: B009
        return sum(map(bits_of, vars(value).values())) if declared is None else declared
    if isinstance(value, str | bytes):
        return 8 * len(value.encode() if isinstance(value, str) else value)
    if isinstance(value, Mapping):
        return sum(map(bits_of, (*value, *value.values())))
    if isinstance(value, Iterable):
        return sum(map(bits_of, value))
    return 0 if value is None else 64
