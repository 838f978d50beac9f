"""The wire format. docs/embedding.md lays it out byte by byte."""

import hashlib
import struct
from typing import NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.live.transport import Address

# A law's numbers, and a note in JSON. A reader of the first alone drops the second.
NUMBERS, NOTE = 1, 2
_MAGIC = b"SQAC"
_HEADER = struct.Struct("<4sI8s8sQQQ")
_FLOAT = np.dtype("<f8")
# Stamps are kept in float64 cells, which must hold them exactly.
_LARGEST_STAMP = 2**53
_NOTE_HEAD = _MAGIC + struct.pack("<I", NOTE)

M = TypeVar("M", bound=BaseModel)


class BadMessage(Exception):
    """A peer's fault, and so counted and never raised to the host. Its argument is the kind."""


class Letter(NamedTuple):
    boot: int
    epoch: int
    seq: int
    payload: Floats


def _tag(*words: object) -> bytes:
    return hashlib.sha256("\0".join(map(str, words)).encode()).digest()[:8]


def is_note(data: bytes) -> bool:
    return data.startswith(_NOTE_HEAD)


def encode_note(note: BaseModel) -> bytes:
    return _NOTE_HEAD + note.model_dump_json(exclude_defaults=True).encode()


def decode_note(kind: type[M], data: bytes) -> M:
    try:
        return kind.model_validate_json(data[len(_NOTE_HEAD) :])
    except ValidationError:
        raise BadMessage("other_version") from None


class Codec:
    """For one direction of one link."""

    def __init__(self, algorithm: str, sender: str, to: Address, width: int) -> None:
        self._run, self._link = _tag(to.run, algorithm), _tag(sender, to.agent or "")
        self.size = _HEADER.size + width * _FLOAT.itemsize

    def encode(self, boot: float, epoch: float, seq: float, payload: memoryview | Floats) -> bytes:
        head = _HEADER.pack(_MAGIC, NUMBERS, self._run, self._link, int(boot), int(epoch), int(seq))
        return head + np.frombuffer(payload).astype(_FLOAT, copy=False).tobytes()

    def decode(self, data: bytes) -> Letter:
        if len(data) < _HEADER.size or data[:4] != _MAGIC:
            raise BadMessage("malformed")
        _, version, run, link, boot, epoch, seq = _HEADER.unpack_from(data)
        if version != NUMBERS:
            raise BadMessage("other_version")
        if run != self._run:
            raise BadMessage("other_run")
        if link != self._link:
            raise BadMessage("wrong_sender")
        if len(data) != self.size:
            raise BadMessage("oversized" if len(data) > self.size else "wrong_shape")
        if max(boot, epoch, seq) >= _LARGEST_STAMP:
            raise BadMessage("malformed")
        payload = np.frombuffer(data, _FLOAT, offset=_HEADER.size).astype(np.float64, copy=False)
        if not np.abs(payload).max(initial=0) <= LARGEST:
            raise BadMessage("non_finite")
        return Letter(boot, epoch, seq, payload)
