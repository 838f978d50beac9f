"""What `flood` passes on. An item is one agent's word, of one kind, under a version."""

import hashlib
import struct
from typing import NamedTuple, Protocol, Self

# Masked records of odd rounds are a kind of their own, so that two rounds can be under way.
RECORD, ODD_RECORD, KEY, REPLY, KINDS = range(5)
ACK = struct.Struct("<I")
STAMP = struct.Struct("<QQ")
_HEAD = struct.Struct("<BHQI")

Slot = tuple[int, int]
"""A kind and an origin. A later version takes the slot of an earlier one."""
Version = tuple[int, int]
"""An era, which rises at each start, and a count within it."""


class Item(NamedTuple):
    """One version of one agent's word, with the bytes in which it travels."""

    slot: Slot
    version: Version
    packed: bytes
    id: int

    @classmethod
    def new(cls, slot: Slot, version: Version, body: bytes) -> Self:
        return cls.of(_HEAD.pack(*slot, *version) + body)

    @classmethod
    def of(cls, packed: bytes) -> Self:
        kind, origin, era, count = _HEAD.unpack_from(packed)
        digest = hashlib.blake2b(packed[: _HEAD.size], digest_size=7).digest()
        return cls((kind, origin), (era, count), packed, int.from_bytes(digest))

    @property
    def body(self) -> memoryview:
        return memoryview(self.packed)[_HEAD.size :]

    @property
    def ack(self) -> int:
        return self.id & 0xFFFF_FFFF


class Board(Protocol):
    """The items that an agent holds, as those who write and read them see it."""

    held: dict[Slot, Item]
    members: list[int]
    """The agents that are not forgotten."""

    def issue(self, kind: int, body: bytes) -> None:
        """A new version of this agent's own item."""

    def stir(self) -> None:
        """Make the next tick count as one with news."""
