"""A `Behaviour`'s models on the wire: as MessagePack, and in pieces where they are large."""

import hashlib
import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from sepleq_actors.base import limits
from sepleq_actors.transports.transport import Address
from sepleq_actors.transports.wire import PIECE, BadMessage, Envelope, Letter

# A digest of the whole message, the piece's place, and the count of pieces.
_PIECE = struct.Struct("<8sII")
_ARRAY, _LARGE_INTEGER = range(2)
_UNFINISHED = 64
_SMALL_PIECE = 32 << 10
_MOST_SMALL_PIECES = 64
# What keeping a piece costs besides its bytes.
_OVERHEAD = 128


def _extension(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return msgpack.ExtType(
            _ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()])
        )
    if isinstance(value, int):
        size = value.bit_length() // 8 + 1
        return msgpack.ExtType(_LARGE_INTEGER, value.to_bytes(size, signed=True))
    return value.tolist() if isinstance(value, np.generic) else to_jsonable_python(value)


def _from_extension(code: int, data: bytes) -> object:
    if code == _LARGE_INTEGER:
        return int.from_bytes(data, signed=True)
    kind, shape, numbers = msgpack.unpackb(data)
    if code != _ARRAY or not re.fullmatch(r"[<>|][biuf][1248]", kind):
        raise ValueError("no array of real numbers")
    array = np.frombuffer(numbers, kind).reshape(shape).copy()
    if not np.isfinite(array).all():
        raise BadMessage("non_finite")
    return array


def _without_nan(values: Iterable[object]) -> Iterable[object]:
    if any(value != value for value in values if type(value) is float):
        raise BadMessage("non_finite")
    return values


def _table(pairs: Iterable[tuple[object, object]]) -> dict[object, object]:
    """msgpack's pure-Python unpacker gives the pairs as a generator, so they are read once."""
    table = {tuple(key) if isinstance(key, list) else key: value for key, value in pairs}
    _without_nan(table.values())
    return table


class ModelCodec(Envelope):
    """For a `Behaviour`'s models. It keeps the pieces of a message until all have come."""

    version = PIECE
    size = Envelope.size + _PIECE.size + 64

    def __init__(
        self,
        algorithm: str,
        sender: str,
        to: Address,
        kinds: Sequence[type[BaseModel] | None],
        context: Mapping[str, object],
        in_small_pieces: bool = False,
    ) -> None:
        """The models' validators get `context`. A kind that is None is not heard.

        A server passes on only whole pieces, so small ones cross two slow links in the time of
        one. They suit a law that sends again what was lost.
        """
        super().__init__(algorithm, sender, to)
        self._kinds = list(kinds)
        self._context = context
        self._unfinished: dict[tuple[bytes, int], dict[int, bytes]] = {}
        self._kept = 0
        self._in_small_pieces = in_small_pieces

    def frames(self, boot: int, epoch: int, seq: int, message: Any, most: int) -> list[bytes]:
        fields = message.model_dump(by_alias=True, round_trip=True, warnings=False)
        whole = msgpack.packb([self._kinds.index(type(message)), fields], default=_extension)
        limits.MESSAGE_BYTES.check(len(whole))
        head = self._head(boot, epoch, seq)
        room = most - Envelope.size - _PIECE.size
        if self._in_small_pieces:
            room = min(room, max(_SMALL_PIECE, len(whole) // _MOST_SMALL_PIECES))
        pieces = [whole[begin : begin + room] for begin in range(0, len(whole), room)]
        # By content, so that a message sent again fills the gaps that loss left in it before.
        digest = hashlib.sha256(whole).digest()[:8] if pieces[1:] else b""
        return [
            head + _PIECE.pack(digest, k, len(pieces)) + piece for k, piece in enumerate(pieces)
        ]

    def _joined(self, body: memoryview) -> bytes | None:
        if len(body) <= _PIECE.size:
            raise BadMessage("malformed")
        digest, place, count = _PIECE.unpack_from(body)
        piece = bytes(body[_PIECE.size :])
        if place >= count or (count - 1) * len(piece) > limits.MESSAGE_BYTES.most:
            raise BadMessage("malformed" if place >= count else "oversized")
        if count == 1:
            return piece
        pieces = self._unfinished.setdefault((digest, count), {})
        if place not in pieces:
            pieces[place] = piece
            self._kept += len(piece) + _OVERHEAD
        if len(pieces) == count:
            whole = b"".join(piece for _, piece in sorted(self._forget((digest, count)).items()))
            if hashlib.sha256(whole).digest()[:8] != digest:
                raise BadMessage("malformed")
            return whole
        while len(self._unfinished) > _UNFINISHED or self._kept > 2 * limits.MESSAGE_BYTES.most:
            self._forget(next(iter(self._unfinished)))
        return None

    def _forget(self, key: tuple[bytes, int]) -> dict[int, bytes]:
        pieces = self._unfinished.pop(key)
        self._kept -= sum(len(piece) + _OVERHEAD for piece in pieces.values())
        return pieces

    def decode(self, data: bytes) -> Letter | None:
        letter = self._opened(data)
        if (whole := self._joined(letter.payload)) is None:
            return None
        try:
            kind, fields = msgpack.unpackb(
                whole,
                ext_hook=_from_extension,
                list_hook=_without_nan,
                object_pairs_hook=_table,
                strict_map_key=False,
            )
            if (heard := self._kinds[kind]) is None:
                return letter._replace(payload=None)
            model = heard.model_validate(fields, strict=False, context=self._context)
        except BadMessage:
            raise
        except Exception:  # A user's validator may raise anything at a peer's nonsense.
            raise BadMessage("invalid") from None
        return letter._replace(payload=model)
