"""The two ends of a TCP connection between agents. Messages flow from the end that dialled.

Both ends send heartbeats, and give up on one that is silent: TCP alone takes minutes to notice.
"""

import os
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import anyio
from anyio.abc import SocketListener, SocketStream
from anyio.streams.buffered import BufferedByteReceiveStream

from sepleq_actors.base.logs import Throttled
from sepleq_actors.transports import tcp_wire
from sepleq_actors.transports.tcp_wire import BadBytes, Reply
from sepleq_actors.transports.transport import Address, Refusals

# All in seconds.
SILENCE = 5.0
_HEARTBEAT = 1.0
_FIRST_PAUSE = 0.02
_LONGEST_PAUSE = 0.5

MOST_QUEUED = 4_096
_MOST_QUEUED_BYTES = 64 << 20
_BYTES_A_WRITE = 256 << 10
MOST_STRANGERS = 64

_ENDINGS = (OSError, BadBytes, anyio.BrokenResourceError, anyio.EndOfStream, anyio.IncompleteRead)
_SAME_KEY = "give all members the same key, as in SEPLEQ_KEY"
_REFUSALS: dict[int, str] = {
    Reply.OTHER_KEY: f"it has another key; {_SAME_KEY}",
    Reply.NOT_SEALED: f"it has a key, and this process has none; {_SAME_KEY}",
    Reply.SEALED: f"it has no key, and this process has one; {_SAME_KEY}",
    Reply.FULL: "it has no room for another connection",
}


def cause_of(error: BaseException) -> str:
    if isinstance(error, BaseExceptionGroup):
        return cause_of(error.exceptions[0])
    if isinstance(error, TimeoutError):
        return f"it was silent for {SILENCE:g} s"
    if isinstance(error, BadBytes):
        return str(error)
    if isinstance(error, OSError) and error.errno is not None:
        return (os.strerror(error.errno) if error.errno > 0 else str(error.strerror)).lower()
    if isinstance(error, OSError) and error.__cause__ is not None:
        return cause_of(error.__cause__)
    return "it closed the connection"


@asynccontextmanager
async def _closing(stream: SocketStream) -> AsyncIterator[SocketStream]:
    """A cancelled close would leave the socket open until a frozen peer has read everything."""
    try:
        yield stream
    finally:
        with anyio.CancelScope(shield=True):
            await stream.aclose()


class Outbound:
    """To one address, for ever. What can't be sent soon is dropped, the oldest first."""

    def __init__(self, host: str, port: int, key: bytes | None) -> None:
        self._host = host
        self._port = port
        self._key = key
        self._queue = deque[bytes]()
        self._queued_bytes = 0
        self._filled: anyio.Event | None = None
        self.trouble = "it has not answered yet"
        """Empty while connected."""

    def put(self, frame: bytes) -> None:
        self._queue.append(frame)
        self._queued_bytes += len(frame)
        while len(self._queue) > MOST_QUEUED or self._queued_bytes > _MOST_QUEUED_BYTES:
            self._pop()
        if self._filled is not None:
            self._filled.set()

    def _pop(self) -> bytes:
        frame = self._queue.popleft()
        self._queued_bytes -= len(frame)
        return frame

    async def run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            try:
                await self._connect_and_send()
            except* _ENDINGS as errors:
                pause = min(2 * pause, _LONGEST_PAUSE) if self.trouble else _FIRST_PAUSE
                self.trouble = cause_of(errors)
            await anyio.sleep(pause)
            # Messages hoarded while the peer is away would be stale once it is back.
            self._queue.clear()
            self._queued_bytes = 0

    async def _connect_and_send(self) -> None:
        with anyio.fail_after(SILENCE):
            stream = await anyio.connect_tcp(self._host, self._port)
        async with _closing(stream):
            with anyio.fail_after(SILENCE):
                await self._greet(stream)
            self.trouble = ""
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._send_queued, stream)
                while True:
                    with anyio.fail_after(SILENCE):
                        await stream.receive()
                    self.put(tcp_wire.HEARTBEAT)

    async def _greet(self, stream: SocketStream) -> None:
        reader = BufferedByteReceiveStream(stream)
        challenge = tcp_wire.after_greeting(await reader.receive_exactly(tcp_wire.HELLO_BYTES))
        await stream.send(tcp_wire.GREETING + tcp_wire.proof(self._key, challenge))
        (reply,) = await reader.receive_exactly(1)
        if reply != Reply.WELCOME:
            raise BadBytes(_REFUSALS.get(reply, "it turned the connection down"))

    async def _send_queued(self, stream: SocketStream) -> None:
        while True:
            if not self._queue:
                self._filled = anyio.Event()
                await self._filled.wait()
            frames = bytearray()
            while self._queue and len(frames) < _BYTES_A_WRITE:
                frames += self._pop()
            await stream.send(bytes(frames))


class Inbound:
    """Accepts connections, and delivers what comes on those that have proved the key."""

    def __init__(
        self, key: bytes | None, most: int, deliver: Callable[[str, Address, bytes], None]
    ) -> None:
        self._key = key
        self._most = most
        self._deliver = deliver
        self._strangers: dict[anyio.CancelScope, None] = {}
        """Those that have yet to greet, as an ordered set."""
        self._members = 0
        self._log = Throttled()
        self.refused: Refusals = Counter()

    async def serve(self, listener: SocketListener) -> None:
        async with anyio.create_task_group() as tasks:
            while True:
                try:
                    tasks.start_soon(self._serve_one, await listener.accept())
                except OSError as error:  # The process may have run out of files.
                    self._log.warning("tcp_error", "accept", cause=cause_of(error))
                    await anyio.sleep(_LONGEST_PAUSE)

    def _refuse(self, kind: str) -> None:
        self.refused["", kind] += 1
        self._log.warning("connection_rejected", kind, count=self.refused["", kind])

    async def _serve_one(self, stream: SocketStream) -> None:
        try:
            async with _closing(stream):
                reader = BufferedByteReceiveStream(stream)
                reply = await self._greet(stream, reader)
                if reply is Reply.WELCOME and self._members < self._most:
                    await self._receive(stream, reader)
                elif reply is not None:
                    reply = Reply.FULL if reply is Reply.WELCOME else reply
                    self._refuse(reply.name.lower())
                    await stream.send(bytes([reply]))
        except* BadBytes:
            self._refuse("malformed")
        except* _ENDINGS:
            pass  # The other end dials again.

    async def _greet(self, stream: SocketStream, reader: BufferedByteReceiveStream) -> Reply | None:
        """None for one that is too slow. The oldest gives way, so idle ones lock no member out."""
        if len(self._strangers) >= MOST_STRANGERS:
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.cancel()
        challenge = os.urandom(tcp_wire.CHALLENGE_BYTES)
        with anyio.move_on_after(SILENCE) as patience:
            self._strangers[patience] = None
            try:
                await stream.send(tcp_wire.GREETING + challenge)
                hello = await reader.receive_exactly(tcp_wire.HELLO_BYTES)
            finally:
                self._strangers.pop(patience, None)
            return tcp_wire.judge(self._key, challenge, tcp_wire.after_greeting(hello))
        return None

    async def _receive(self, stream: SocketStream, reader: BufferedByteReceiveStream) -> None:
        frames = tcp_wire.FrameReader()
        self._members += 1
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._welcome_again_and_again, stream)
                while True:
                    with anyio.fail_after(SILENCE):
                        chunk = await reader.receive()
                    for message in frames.read(chunk):
                        self._deliver(*message)
        finally:
            self._members -= 1

    async def _welcome_again_and_again(self, stream: SocketStream) -> None:
        """That is this end's heartbeat, which the other answers with its own."""
        while True:
            await stream.send(bytes([Reply.WELCOME]))
            await anyio.sleep(_HEARTBEAT)
