"""A live agent's links: what it sends, what it lets in, and how each neighbour stands."""

from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.live.gate import Gate
from sepleq_actors.live.notes import Card, DataNote, GroupNote, Kind
from sepleq_actors.live.rest import QUIET_TICKS
from sepleq_actors.live.share import Share
from sepleq_actors.live.transport import Address, Supervised, Transport
from sepleq_actors.live.wire import BadMessage, Codec, Letter, decode_note, encode_note
from sepleq_actors.runtime.node import Node

REPORT_EVERY = 10
# A report is the messages sent and received, then x, then the ledger's term.
REPORT_COUNTS = 2
# An epoch's high bits count the resets, so a reset outranks any number of restarts.
EPOCHS_PER_RESET = 2**32
_SILENT_TICKS = QUIET_TICKS // 2
_KEPT_BOOTS = 16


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
    """Rises whenever the agents start afresh after a restart or a reset."""
    links: dict[str, LinkStatistics]
    rejected: dict[str, int]
    """Bad messages, by kind."""


@dataclass
class _Neighbour:
    slot: int
    counts: LinkStatistics = field(default_factory=LinkStatistics)
    newest: tuple[int, int] = (-1, 0)
    """The boot and the seq of its last fresh message."""
    ranks: dict[int, int] = field(default_factory=dict)
    letters_since_note: int = 0
    difference: str = ""

    @property
    def is_silent(self) -> bool:
        return self.counts.silent_ticks is None or self.counts.silent_ticks >= _SILENT_TICKS

    def rank(self, boot: int) -> int:
        """Boots in the order of hearing, since the sender's wall clock may have stepped back."""
        if boot not in self.ranks or (self.is_silent and boot != self.newest[0]):
            self.ranks[boot] = max(self.ranks.values(), default=0) + 1
            if len(self.ranks) > _KEPT_BOOTS:
                del self.ranks[min(self.ranks, key=self.ranks.__getitem__)]
        return self.ranks[boot]


class Links:
    def __init__(
        self,
        share: Share,
        node: Node,
        transport: Transport,
        on_cards: Callable[[Iterable[Card]], None],
        on_reset: Callable[[int], None],
    ) -> None:
        self._share, self._node, self._transport = share, node, transport
        self._on_cards, self._on_reset = on_cards, on_reset
        self.kind, told, size = Kind.of(share), share.settings, len(share.start)
        dialect, width = self.kind.dialect, share.law.width(size, share.agents)
        self._outs = [self._route(name, dialect, width) for name in sorted(told.sends_to)]
        self._to_monitor = self._route(None, share.law.name, REPORT_COUNTS + 2 * size)
        self._neighbours = {name: _Neighbour(e) for e, name in enumerate(sorted(told.listens_to))}
        at = Address(share.run, share.name)
        self._gate = Gate(at, dialect, width, self._neighbours, self._accept, self._accept_note)
        self._sent = 0

    def _route(self, receiver: str | None, dialect: str, width: int) -> tuple[Address, Codec]:
        to = Address(self._share.run, receiver)
        codec = Codec(dialect, self._share.name, to, width)
        if codec.size > self._transport.max_payload:
            raise InputError(
                f"a message takes {codec.size:,} bytes, and the transport carries at most "
                f"{self._transport.max_payload:,}; raise the server's max_payload"
            )
        return to, codec

    def listening(self) -> AbstractAsyncContextManager[object]:
        return self._transport.listen(self._gate.at, self._gate.deliver)

    async def check_sending(self, note: GroupNote) -> None:
        if isinstance(self._transport, Supervised):
            receivers = [to for to, _ in self._outs]
            await self._transport.check_sending(self._share.name, receivers, encode_note(note))

    def transport_problems(self) -> Iterable[str]:
        return self._transport.problems() if isinstance(self._transport, Supervised) else ()

    @property
    def generation(self) -> int:
        return int(self._node.stamp[1]) // EPOCHS_PER_RESET

    def _accept(self, sender: str, letter: Letter) -> None:
        neighbour, (boot, epoch, seq, payload) = self._neighbours[sender], letter
        link, generation = neighbour.counts, epoch // EPOCHS_PER_RESET
        link.received += 1
        neighbour.letters_since_note += 1
        if generation > self.generation:
            self._on_reset(generation)
        # Running totals take any other boot as a restart, and so need no order.
        rank = boot if self._share.law.running_totals else neighbour.rank(boot)
        if generation < self.generation or not self._node.receive(
            neighbour.slot, rank, epoch, seq, payload.tobytes()
        ):
            link.stale += 1
            return
        last_boot, last_seq = neighbour.newest
        link.missed += max(seq - last_seq - 1, 0) if boot == last_boot else 0
        link.silent_ticks, neighbour.newest = 0, (boot, seq)

    def _accept_note(self, sender: str, data: bytes) -> None:
        if (note := decode_note(GroupNote, data)).run != self._share.run:
            raise BadMessage("other_run")
        neighbour = self._neighbours[sender]
        neighbour.letters_since_note = 0
        neighbour.difference = for_terminal(self.kind.difference(note.kind))
        if not neighbour.difference:
            self._on_cards(note.cards)

    def send(self, payloads: list[memoryview]) -> None:
        """One tick's messages."""
        boot, epoch, seq = self._node.stamp.tolist()
        for (to, codec), payload in zip(self._outs, payloads, strict=True):
            self._transport.send(self._share.name, to, codec.encode(boot, epoch, seq, payload))
        self._sent += len(payloads)
        for neighbour in self._neighbours.values():
            if neighbour.counts.silent_ticks is not None:
                neighbour.counts.silent_ticks += 1

    def send_note(self, note: GroupNote) -> bool:
        """Whether the transport can carry it."""
        if fits := len(data := encode_note(note)) <= self._transport.max_payload:
            for to, _ in self._outs:
                self._transport.send(self._share.name, to, data)
        return fits

    def report(self, updated: tuple[Floats, Floats] | None) -> None:
        (to, codec), (boot, epoch, seq) = self._to_monitor, self._node.stamp.tolist()
        share, x = self._share, self._node.x
        if updated is not None:
            A, b = (array.tolist() for array in updated)
            data = encode_note(DataNote(run=share.run, boot=int(boot), A=A, b=b))
            if len(data) <= self._transport.max_payload:
                self._transport.send(share.name, to, data)
        counts = [self._sent, sum(each.counts.received for each in self._neighbours.values())]
        payload = np.concatenate([counts, x, self._node.ledger()[: len(x)]])
        # So that the monitor hears of divergence, and doesn't drop the report.
        payload = np.clip(np.nan_to_num(payload, nan=LARGEST), -LARGEST, LARGEST)
        self._transport.send(share.name, to, codec.encode(boot, epoch, seq, payload))

    def silent(self) -> list[str]:
        return [name for name, neighbour in self._neighbours.items() if neighbour.is_silent]

    def differences(self) -> dict[str, str]:
        return {name: n.difference for name, n in self._neighbours.items() if n.difference}

    def hears_without_notes(self, every: int) -> bool:
        return any(each.letters_since_note > 20 * every for each in self._neighbours.values())

    def statistics(self, ticks: int, skipped: int) -> Statistics:
        links = {name: replace(each.counts) for name, each in self._neighbours.items()}
        epoch, rejected = int(self._node.stamp[1]), dict(self._gate.rejected)
        return Statistics(ticks, skipped, self._sent, epoch, links, rejected)
