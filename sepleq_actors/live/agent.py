"""One agent on the wall clock, as its host sees it."""

import time
import weakref
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, SepleqError
from sepleq_actors.base.stream import Stream
from sepleq_actors.compiled.kernel import Kernel
from sepleq_actors.core.node import Node
from sepleq_actors.core.population import LinkEnds, Population
from sepleq_actors.live.clock import WallClock
from sepleq_actors.live.gate import Gate
from sepleq_actors.live.share import Share
from sepleq_actors.live.transport import Address, Transport
from sepleq_actors.live.wire import Codec, Letter
from sepleq_actors.scenario.system import replacement

QUIET_TICKS = 200
REPORT_EVERY = 10
# A report is the messages sent and received, then x, then the ledger's term.
REPORT_COUNTS = 2


class Estimate(NamedTuple):
    x: Floats
    tick: int
    settled: bool


@dataclass
class LinkStatistics:
    """Of a link that the agent listens on."""

    received: int = 0
    stale: int = 0
    """Of those received: repeated, overtaken, or from before a restart."""
    missed: int = 0
    """Gaps in the sender's numbering: lost, or still on their way when a later one came."""
    silent_ticks: int | None = None
    """Since the last fresh message; None before the first."""


class Statistics(NamedTuple):
    ticks: int
    skipped_ticks: int
    sent: int
    epoch: int
    """Rises whenever the agents start afresh after a restart."""
    links: dict[str, LinkStatistics]
    rejected: dict[str, int]
    """Bad messages, by kind."""


def _node(share: Share, kernel: Kernel) -> Node:
    told = share.settings
    sending, listening = (
        LinkEnds(np.zeros(len(links), dtype=np.int64), np.array([list(links.values())]))
        for links in (told.sends_to, told.listens_to)
    )
    A, b = share.form.apply(share.A[None], share.b[None])
    population = Population.build(
        share.law,
        share.gains,
        n=told.agents,
        h=told.step,
        data=(A, b, share.start[None]),
        tick_rate=told.step / share.period,
        v_bar=told.v_bar or 0.0,
        sending=sending,
        listening=listening,
    )
    node = Node(share.name, population.cells, kernel)
    node.boot(time.time_ns() // 1_000, share.start)
    return node


class LiveAgent:
    """Made by `open_agent` and `open_group`. Use it from their event loop alone."""

    def __init__(self, share: Share, kernel: Kernel, transport: Transport, settle: float) -> None:
        self.share, self.name = share, share.name
        self._node, self._transport, self._settle = _node(share, kernel), transport, settle
        self._data, law, size = (share.A, share.b), share.law, len(share.start)
        width, listens_to = law.message_size(size), share.settings.listens_to
        self._outs = [self._route(name, width) for name in share.settings.sends_to]
        self._to_monitor = self._route(None, REPORT_COUNTS + 2 * size)
        self._gate = Gate(Address(share.run, self.name), law.name, width, listens_to, self._accept)
        self._links = {name: (slot, LinkStatistics()) for slot, name in enumerate(listens_to)}
        self._newest: dict[str, tuple[int, int]] = {}
        self._clock = WallClock(share.period)
        self._streams: weakref.WeakKeyDictionary[Stream[Estimate], int] = (
            weakref.WeakKeyDictionary()
        )
        self._anchor, self._quiet_since = self.estimate, 0
        self._stopped = False

    def _route(self, receiver: str | None, width: int) -> tuple[Address, Codec]:
        to = Address(self.share.run, receiver)
        codec = Codec(self.share.law.name, self.name, to, width)
        if codec.size > self._transport.max_payload:
            raise InputError(
                f"a message takes {codec.size:,} bytes, and the transport carries at most "
                f"{self._transport.max_payload:,}; raise the server's max_payload"
            )
        return to, codec

    @property
    def estimate(self) -> Floats:
        """A copy of this agent's x."""
        return self._node.x[-self.share.A.shape[1] :].copy()

    @property
    def data(self) -> tuple[Floats, Floats]:
        """This agent's A and b as they now stand, read-only."""
        return self._data

    @property
    def settled(self) -> bool:
        """Whether x has stood still for 200 ticks, in which every neighbour was heard.

        That is no proof of a solution: a biased or a very slow run stands still too.
        """
        silences = [link.silent_ticks for _, link in self._links.values()]
        heard = all(ticks is not None and ticks < QUIET_TICKS // 2 for ticks in silences)
        return heard and self._clock.ticks - self._quiet_since >= QUIET_TICKS

    def statistics(self) -> Statistics:
        return Statistics(
            ticks=self._clock.ticks,
            skipped_ticks=self._clock.skipped,
            sent=int(self._node.stamp[2]) * len(self._outs),
            epoch=int(self._node.stamp[1]),
            links={name: replace(link) for name, (_, link) in self._links.items()},
            rejected=dict(self._gate.rejected),
        )

    def estimates(self, every: int = 1, buffer: int = 64) -> Stream[Estimate]:
        """For `async for`: every so many ticks, until the agent stops.

        A reader that falls more than `buffer` behind loses the oldest. It may stop at any time.
        """
        if min(every, buffer) < 1:
            raise InputError("every and buffer must be 1 or more")
        stream = Stream[Estimate](buffer)
        self._streams[stream] = every
        if self._stopped:
            stream.close()
        return stream

    async def wait_settled(self) -> Floats:
        """The estimate, once `settled`."""
        async for _ in self.estimates(buffer=1):
            if self.settled:
                return self.estimate
        raise SepleqError(f"agent {self.name} stopped before it had settled")

    def update(self, A: ArrayLike | None = None, b: ArrayLike | None = None) -> None:
        """Replace the agent's data. Bad data is refused, and changes nothing."""
        self._data = replacement(A, self._data[0], "A"), replacement(b, self._data[1], "b")
        self._node.update(*self.share.form.apply(*self._data))
        self._quiet_since = self._clock.ticks

    def _accept(self, sender: str, letter: Letter) -> None:
        (slot, link), (boot, epoch, seq, payload) = self._links[sender], letter
        link.received += 1
        if not self._node.receive(slot, boot, epoch, seq, payload.tobytes()):
            link.stale += 1
            return
        last_boot, last_seq = self._newest.get(sender, (-1, 0))
        link.missed += max(seq - last_seq - 1, 0) if boot == last_boot else 0
        link.silent_ticks, self._newest[sender] = 0, (boot, seq)

    async def _run(self, report: bool) -> None:
        self._clock = WallClock(self.share.period)
        while True:
            await self._clock.tick()
            payloads = self._node.send(step_first=self._clock.ticks > 1)
            boot, epoch, seq = self._node.stamp.tolist()
            for (to, codec), payload in zip(self._outs, payloads, strict=True):
                self._transport.send(self.name, to, codec.encode(boot, epoch, seq, payload))
            if report and self._clock.ticks % REPORT_EVERY == 0:
                self._report()
            self._look()

    def _report(self) -> None:
        (to, codec), (boot, epoch, seq) = self._to_monitor, self._node.stamp.tolist()
        counts = [seq * len(self._outs), sum(link.received for _, link in self._links.values())]
        payload = np.concatenate([counts, self._node.x, self._node.ledger()])
        self._transport.send(self.name, to, codec.encode(boot, epoch, seq, payload))

    def _look(self) -> None:
        x, tick = self.estimate, self._clock.ticks
        for _, link in self._links.values():
            if link.silent_ticks is not None:
                link.silent_ticks += 1
        with np.errstate(all="ignore"):
            still = np.abs(x - self._anchor).max() <= self._settle * np.abs(x).max()
        if not still:
            self._anchor, self._quiet_since = x.copy(), tick
        for stream, every in list(self._streams.items()):
            if tick % every == 0:
                stream.push(Estimate(x.copy(), tick, self.settled))

    def _stop(self) -> None:
        self._stopped = True
        for stream in list(self._streams):
            stream.close()
