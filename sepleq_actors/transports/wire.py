"""The wire format. docs/reference/wire.md lays it out byte by byte."""

import hashlib
import struct
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.transports.transport import Address

# A law's numbers, a control message in JSON, a piece of a model, and any of those sealed under a
# key. A reader drops what it doesn't know.
NUMBERS = 1
CONTROL = 2
PIECE = 3
SEALED = 4
_MAGIC = b"SQAC"
_HEADER = struct.Struct("<4sI8s8sQQQ")
_FLOAT = np.dtype("<f8")
# Stamps are kept in float64 cells, which must hold them exactly.
_LARGEST_STAMP = 2**53
_CONTROL_HEAD = _MAGIC + struct.pack("<I", CONTROL)

SEALED_HEAD = _MAGIC + struct.pack("<I", SEALED)

M = TypeVar("M", bound=BaseModel)


class BadMessage(Exception):
    """A peer's fault, and so counted and never raised to the host. Its argument is the kind."""


class Letter(NamedTuple):
    """A message that has come off the wire, with its sender's stamp."""

    boot: int
    epoch: int
    seq: int
    payload: Any
    """A law's numbers, or one of a `Behaviour`'s models."""
    age: float | None = None
    """In seconds, on arrival; None where its sender gives no time."""

    @property
    def packed(self) -> bytes:
        return bytes(self.payload.tobytes())


def payload_bytes(data: bytes) -> int:
    """What a message holds besides this format's own header."""
    return max(len(data) - _HEADER.size, 0) if data.startswith(_MAGIC) else len(data)


def stamp_of(data: bytes) -> tuple[int, int]:
    """A message's boot and epoch, unchecked."""
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        raise BadMessage("malformed")
    *_, boot, epoch, _ = _HEADER.unpack_from(data)
    return boot, epoch


def _tag(*words: object) -> bytes:
    return hashlib.sha256("\0".join(map(str, words)).encode()).digest()[:8]


def is_control(data: bytes) -> bool:
    return data.startswith(_CONTROL_HEAD)


def encode_control(control: BaseModel) -> bytes:
    return _CONTROL_HEAD + control.model_dump_json(exclude_defaults=True, by_alias=True).encode()


def decode_control(kind: type[M], data: bytes) -> M:
    try:
        return kind.model_validate_json(data[len(_CONTROL_HEAD) :])
    except ValidationError:
        raise BadMessage("other_version") from None


class Envelope:
    """The header, for one direction of one link."""

    version: int
    size = _HEADER.size
    """Of the largest message that it can't cut into pieces."""

    def __init__(self, algorithm: str, sender: str, to: Address) -> None:
        self._run = _tag(to.run, algorithm)
        self._link = _tag(sender, to.agent or "")

    def _head(self, boot: float, epoch: float, seq: float) -> bytes:
        stamp = int(boot), int(epoch), int(seq)
        return _HEADER.pack(_MAGIC, self.version, self._run, self._link, *stamp)

    def _opened(self, data: bytes) -> Letter:
        if len(data) < _HEADER.size or data[:4] != _MAGIC:
            raise BadMessage("malformed")
        _, version, run, link, boot, epoch, seq = _HEADER.unpack_from(data)
        if version != self.version:
            raise BadMessage("other_version")
        if run != self._run:
            raise BadMessage("other_run")
        if link != self._link:
            raise BadMessage("wrong_sender")
        if max(boot, epoch, seq) >= _LARGEST_STAMP:
            raise BadMessage("malformed")
        return Letter(boot, epoch, seq, memoryview(data)[_HEADER.size :])

    def frames(self, boot: int, epoch: int, seq: int, message: object, most: int) -> list[bytes]:
        """The message, in frames of at most so many bytes."""
        raise NotImplementedError

    def decode(self, data: bytes) -> Letter | None:
        """None while pieces of it are still to come."""
        raise NotImplementedError


class Codec(Envelope):
    """For a fixed count of numbers."""

    version = NUMBERS

    def __init__(self, algorithm: str, sender: str, to: Address, width: int) -> None:
        super().__init__(algorithm, sender, to)
        self.size = _HEADER.size + width * _FLOAT.itemsize

    def encode(self, boot: float, epoch: float, seq: float, payload: bytes | Floats) -> bytes:
        numbers = np.frombuffer(payload).astype(_FLOAT, copy=False)
        return self._head(boot, epoch, seq) + numbers.tobytes()

    def frames(self, boot: int, epoch: int, seq: int, message: Any, most: int) -> list[bytes]:
        return [self.encode(boot, epoch, seq, message.packed)]

    def decode(self, data: bytes) -> Letter:
        boot, epoch, seq, body, _ = self._opened(data)
        if len(data) != self.size:
            raise BadMessage("oversized" if len(data) > self.size else "wrong_shape")
        payload = np.frombuffer(body, _FLOAT).astype(np.float64, copy=False)
        if not np.abs(payload).max(initial=0) <= LARGEST:
            raise BadMessage("non_finite")
        return Letter(boot, epoch, seq, payload)
