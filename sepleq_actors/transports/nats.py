"""Core NATS as a transport: at most once, on subjects sepleq.RUN.SENDER.RECEIVER."""

import inspect
import ipaddress
import logging
import math
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import anyio

from sepleq_actors.base.errors import InputError, TransportError, import_extra, listing, ungrouped
from sepleq_actors.base.escaping import from_token, token
from sepleq_actors.base.logs import Throttled, log
from sepleq_actors.base.stream import Stream
from sepleq_actors.base.tasks import in_own_task
from sepleq_actors.transports.nats_session import (
    QUEUED,
    Session,
    apart,
    cause_of,
    is_refusal,
    lacks_tls,
)
from sepleq_actors.transports.transport import Address, Deliver, Transport

if TYPE_CHECKING:
    from nats.aio.client import Client
    from nats.aio.msg import Msg


# All in seconds.
_LOOK_EVERY = 0.25
_SILENCE = 5
_CONNECTING = 2
_REFUSED_FOR_GOOD = 10
_CALLBACKS = ("error_cb", "closed_cb", "disconnected_cb", "reconnected_cb")
_MONITOR = "_monitor"
_SAFE_TLS = (2, 17)
_WITH_TLS = {"nats": "tls", "ws": "wss"}


def _subject(sender: str, to: Address) -> str:
    # No escaped name begins with _m, so no agent can be taken for the monitor.
    receiver = _MONITOR if to.agent is None else token(to.agent)
    return f"sepleq.{token(to.run)}.{sender}.{receiver}"


def _without_secrets(url: str) -> str:
    return re.sub(r"^([a-z]+://)?.*@", r"\1", url, flags=re.DOTALL)


def _servers(url: str) -> list[str]:
    # A comma before an @ may be part of a password.
    parts = re.split(r",\s*(?=\w+://|[^@]*$)|(?<=@)([^@,]*),\s*", url.strip())
    joined = [
        whole + (host or "") for whole, host in zip(parts[::2], [*parts[1::2], ""], strict=True)
    ]
    servers = [part if "://" in part else f"nats://{part}" for part in joined if part]
    if any(_scheme(server) in _WITH_TLS.values() for server in servers):
        # Or a secret would go in plain text to the next server, whenever the first is down.
        return [*map(_with_tls, servers)]
    return servers


def _scheme(server: str) -> str:
    return server.partition("://")[0].lower()


def _with_tls(server: str) -> str:
    scheme = _scheme(server)
    return _WITH_TLS.get(scheme, scheme) + server[len(scheme) :]


def _is_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False


def _check_packages(servers: list[str], options: dict[str, object]) -> None:
    """The extra `nats` has what these need, but nats-py may have been installed by itself."""
    schemes = {*map(_scheme, servers)}
    if schemes & {"ws", "wss"}:
        import_extra("aiohttp", "A ws:// or wss:// address", "nats")
    wants_tls = schemes & {"tls", "wss"} or options.get("tls") or options.get("tls_handshake_first")
    installed = metadata.version("nats-py")
    if wants_tls and tuple(map(int, re.findall(r"\d+", installed)[:2])) < _SAFE_TLS:
        raise TransportError(
            f"TLS was asked for, and nats-py {installed} would log in without it to a server that "
            'offers none. Run: pip install "nats-py>=2.17"'
        )


class _Nats:
    """The transport. It replaces its session whenever the server stops answering."""

    def __init__(
        self, url: str, new_client: Callable[[], "Client"], options: dict[str, Any]
    ) -> None:
        self._servers = _servers(url)
        self._new_client = new_client
        if not self._servers:
            raise InputError("open_nats: give a server, as in nats://HOST:4222")
        _check_packages(self._servers, options)
        self._where = ", ".join(map(_without_secrets, self._servers))
        self._callbacks = {name: options.pop(name, None) for name in _CALLBACKS}
        attempts = options.pop("max_reconnect_attempts", -1)
        attempts = attempts if attempts >= 0 else math.inf
        self._attempts = attempts if options.pop("allow_reconnect", True) else 0
        self._pause = options.pop("reconnect_time_wait", 0.25)
        self._options = options
        self._session = Session(new_client(), self._on_error)
        self._log = Throttled()
        self._listeners: dict[Callable[[Msg], Awaitable[None]], str] = {}
        self._outgoing = Stream[tuple[str, bytes]](QUEUED)
        self._tls_names: dict[str, dict[str, str | None]] = {}
        self._server = self._servers[0]
        self._lost = ""
        self.max_payload = 0

    async def _tell_host(self, name: str, *arguments: object) -> None:
        try:
            callback = self._callbacks[name]
            if callback and inspect.isawaitable(reply := callback(*arguments)):
                await reply
        except Exception as error:  # Raised inside the client's reader, it would end all delivery.
            log("callback_failed", logging.ERROR, callback=name, error=repr(error))

    async def _on_error(self, error: Exception) -> None:
        kind = type(error).__name__
        cause = cause_of(error)
        self._log.warning("nats_error", kind, server=self._where, cause=cause)
        await self._tell_host("error_cb", error)

    def problems(self) -> Sequence[str]:
        if self._lost or not self._session.client.is_connected:
            return [f"The connection to NATS at {self._where} is lost: {self._lost or 'closed'}."]
        session = self._session
        recently = time.monotonic() - 1
        refused = [s for s in session.forbidden_sending(recently) if not s.endswith(_MONITOR)]
        refused += [s for s in list(self._listeners.values()) if session.forbids("subscription", s)]
        return [f"NATS gives no permission for {listing(refused)}. Allow it."] if refused else []

    def send(self, sender: str, to: Address, data: bytes) -> None:
        # Messages hoarded while the server is away would be stale once it is back.
        if not self._lost and self._session.client.is_connected:
            self._outgoing.push((_subject(token(sender), to), data))

    async def check_sending(self, sender: str, to: Sequence[Address], data: bytes) -> None:
        session = self._session
        began = time.monotonic()
        subjects = [_subject(token(sender), address) for address in to]
        with anyio.move_on_after(_CONNECTING), suppress(Exception):
            for subject in subjects:
                await apart(partial(session.client.publish, subject, data))
        await session.answers(_CONNECTING)
        if refused := [s for s in subjects if session.forbids("publish", s, began)]:
            raise TransportError(
                f"{self._where} forbids publishing to {listing(refused)}; allow it"
            )

    @asynccontextmanager
    async def listen(self, at: Address, deliver: Deliver) -> AsyncIterator[None]:
        async def received(message: "Msg") -> None:
            deliver(from_token(message.subject.split(".")[2]), message.data)

        session = self._session
        subject = _subject("*", at)
        try:
            await session.subscribe(subject, received)
            await session.answers(2 * _CONNECTING)
            if session.forbids("subscription", subject):
                raise TransportError(f"{self._where} forbids subscribing to {subject}; allow it")
            self._listeners[received] = subject
            yield
        finally:
            self._listeners.pop(received, None)
            await session.unsubscribe(received)
            await self._session.unsubscribe(received)

    async def _try_servers(self, timeout: float) -> bool:
        """Each in turn. The one tried goes to the end, so a server that has failed comes last."""
        for _ in self._servers:
            await self._session.close()
            self._servers.append(server := self._servers.pop(0))
            self._session = Session(self._new_client(), self._on_error)
            self._server = server
            if await self._session.connect(
                server, timeout, self._tls_names.get(server, {}) | self._options
            ):
                self.max_payload = int(self._session.client.max_payload)
                return True
        return False

    async def _connect(self, timeout: float) -> None:
        error = None
        with anyio.move_on_after(timeout):
            while not await self._try_servers(timeout / len(self._servers)):
                if is_refusal(error := self._session.error):
                    break
                await anyio.sleep(self._pause)
        if not self._session.client.is_connected:
            mend = "check the address, and that nats-server is running"
            if lacks_tls(error):
                mend = (
                    "give the server a certificate, or on a network that you trust ask for no TLS"
                )
            elif is_refusal(error):
                mend = "check the token, password, credentials and certificates"
            raise TransportError(
                f"can't connect to NATS at {self._where}: {cause_of(error)}; {mend}"
            )

    def _learn_servers(self) -> None:
        """Those of the cluster that the server has named, with the present one's secrets."""
        known = {_without_secrets(url).rpartition("/")[2] for url in self._servers}
        lead = self._server[: self._server.rfind("@") + 1] or f"{urlsplit(self._server).scheme}://"
        for found in self._session.client.discovered_servers:
            if found.netloc not in known:
                self._servers.insert(0, lead + found.netloc)
                if _is_address(found.hostname or ""):
                    # A certificate seldom lists addresses, so it is held to the cluster's name.
                    name = {"tls_hostname": urlsplit(self._server).hostname}
                    self._tls_names[lead + found.netloc] = self._tls_names.get(self._server, name)

    async def _publish_queued(self) -> None:
        async for subject, data in self._outgoing:
            try:
                await self._session.client.publish(subject, data)
            except Exception as error:
                await self._on_error(error)

    async def _keep_subscribed(self) -> None:
        """Until the server stops answering."""
        session = self._session
        while True:
            with anyio.move_on_after(_CONNECTING):
                for received, subject in list(self._listeners.items()):
                    if not session.has(received) or session.forbids("subscription", subject):
                        await session.subscribe(subject, received)
            self._learn_servers()
            if not await session.answers(_SILENCE):
                return
            await anyio.sleep(_LOOK_EVERY)

    async def _supervise(self) -> None:
        while True:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._publish_queued)
                await self._keep_subscribed()
                tasks.cancel_scope.cancel()
            self._lost = cause_of(self._session.client.last_error)
            log("nats_lost", logging.WARNING, server=self._where, cause=self._lost)
            await self._tell_host("disconnected_cb")
            await self._reconnect()
            self._lost = ""
            self._outgoing = Stream(QUEUED)
            log("nats_reconnected", server=_without_secrets(self._server))
            await self._tell_host("reconnected_cb")

    async def _reconnect(self) -> None:
        attempts = 0
        hopeful_at = anyio.current_time()
        while attempts < self._attempts and anyio.current_time() - hopeful_at < _REFUSED_FOR_GOOD:
            if await self._try_servers(_CONNECTING):
                return
            attempts += 1
            self._lost = cause_of(self._session.error)
            if not is_refusal(self._session.error):
                hopeful_at = anyio.current_time()
            await anyio.sleep(self._pause)
        raise TransportError(f"NATS at {self._where} closed the connection for good: {self._lost}")

    @asynccontextmanager
    async def connected(self, timeout: float) -> AsyncIterator[None]:
        try:
            await self._connect(timeout)
            with ungrouped():
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(self._supervise, name="nats")
                    yield
                    tasks.cancel_scope.cancel()
        finally:
            await self._close()

    async def _close(self) -> None:
        await self._session.close()
        if self.max_payload:
            with anyio.move_on_after(_CONNECTING, shield=True):
                await self._tell_host("closed_cb")


@asynccontextmanager
async def open_nats(url: str, *, timeout: float = 3, **options: object) -> AsyncIterator[Transport]:
    """Connect within `timeout` seconds or raise `TransportError`. After that it reconnects, and
    raises only once the servers have refused its secrets for ten seconds.

    `url` may list several servers, with commas. `options` are those of nats-py's `connect`: token,
    user, password, user_credentials, tls, error_cb, closed_cb and the rest.
    """
    transport = _Nats(url, import_extra("nats.aio.client", "NATS", "nats").Client, options)
    async with in_own_task(transport.connected(timeout), "nats"):
        yield transport
