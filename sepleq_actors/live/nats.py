"""Core NATS as a transport: at most once, on subjects sepleq.RUN.SENDER.RECEIVER."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio

from sepleq_actors.base.errors import InputError, TransportError, missing_extra, ungrouped
from sepleq_actors.base.escaping import from_token, token
from sepleq_actors.base.logs import Throttled
from sepleq_actors.base.stream import Stream
from sepleq_actors.live.transport import Address, Deliver, Transport

_QUEUED = 4_096
_CLOSING_SECONDS = 1
_OPTIONS = {
    "max_reconnect_attempts": -1,
    "reconnect_time_wait": 0.25,
    # The client's own default takes minutes to notice a server that has silently gone.
    "ping_interval": 5,
    # Shuffling the servers would draw from Python's global generator.
    "dont_randomize": True,
}


def _subject(sender: str, to: Address) -> str:
    # No escaped name begins with _m, so no agent can be taken for the monitor.
    receiver = "_monitor" if to.agent is None else token(to.agent)
    return f"sepleq.{token(to.run)}.{sender}.{receiver}"


def _without_secrets(url: str) -> str:
    return re.sub(r"^([a-z]+://)?.*@", r"\1", url, flags=re.DOTALL)


class _Nats:
    def __init__(self, client: Any, where: str) -> None:
        self._client, self._where = client, where
        self._outgoing = Stream[tuple[str, bytes]](_QUEUED)
        self._log = Throttled()
        self._last_error: Exception | None = None
        self._connecting: anyio.CancelScope | None = None
        self._closed = anyio.Event()

    @property
    def max_payload(self) -> int:
        return int(self._client.max_payload)

    def send(self, sender: str, to: Address, data: bytes) -> None:
        # While it reconnects the client would hoard messages, which are stale once it is back.
        if self._client.is_connected:
            self._outgoing.push((_subject(token(sender), to), data))

    @asynccontextmanager
    async def listen(self, at: Address, deliver: Deliver) -> AsyncIterator[None]:
        async def received(message: Any) -> None:
            deliver(from_token(message.subject.split(".")[2]), message.data)

        subject, self._last_error = _subject("*", at), None
        subscription = await self._client.subscribe(
            subject, cb=received, pending_msgs_limit=_QUEUED, pending_bytes_limit=64 << 20
        )
        try:
            # A refusal comes before a ping's answer, but the first ping may overtake our request.
            with suppress(TimeoutError):
                await self._client.flush(2)
                await self._client.flush(2)
            if "permissions violation for subscription" in str(self._last_error).lower():
                raise TransportError(f"{self._where} forbids subscribing to {subject}; allow it")
            yield
        finally:
            with anyio.move_on_after(_CLOSING_SECONDS, shield=True), suppress(Exception):
                await subscription.unsubscribe()

    async def _on_error(self, error: Exception) -> None:
        self._last_error = error
        self._log.warning(
            "nats_error", type(error).__name__, server=self._where, cause=_cause(error)
        )
        if self._connecting is not None and _is_final(error):
            self._connecting.cancel()

    async def _on_closed(self) -> None:
        self._closed.set()

    async def connect(self, servers: list[str], timeout: float, options: dict[str, Any]) -> None:
        callbacks = {"error_cb": self._on_error, "closed_cb": self._on_closed}
        with anyio.move_on_after(timeout) as self._connecting:
            try:
                await self._client.connect(
                    servers if servers[1:] else servers[0], **_OPTIONS | options | callbacks
                )
            except TypeError as error:
                raise InputError(f"open_nats: {error}") from None
            except Exception as error:  # Its own errors, and those of sockets, TLS and key files.
                self._last_error = error
        self._connecting = None
        if not self._client.is_connected:
            cause = _cause(self._last_error)
            mend = "check the address, and that nats-server is running"
            if self._last_error is not None and _is_final(self._last_error):
                mend = "check the token, password, credentials and certificates"
            raise TransportError(f"can't connect to NATS at {self._where}: {cause}; {mend}")

    async def publish_queued(self) -> None:
        from nats.errors import Error

        async for subject, data in self._outgoing:
            try:
                await self._client.publish(subject, data)
            except (Error, OSError) as error:
                await self._on_error(error)

    async def fail_when_closed(self) -> None:
        await self._closed.wait()
        cause = _cause(self._client.last_error)
        raise TransportError(f"NATS at {self._where} closed the connection for good: {cause}")

    async def close(self) -> None:
        with anyio.move_on_after(_CLOSING_SECONDS, shield=True), suppress(Exception):
            await self._client.close()
        # The client leaves its socket open if closing fails or stalls, as it can with no server.
        if (writer := getattr(self._client._transport, "_io_writer", None)) is not None:
            writer.transport.abort()
        await anyio.lowlevel.cancel_shielded_checkpoint()


def _is_final(error: Exception) -> bool:
    """Whether trying again can't help."""
    return any(word in str(error).lower() for word in ("authoriz", "authentic", "certificate"))


def _cause(error: Exception | None) -> str:
    # A parser's error may quote the address, secrets and all.
    return re.sub(r"\S*@", "", str(error or "")).removeprefix("nats: ")[:200] or "no answer"


@asynccontextmanager
async def open_nats(url: str, *, timeout: float = 3, **options: Any) -> AsyncIterator[Transport]:
    """Connect within `timeout` seconds or raise `TransportError`; after that, always reconnect.

    `url` may list several servers, with commas. `options` go to nats-py's `connect`: token, user,
    password, user_credentials, tls and the rest.
    """
    try:
        from nats.aio.client import Client
    except ImportError:
        raise missing_extra("NATS", "nats") from None
    servers = [
        part if "://" in part else f"nats://{part}" for part in re.split(r",\s*(?=\w+://)", url)
    ]
    transport = _Nats(Client(), ", ".join(map(_without_secrets, servers)))
    try:
        await transport.connect(servers, timeout, options)
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(transport.publish_queued)
                tasks.start_soon(transport.fail_when_closed)
                yield transport
                tasks.cancel_scope.cancel()
    finally:
        await transport.close()
