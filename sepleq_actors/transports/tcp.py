"""A transport with no broker: each process listens on a port, and dials its neighbours."""

import ipaddress
import re
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple, Self, cast

import anyio
from anyio.abc import SocketListener

from sepleq_actors.base.errors import InputError, TransportError, located, ungrouped
from sepleq_actors.base.tasks import in_own_task
from sepleq_actors.transports import tcp_wire
from sepleq_actors.transports.sealed import SealedTransport, key_bytes
from sepleq_actors.transports.tcp_connections import Inbound, Outbound, cause_of
from sepleq_actors.transports.transport import (
    Address,
    Deliver,
    MemoryTransport,
    Refusals,
    Transport,
)

MONITOR = "monitor"
"""The name among the peers under which a monitor listens."""
SPARE_CONNECTIONS = 256


class _Place(NamedTuple):
    host: str
    port: int

    @classmethod
    def of(cls, text: object) -> Self:
        found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+(?:%\w+)?)]|([\w.-]+)):(\d{1,5})", str(text))
        if not (found and 0 < int(found[3]) < 2**16):
            raise InputError(f'{text!r:.60} is no address; give HOST:PORT, as in "127.0.0.1:7000"')
        host = found[1] or found[2]
        try:
            host.encode("idna")
        except UnicodeError:
            raise InputError(f"{host!r:.60} is no host's name; check its dots") from None
        return cls(host, int(found[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class _Tcp:
    """Agents of one process share it, and reach each other without a socket."""

    max_payload = tcp_wire.MAX_PAYLOAD

    def __init__(self, own: _Place, peers: Mapping[str, _Place], key: bytes | None) -> None:
        self._own = own
        self._peers = {name: place for name, place in peers.items() if place != own}
        self._outbound = {place: Outbound(*place, key) for place in self._peers.values()}
        self._local = MemoryTransport()
        self._inbound = Inbound(key, SPARE_CONNECTIONS + len(peers), self._local.send)
        self._unlisted = set[Address]()
        """Agents that were sent to, and have no address."""

    def send(self, sender: str, to: Address, data: bytes) -> None:
        if len(data) > self.max_payload:
            return
        if (place := self._peers.get(to.agent or MONITOR)) is not None:
            self._outbound[place].put(tcp_wire.frame(sender, to, data))
        elif self._local.has_listener(to):
            self._local.send(sender, to, data)
        elif to.agent is not None:
            self._unlisted.add(to)

    def listen(self, at: Address, deliver: Deliver) -> AbstractAsyncContextManager[object]:
        return self._local.listen(at, deliver)

    async def check_sending(self, sender: str, to: Sequence[Address], data: bytes) -> None:
        """Processes start in any order, so nothing is an error yet."""
        self._unlisted.update(address for address in to if address.agent not in self._peers)

    def problems(self) -> list[str]:
        unreached = [
            f"Agent {name} at {place} can't be reached: {trouble}."
            for name, place in self._peers.items()
            if (trouble := self._outbound[place].trouble) and name != MONITOR
        ]
        unlisted = [
            f"Agent {to.agent} has no address. Add it to the peers, as {to.agent}=HOST:PORT."
            for to in sorted(self._unlisted.copy())
            if not self._local.has_listener(to)
        ]
        return unreached + unlisted

    def refused(self, at: Address) -> Refusals:
        return self._inbound.refused.copy()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        host, port = self._own
        try:
            listeners = await anyio.create_tcp_listener(local_host=host, local_port=port)
        except OSError as error:
            raise TransportError(
                f"can't listen on {self._own}: {cause_of(error)}; give an address of this machine, "
                "with a free port"
            ) from None
        with ungrouped():
            async with listeners, anyio.create_task_group() as tasks:
                for listener in listeners.listeners:
                    tasks.start_soon(self._inbound.serve, cast(SocketListener, listener))
                for outbound in self._outbound.values():
                    tasks.start_soon(outbound.run)
                yield
                tasks.cancel_scope.cancel()


@asynccontextmanager
async def open_tcp(
    listen: str, peers: Mapping[str, str] | Mapping[int, str], *, key: str | bytes | None = None
) -> AsyncIterator[Transport]:
    """Listen on "HOST:PORT", and keep dialling each of `peers`, which are addresses by name.

    Reports go to the peer called "monitor", if there is one. Any address off loopback needs a
    `key` from `sepleq key`. A key keeps out outsiders, and doesn't tell one member from another.
    """
    with located("listen"):
        own = _Place.of(listen)
    if not isinstance(peers, Mapping):
        raise InputError('peers: give addresses by name, as in {"b": "127.0.0.1:7001"}')
    places = {}
    for name, address in peers.items():
        with located(f"peer {name}"):
            places[str(name)] = _Place.of(address)
    if key is None and (far := [p for p in (own, *places.values()) if not p.is_loopback]):
        raise InputError(
            f"{far[0]} is not on loopback, so anyone on the network could read or forge messages. "
            "Make a key with `sepleq key`, and give it to every member as key= or SEPLEQ_KEY"
        )
    transport = _Tcp(own, places, None if key is None else key_bytes(key))
    async with in_own_task(transport.running(), "tcp"):
        yield transport if key is None else SealedTransport(transport, key)
