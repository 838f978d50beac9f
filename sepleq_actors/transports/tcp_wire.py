"""The bytes on a TCP connection between agents. docs/reference/wire.md lays them out."""

import hmac
import struct
from collections.abc import Iterator
from enum import IntEnum

from sepleq_actors.transports.transport import Address

GREETING = b"SQTC" + struct.pack("<I", 1)
"""Both ends begin with it. The number is this format's version."""
CHALLENGE_BYTES = 32
HELLO_BYTES = len(GREETING) + CHALLENGE_BYTES
MAX_PAYLOAD = 4 << 20

# The lengths of the payload, the run, the sender and the receiver.
_HEADER = struct.Struct("<IHHH")
_LONGEST_NAME = 800
_NO_PROOF = bytes(CHALLENGE_BYTES)

HEARTBEAT = bytes(_HEADER.size)


class BadBytes(Exception):
    """What no agent sends. It ends the connection."""


class Reply(IntEnum):
    """To the end that dialled. The faults are named as among an agent's rejected messages."""

    WELCOME = 0
    OTHER_KEY = 1
    NOT_SEALED = 2
    SEALED = 3
    FULL = 4


def after_greeting(hello: bytes) -> bytes:
    if not hello.startswith(GREETING):
        raise BadBytes("it is no agent, or is of a release that speaks another format")
    return hello[len(GREETING) :]


def proof(key: bytes | None, challenge: bytes) -> bytes:
    """That the end that dialled has the key, so that outsiders can hold no connection open."""
    return _NO_PROOF if key is None else hmac.digest(key, GREETING + challenge, "sha256")


def judge(key: bytes | None, challenge: bytes, given: bytes) -> Reply:
    if hmac.compare_digest(given, proof(key, challenge)):
        return Reply.WELCOME
    if key is None:
        return Reply.SEALED
    return Reply.NOT_SEALED if given == _NO_PROOF else Reply.OTHER_KEY


def frame(sender: str, to: Address, data: bytes) -> bytes:
    names = to.run.encode(), sender.encode(), (to.agent or "").encode()
    return b"".join([_HEADER.pack(len(data), *map(len, names)), *names, data])


class FrameReader:
    """Holds only the bytes that have come, whatever length a header claims."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def read(self, chunk: bytes) -> Iterator[tuple[str, Address, bytes]]:
        """The messages that this chunk completes, after their sender and their address."""
        buffer = self._buffer
        buffer += chunk
        while len(buffer) >= _HEADER.size:
            size, *lengths = _HEADER.unpack_from(buffer)
            if size > MAX_PAYLOAD or max(lengths) > _LONGEST_NAME:
                raise BadBytes("a frame is too long")
            if len(buffer) < _HEADER.size + sum(lengths) + size:
                return
            del buffer[: _HEADER.size]
            try:
                run, sender, receiver = (self._take(length).decode() for length in lengths)
            except UnicodeDecodeError:
                raise BadBytes("a name is not UTF-8") from None
            data = self._take(size)
            if run:  # A heartbeat has none.
                yield sender, Address(run, receiver or None), data

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken
