"""What carries messages between live agents."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple, Protocol, runtime_checkable

Deliver = Callable[[str, bytes], None]
"""Takes the sender's name, as the transport knows it, and the message."""


Refusals = Counter[tuple[str, str]]
"""Messages that were dropped, by their sender and the kind of fault."""


class Address(NamedTuple):
    """Where a message goes."""

    run: str
    agent: str | None
    """None is the run's monitor."""


class Transport(Protocol):
    """Best-effort delivery. Messages may be lost, late, repeated or out of order."""

    @property
    def max_payload(self) -> int:
        """The largest message, in bytes."""

    def send(self, sender: str, to: Address, data: bytes) -> None:
        """Never waits, and never tells of a loss."""

    def listen(self, at: Address, deliver: Deliver) -> AbstractAsyncContextManager[object]:
        """Call `deliver`, on the event loop, for each message until the block is left."""


@runtime_checkable
class Supervised(Protocol):
    """What a transport may offer besides, if it knows how its connection stands."""

    def problems(self) -> Sequence[str]:
        """In plain words; none while all is well."""

    async def check_sending(self, sender: str, to: Sequence[Address], data: bytes) -> None:
        """Send `data` to each, and raise `TransportError` if that is forbidden."""


@runtime_checkable
class Screening(Protocol):
    """What a transport offers besides, if it keeps some messages from their receivers."""

    def refused(self, at: Address) -> Refusals:
        """Of those that came for this address."""


class Wrapper:
    """The base of a transport around another. It passes on all that the inner one offers."""

    def __init__(self, transport: Transport) -> None:
        self._inner = transport
        # Asked once, since checking for a protocol costs as much as a tick.
        self._supervised = transport if isinstance(transport, Supervised) else None
        self._screening = transport if isinstance(transport, Screening) else None

    @property
    def max_payload(self) -> int:
        return self._inner.max_payload

    def send(self, sender: str, to: Address, data: bytes) -> None:
        self._inner.send(sender, to, data)

    def listen(self, at: Address, deliver: Deliver) -> AbstractAsyncContextManager[object]:
        return self._inner.listen(at, deliver)

    def problems(self) -> Sequence[str]:
        return () if self._supervised is None else self._supervised.problems()

    async def check_sending(self, sender: str, to: Sequence[Address], data: bytes) -> None:
        if self._supervised is not None:
            await self._supervised.check_sending(sender, to, data)

    def refused(self, at: Address) -> Refusals:
        return Counter() if self._screening is None else self._screening.refused(at)


class MemoryTransport:
    """Between agents on one event loop. Delivery is immediate, so nothing queues."""

    max_payload = 1 << 30

    def __init__(self) -> None:
        self._listeners: dict[Address, list[Deliver]] = {}

    def send(self, sender: str, to: Address, data: bytes) -> None:
        for deliver in self._listeners.get(to, ()):
            deliver(sender, data)

    def has_listener(self, at: Address) -> bool:
        return bool(self._listeners.get(at))

    @asynccontextmanager
    async def listen(self, at: Address, deliver: Deliver) -> AsyncIterator[None]:
        self._listeners.setdefault(at, []).append(deliver)
        try:
            yield
        finally:
            self._listeners[at].remove(deliver)
