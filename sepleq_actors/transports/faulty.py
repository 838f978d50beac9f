"""The simulator's loss and latency models, around any transport."""

import asyncio
import hashlib
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import given, parse
from sepleq_actors.base.units import NANOSECONDS, nanoseconds, seconds
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.network.counters import Journal, new_link_counts
from sepleq_actors.network.fates import Conditions, Fates, FateSource
from sepleq_actors.network.faults import LinkFaults, resolve_links
from sepleq_actors.network.latency import Matrix
from sepleq_actors.network.sending import Wires, send
from sepleq_actors.network.settings import NetworkSettings
from sepleq_actors.readers.files import Files
from sepleq_actors.transports.transport import Address, Deliver, Transport, Wrapper
from sepleq_actors.transports.wire import is_control, payload_bytes
from sepleq_actors.world.overlay import LinkState, Overlay

_PAGE = 128
_FURTHER_PAGE = 16
_LONGEST_SKIP = 65_536
_MOST_HELD = 10_000
_MOST_SENDERS = 4_096


class _FaultyLink:
    """Like a simulated link, it has a draw for every step, whether or not a message takes it."""

    def __init__(
        self, faults: LinkFaults, seed: int, step: int, origin: float, is_overlaid: bool
    ) -> None:
        self._overlay = Overlay(seed, step=1) if is_overlaid else None
        self._is_ordered = faults.ordered[0]
        self._conditions = Conditions(keeps_latency=is_overlaid or bool(faults.terms[:, 0].any()))
        self._source = FateSource(faults, seed, step, unit=1)
        self._origin = origin
        self._h = step / NANOSECONDS
        self._step = -1
        self._drawn = 0
        self._further_left = 0
        self._last_arrival = 0.0
        link_counts = new_link_counts(faults)
        self._counts = link_counts[0].tolist()
        self._wires = Wires.of(faults, link_counts, Journal.blank(False), h=1, width=0)

    def _fate_at(self, now: float) -> tuple[Fates, int]:
        """The fates and the row for a message at that time. No two messages take the same one."""
        step = max(round((now - self._origin) / self._h) - 1, 0)
        if step <= self._step:
            if not self._further_left:
                self._further = self._source.draw_further(self._step, _FURTHER_PAGE)
                self._further_left = _FURTHER_PAGE
            self._further_left -= 1
            return self._further, self._further_left
        self._step = step
        self._further_left = 0
        while self._drawn <= step:
            steps = min(step - self._drawn + _PAGE, _LONGEST_SKIP)
            self._fates = self._source.draw(self._drawn, steps, self._conditions)
            self._drawn += steps
        return self._fates, step - self._drawn

    def arrivals(self, now: float, size: int, added: LinkState) -> list[float]:
        """When the next message, of so many bytes, arrives: never, once or twice."""
        fates, row = self._fate_at(now)
        if self._overlay is not None:
            self._overlay.lay(added, fates, row)
        elapsed = nanoseconds(now - self._origin)
        delays = send(self._wires, self._counts, fates, row, 0, elapsed, 8 * size)
        times = [now + delay / NANOSECONDS for delay in delays if delay >= 0]
        if times and self._is_ordered:
            # Timers that are due at the same instant fire in no fixed order.
            self._last_arrival = max(times[0], self._last_arrival + 1e-6)
            return [self._last_arrival] * len(times)
        return times


class FaultyTransport(Wrapper):
    """Loses, delays and repeats what agents receive through `transport`.

    `network` has a scenario's keys drop, burst, latency, trace, duplicate, ordered, bandwidth,
    queue, header and links. A trace, or a model of your own, goes by the time since the receiver
    began to listen. A model sees each agent by its place in `names`. Without them, a number stands
    for itself, and others count in the order first met.
    Reports to a monitor pass untouched.
    """

    def __init__(
        self,
        transport: Transport,
        network: Mapping[str, object] | NetworkSettings,
        *,
        seed: int = 0,
        step: float | str = 2.5e-3,
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(transport)
        self._seed = seed
        self.world: Callable[[str, str], LinkState] | None = None
        """In a rehearsal: what a world adds to the law's messages from a sender to a receiver."""
        with located("step"):
            self._step = nanoseconds(seconds(step))
            if not self._step:
                raise InputError("must be above 0; give the agents' own step")
        self._places = {str(name): place for place, name in enumerate(names)}
        self._files = Files(Path.cwd())
        with located("network"):
            settings = parse(NetworkSettings, given(network))
            latencies = [settings.latency, *(link.latency for link in settings.links)]
            if settings.noise or settings.quantum or any(isinstance(v, Matrix) for v in latencies):
                raise InputError("noise, quantum and a latency matrix work only in simulation")
        self._settings = settings
        self._own = {(str(link.sender), str(link.receiver)): link for link in settings.links}
        for ends in (("a", "b"), *self._own):
            self._resolve(*ends)  # Refuse now what is wrong.

    def _resolve(self, sender: str, receiver: str) -> LinkFaults:
        names = sender, receiver if receiver != sender else f"{receiver} itself"
        own = self._own.get((sender, receiver))
        links = [] if own is None else [own.model_copy(update={"sender": 0, "receiver": 1})]
        network = self._settings.model_copy(update={"links": links})
        graph = Graph(2, [0], [1], names=names)
        return resolve_links(network, graph, Roster(("0", "1")), self._files)

    def _place(self, name: str) -> int:
        numeral = name.isascii() and name.isdigit() and len(name) < 10
        return self._places.setdefault(name, int(name) if numeral else len(self._places))

    def _link(self, sender: str, receiver: str, origin: float) -> _FaultyLink:
        seed = hashlib.sha256(repr((self._seed, sender, receiver)).encode()).digest()[:8]
        ends = np.array([[self._place(sender), self._place(receiver)]])
        faults = replace(self._resolve(sender, receiver), ends=ends)
        return _FaultyLink(faults, int.from_bytes(seed), self._step, origin, self.world is not None)

    @asynccontextmanager
    async def listen(self, at: Address, deliver: Deliver) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        links = dict[tuple[str, bool], _FaultyLink]()
        origin = loop.time()
        if at.agent is not None:
            self._place(at.agent)
        held: dict[object, asyncio.TimerHandle] = {}

        held_from = Counter[str]()

        def release(ticket: object, sender: str, data: bytes) -> None:
            del held[ticket]
            held_from[sender] -= 1
            deliver(sender, data)

        def impair(sender: str, data: bytes) -> None:
            # Control messages meet the same draws by themselves, so they take none from the law's
            # messages.
            now = loop.time()
            key = (sender, is_control(data))
            if key not in links and at.agent is not None and len(links) < 2 * _MOST_SENDERS:
                links[key] = self._link(sender, at.agent, origin)
            added = LinkState()
            if self.world is not None and not is_control(data):
                added = self.world(sender, at.agent or "")
            times = links[key].arrivals(now, payload_bytes(data), added) if key in links else [now]
            for time in times:
                if time <= now and not held_from[sender]:
                    deliver(sender, data)
                elif len(held) < _MOST_HELD:
                    ticket = object()
                    held_from[sender] += 1
                    held[ticket] = loop.call_at(time, release, ticket, sender, data)

        try:
            async with self._inner.listen(at, impair):
                yield
        finally:
            for timer in held.values():
                timer.cancel()
