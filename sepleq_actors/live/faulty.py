"""The simulator's loss and latency models, around any transport."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import parse
from sepleq_actors.base.units import nanoseconds, seconds
from sepleq_actors.live.transport import Address, Deliver, Transport
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.network.fates import Latencies
from sepleq_actors.network.latency import Matrix
from sepleq_actors.network.links import LinkFaults, resolve_links
from sepleq_actors.network.losses import Losses
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.readers.files import Files
from sepleq_actors.scenario.settings import NetworkSettings, given

_PAGE = 128
_MOST_HELD = 10_000
_MOST_SENDERS = 4_096


class _Link:
    def __init__(self, faults: LinkFaults, seed: int, step: int) -> None:
        self._faults, self._losses = faults, Losses(faults, seed, step)
        purposes = (Purpose.LATENCY, Purpose.DUPLICATE_LATENCY)
        self._latencies = [Latencies(faults, seed, step, purpose) for purpose in purposes]
        self._duplicates = stream(seed, Purpose.DUPLICATE)
        self._page: list[list[float]] = []
        self._last_arrival = 0.0

    def arrivals(self, now: float) -> list[float]:
        """When the next message arrives: never, once or twice."""
        if not self._page:
            kept = ~self._losses.draw(_PAGE)[:, 0]
            copies = kept * (1 + (self._duplicates.random(_PAGE) < self._faults.duplicate))
            delays = np.hstack([latencies.draw(_PAGE) for latencies in self._latencies]).tolist()
            self._page = [pair[:count] for pair, count in zip(delays, copies, strict=True)][::-1]
        times = [now + delay for delay in self._page.pop()]
        if times and self._faults.ordered[0]:
            # Timers that are due at the same instant fire in no fixed order.
            self._last_arrival = max(times[0], self._last_arrival + 1e-6)
            return [self._last_arrival] * len(times)
        return times


class FaultyTransport:
    """Loses, delays and repeats what agents receive through `transport`.

    `network` has a scenario's keys drop, burst, latency, duplicate, ordered and links. A model of
    your own sees message k of a link at the time k·step. Reports to a monitor pass untouched.
    """

    def __init__(
        self,
        transport: Transport,
        network: Mapping[str, Any] | NetworkSettings,
        *,
        seed: int = 0,
        step: float | str = 2.5e-3,
    ) -> None:
        self._inner, self._seed, self._step = transport, seed, nanoseconds(seconds(step))
        self._files = Files(Path.cwd())
        with located("network"):
            settings = parse(NetworkSettings, given(network))
            latencies = [settings.latency, *(link.latency for link in settings.links)]
            if settings.noise or settings.quantum or any(isinstance(v, Matrix) for v in latencies):
                raise InputError("noise, quantum and a latency matrix work only in simulation")
        self._shared = {key: value for key, value in given(settings).items() if key != "links"}
        self._own = {
            (str(link.sender), str(link.receiver)): self._resolve(given(link))
            for link in settings.links
        }
        self._default = self._resolve({})

    def _resolve(self, own: dict[str, Any]) -> LinkFaults:
        keys = {key: value for key, value in own.items() if key not in ("sender", "receiver")}
        network = parse(NetworkSettings, self._shared | keys)
        return resolve_links(network, Graph(2, [0], [1]), Roster(()), self._files)

    def _link(self, sender: str, receiver: str) -> _Link:
        seed = hashlib.sha256(repr((self._seed, sender, receiver)).encode()).digest()[:8]
        faults = self._own.get((sender, receiver), self._default)
        return _Link(faults, int.from_bytes(seed), self._step)

    @property
    def max_payload(self) -> int:
        return self._inner.max_payload

    def send(self, sender: str, to: Address, data: bytes) -> None:
        self._inner.send(sender, to, data)

    @asynccontextmanager
    async def listen(self, at: Address, deliver: Deliver) -> AsyncIterator[None]:
        loop, links = asyncio.get_running_loop(), dict[str, _Link]()
        held: dict[object, asyncio.TimerHandle] = {}

        def release(ticket: object, sender: str, data: bytes) -> None:
            del held[ticket]
            deliver(sender, data)

        def impair(sender: str, data: bytes) -> None:
            if sender not in links and at.agent is not None and len(links) < _MOST_SENDERS:
                links[sender] = self._link(sender, at.agent)
            now = loop.time()
            for time in links[sender].arrivals(now) if sender in links else [now]:
                if time <= now and not held:
                    deliver(sender, data)
                elif len(held) < _MOST_HELD:
                    ticket = object()
                    held[ticket] = loop.call_at(time, release, ticket, sender, data)

        try:
            async with self._inner.listen(at, impair):
                yield
        finally:
            for timer in held.values():
                timer.cancel()
