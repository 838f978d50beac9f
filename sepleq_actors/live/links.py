"""A live agent's links: what it sends, what it lets in, and how each neighbour stands."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import KW_ONLY, asdict
from typing import Any, TypeVar

from sepleq_actors.agent.node import Node
from sepleq_actors.base.arrays import Flags
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.logs import Throttled
from sepleq_actors.base.records import Record
from sepleq_actors.live.gossip import Call, Kind, StatusMessage, StatusReport
from sepleq_actors.live.hearing import EPOCHS_PER_RESET, Ear, codec_for, microseconds, with_time
from sepleq_actors.live.neighbour import LinkStatistics, Neighbour
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.troubles import Cause, Trouble
from sepleq_actors.transports.guarded import Guarded
from sepleq_actors.transports.transport import Address, Refusals, Transport, Wrapper
from sepleq_actors.transports.wire import (
    SEALED_HEAD,
    BadMessage,
    Envelope,
    Letter,
    decode_control,
    encode_control,
    is_control,
)

C = TypeVar("C", bound=Envelope)
# A user's law tells its layout at so many of its first ticks, in case some are lost.
_INTRODUCTIONS = 6
# A clock may be so far ahead where no law reads an age.
_HARMLESS_SECONDS = 1.0
_FEW_STATUSES = 8
# Until then, an agent takes the neighbours that it has yet to hear for silent.
_FIRST_STATUSES = 4
_MOST_WAITING = 8_192
# No one message moves the count of resets further, so none can take it to its end.
_MOST_RESETS_AT_ONCE = 1_024
KEY_FAULTS = {
    "other_key": "seals its messages under another key",
    "not_sealed": "has no key, and sends its messages unsealed",
    "sealed": "seals its messages under a key",
}


class Statistics(Record):
    """An agent's counts since it was opened. Its ticks go on while it rests."""

    ticks: int
    skipped_ticks: int
    sent: int
    epoch: int
    """Rises whenever the agents start afresh after a restart or a reset."""
    links: dict[str, LinkStatistics]
    rejected: dict[str, int]
    """Bad messages, by kind."""
    _: KW_ONLY
    failed_sends: int = 0
    """Messages that were lost because the transport's `send` raised an exception."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        return vars(self) | {"links": {name: asdict(link) for name, link in self.links.items()}}


class Gate:
    """Lets in well-formed messages from known senders, and counts the rest."""

    def __init__(
        self,
        transport: Transport,
        at: Address,
        codecs: Mapping[str, Envelope | Ear],
        accept: Callable[[str, Letter], None],
        accept_control: Callable[[str, bytes], None],
    ) -> None:
        self._transport = Wrapper(transport)
        self._at = at
        self._codecs = codecs
        self._accept = accept
        self._accept_control = accept_control
        self._refused: Refusals = Counter()
        self._log = Throttled()

    def listening(self) -> AbstractAsyncContextManager[object]:
        return self._transport.listen(self._at, self.deliver)

    def refused(self) -> Refusals:
        """Here, and by the transport before they got here."""
        return self._refused + self._transport.refused(self._at)

    def deliver(self, sender: str, data: bytes) -> None:
        try:
            if sender not in self._codecs:
                raise BadMessage("not_a_neighbour")
            if data.startswith(SEALED_HEAD):
                raise BadMessage("sealed")
            if is_control(data):
                return self._accept_control(sender, data)
            letter = self._codecs[sender].decode(data)
        except BadMessage as fault:
            kind = str(fault)
            key = sender if sender in self._codecs else "", kind
            self._refused[key] += 1
            who = {"agent": self._at.agent, "sender": for_terminal(sender[:60])}
            self._log.warning("message_rejected", kind, count=self._refused[key], **who)
        else:
            if letter is not None:
                self._accept(sender, letter)


def _worth_passing_on(
    statuses: list[StatusReport], sender: str, receiver: str | None
) -> list[StatusReport]:
    """Without those that the receiver gets from their owners, or n agents would send n³."""
    by_name = {status.name: status for status in statuses}
    theirs = by_name.get(receiver or "")
    processes = Counter(status.name for status in statuses)

    def comes_directly(status: StatusReport) -> bool:
        if receiver not in status.sends_to:
            return status.name == receiver
        if theirs is None:  # It may not be running, so a few tries are enough.
            return by_name[sender].serial % _FIRST_STATUSES != 0
        is_heard = theirs.serial < _FIRST_STATUSES or status.name not in theirs.silent
        return is_heard and status.name in theirs.listens_to

    return [
        status
        for status in statuses
        if status.name == sender or processes[status.name] > 1 or not comes_directly(status)
    ]


def _too_large(codec: Envelope, transport: Transport) -> str:
    if codec.size <= transport.max_payload:
        return ""
    return (
        f"a message takes {codec.size:,} bytes, and the transport carries at most "
        f"{transport.max_payload:,}; raise the server's max_payload"
    )


def fitting(codec: C, transport: Transport) -> C:
    if words := _too_large(codec, transport):
        raise InputError(words)
    return codec


class Links:
    """All of one agent's."""

    def __init__(
        self,
        share: Share,
        node: Node,
        transport: Guarded,
        on_control: Callable[[StatusMessage], None],
        on_reset: Callable[[int], None],
    ) -> None:
        self._share = share
        self._node = node
        self._transport = transport
        self._on_control = on_control
        self._on_reset = on_reset
        self.kind = Kind.of(share)
        self._width = share.law.width(len(share.start), share.agents)
        self._layout = share.law.sent(len(share.start), share.agents)
        self._loop = asyncio.get_running_loop()
        self.opened_at = self._loop.time()
        self.on_arrival: Callable[[str, Letter, float, float], None] | None = None
        """Gets each message that the law is given: its sender, and the loop's time of its sending
        and of the step that took it."""
        self._is_taking_held = False
        self._introduced = -1, 0
        """A boot, and how often it has told its layout."""
        told = share.settings
        at = Address(share.run, share.name)
        receivers = [Address(share.run, name) for name in share.in_order(told.sends_to)]
        dialect = self.kind.dialect
        self._outs = [
            (to, fitting(codec_for(share, dialect, share.name, to), transport)) for to in receivers
        ]
        senders = share.in_order(told.listens_to)
        self._neighbours = {name: Neighbour(slot) for slot, name in enumerate(senders)}
        self._waiting = deque[tuple[str, Letter, float]](maxlen=_MOST_WAITING)
        self._ears = {name: Ear(share, self.kind, name) for name in senders}
        self._gate = Gate(transport, at, self._ears, self._keep, self._accept_control)
        self._refused: Refusals = Counter()
        self._stranger_refused_at: int | None = None
        """For its key, before it could give its name, as TCP does. None once that has expired."""
        self._sent = [0] * len(receivers)
        self._sent_control = set[str]()
        self._may_be_silent = share.law.chooses or share.law.theory.verifies

    def listening(self) -> AbstractAsyncContextManager[object]:
        return self._gate.listening()

    def _control(self, statuses: list[StatusReport], call: Call | None = None) -> bytes:
        is_users = not self._share.law.is_built_in
        control = StatusMessage(
            run=self._share.run,
            kind=self.kind,
            statuses=statuses,
            call=call,
            boot=self._node.stamp[0] if self.kind.model or is_users else None,
            layout=[(name, [*shape]) for name, shape in self._layout.items()] if is_users else None,
            clock=microseconds(self._loop) if is_users else None,
        )
        return encode_control(control)

    async def check_sending(self, statuses: list[StatusReport]) -> None:
        receivers = [to for to, _ in self._outs]
        await self._transport.check_sending(self._share.name, receivers, self._control(statuses))

    def transport_problems(self) -> Iterable[str]:
        yield from self._transport.problems()
        # A transport's limit may fall, as when it reconnects to another server.
        if self._outs and (words := _too_large(self._outs[0][1], self._transport)):
            yield f"Agent {self._share.name} can't send: {words}."

    def set_up(self, sending: Flags, listening: Flags) -> None:
        """Which links a world lets through, in the order of the law's rows."""
        self._node.set_links(sending, listening)
        for neighbour in self._neighbours.values():
            neighbour.is_up = bool(listening[neighbour.slot])

    @property
    def generation(self) -> int:
        return self._node.stamp[1] // EPOCHS_PER_RESET

    def _keep(self, sender: str, letter: Letter) -> None:
        if letter.age is not None and not self._is_taking_held:
            self._neighbours[sender].ages.append(letter.age)
        self._waiting.append((sender, letter, self._loop.time() - max(letter.age or 0.0, 0.0)))

    def hand_in(self, step: float) -> None:
        """Give the node what has arrived, in that step since it opened.

        Its law must never run in a transport's call.
        """
        while self._waiting:
            self._accept(*self._waiting.popleft(), step)

    def _accept(self, sender: str, letter: Letter, sent_time: float, step: float) -> None:
        neighbour = self._neighbours[sender]
        boot, epoch, seq, _, age = letter
        h = self._share.settings.step
        law = self._share.law
        link = neighbour.counts
        generation = epoch // EPOCHS_PER_RESET
        link.received += 1
        neighbour.letters_since_control += 1
        has_agreed = neighbour.has_agreed and neighbour.agreed_boot in (None, boot)
        if self.kind.model and law.theory.verifies and not has_agreed:
            return  # Its model is not known yet. These laws send again what goes unanswered.
        if generation > self.generation:
            self._on_reset(min(generation, self.generation + _MOST_RESETS_AT_ONCE))
        # Running totals take any other boot as a restart, and so need no order.
        rank = boot if law.running_totals else neighbour.rank(boot, seq)
        # Our own Behaviours tell boots apart themselves. A user's would obey an old message.
        is_old = rank < neighbour.ranks.get(neighbour.newest[0], 0) and not law.is_built_in
        if generation != self.generation or is_old:
            link.stale += 1
            return
        if self.on_arrival is not None:
            self.on_arrival(sender, letter, sent_time, self.opened_at + step * h)
        neighbour.gives_age = age is not None
        ranked = letter._replace(boot=rank)
        if not self._node.receive(neighbour.slot, ranked, (sent_time - self.opened_at) / h):
            link.stale += 1
            return
        last_boot, last_seq = neighbour.newest
        link.missed += max(seq - last_seq - 1, 0) if boot == last_boot else 0
        link.silent_ticks = 0
        neighbour.newest = boot, seq

    def _accept_control(self, sender: str, data: bytes) -> None:
        if (control := decode_control(StatusMessage, data)).run != self._share.run:
            raise BadMessage("other_run")
        neighbour = self._neighbours[sender]
        neighbour.letters_since_control = 0
        by_layout = control.layout is not None and not self._share.law.is_built_in
        difference = self.kind.difference(control.kind, by_layout)
        if by_layout:
            difference = self._ears[sender].learn(control, not difference) or difference
        neighbour.difference = for_terminal(difference)
        neighbour.other_model = for_terminal(self.kind.other_model(control.kind))
        neighbour.has_agreed = not neighbour.difference
        neighbour.agreed_boot = control.boot
        self._sent_control.add(sender)
        if not neighbour.difference:
            self._on_control(control)
        self._is_taking_held = True  # Their wait says nothing of the link.
        for held in self._ears[sender].take_held() if by_layout else ():
            self._gate.deliver(sender, held)
        self._is_taking_held = False

    def unsent_fields(self) -> list[str]:
        """Those that the law hears and no neighbour sends, once all have told their layouts."""
        share = self._share
        layouts = [ear.sent for ear in self._ears.values()]
        if not layouts or None in layouts:
            return []
        heard = share.law.heard(len(share.start), share.agents)
        return [name for name in heard if not any(name in (sent or ()) for sent in layouts)]

    def time_troubles(self) -> Iterator[Trouble]:
        reads_age = self._node.has_read_age
        slack = max(self._share.period / 2, 1e-3) if reads_age else _HARMLESS_SECONDS
        for name, each in self._neighbours.items() if not self._share.law.is_built_in else ():
            if each.ages and each.ages[-1] < -slack:
                words = (
                    f"Agent {name}'s messages come from the future, by {-each.ages[-1]:.3g} s, so "
                    "their ages are wrong. Synchronise the hosts' clocks."
                )
                yield Trouble(Cause.CLOCK_AHEAD, words, (name,))
            if reads_age and not each.gives_age:
                words = (
                    f"Agent {name}'s messages give no age, so me.age counts from their arrival. "
                    "Upgrade it to this release."
                )
                yield Trouble(Cause.NO_AGE, words, (name,))

    def _introduce(self, boot: int) -> None:
        times = self._introduced[1] if self._introduced[0] == boot else 0
        if times < _INTRODUCTIONS:
            self._introduced = boot, times + 1
            self.send_control([])

    def expire(self, tick: int, patience: float) -> None:
        """Forget what a neighbour said in control messages that have stopped coming."""
        for name, neighbour in self._neighbours.items():
            if name in self._sent_control:
                neighbour.control_at = tick
            elif neighbour.control_at is not None and tick - neighbour.control_at >= patience:
                neighbour.control_at = None
                neighbour.difference = neighbour.other_model = ""
            if tick - neighbour.refused_at >= patience:
                neighbour.key_fault = ""
            if neighbour.is_silent:
                neighbour.letters_since_control = 0
        self._sent_control.clear()
        refused = self._gate.refused()
        if self._stranger_refused_at is not None and tick - self._stranger_refused_at >= patience:
            self._stranger_refused_at = None
        for name, kind in refused - self._refused:
            if not name and kind in KEY_FAULTS:
                self._stranger_refused_at = tick
            if name in self._neighbours and kind in KEY_FAULTS:
                self._neighbours[name].key_fault = KEY_FAULTS[kind]
                self._neighbours[name].refused_at = tick
        self._refused = refused

    def key_faults(self) -> dict[str, str]:
        """Not of a neighbour that is also heard, since anyone can send noise in its name."""
        return {
            name: each.key_fault
            for name, each in self._neighbours.items()
            if each.key_fault and each.control_at is None
        }

    def send(self) -> None:
        """One tick's messages."""
        boot, epoch, _ = self._node.stamp
        transport = self._transport
        if not self._share.law.is_built_in:
            self._introduce(boot)
        if not self._share.law.running_totals:
            epoch = with_time(epoch, microseconds(self._loop))
        for link, message, _ in self._node.out:
            to, codec = self._outs[link]
            self._sent[link] += 1
            for frame in codec.frames(
                boot, epoch, self._sent[link], message, transport.max_payload
            ):
                transport.send(self._share.name, to, frame)
        self._node.out.clear()
        for neighbour in self._neighbours.values():
            if neighbour.counts.silent_ticks is not None:
                neighbour.counts.silent_ticks += 1

    def send_control(self, statuses: list[StatusReport], call: Call | None = None) -> bool:
        """Whether the transport can carry it."""
        for_all = self._control(statuses, call) if len(statuses) <= _FEW_STATUSES else None
        fits = True
        for to, _ in self._outs:
            data = for_all or self._control(
                _worth_passing_on(statuses, self._share.name, to.agent), call
            )
            if len(data) <= self._transport.max_payload:
                self._transport.send(self._share.name, to, data)
            else:
                fits = False
        return fits

    def silent(self) -> list[str]:
        """Where a law may choose silence, control messages show that a link is alive."""
        if self._may_be_silent:
            return [
                name
                for name, each in self._neighbours.items()
                if each.control_at is None and (each.is_silent or self._share.law.theory.verifies)
            ]
        return [name for name, each in self._neighbours.items() if each.is_silent and each.is_up]

    def differences(self) -> dict[str, str]:
        return {name: n.difference for name, n in self._neighbours.items() if n.difference}

    def unlike(self) -> list[str]:
        """With "" for one whose name is not known."""
        names = sorted({*self.differences(), *self.key_faults()})
        return names if self._stranger_refused_at is None else [*names, ""]

    def other_models(self) -> dict[str, str]:
        return {
            name: each.other_model
            for name, each in list(self._neighbours.items())
            if each.other_model and not each.difference
        }

    def hears_without_notes(self, every: int) -> bool:
        """Only the first release sends none. It had no Behaviours, and no law that verifies."""
        if not self._width or self._share.law.theory.verifies:
            return False
        return any(each.letters_since_control > 20 * every for each in self._neighbours.values())

    def statistics(self, ticks: int, skipped: int) -> Statistics:
        links = {name: each.statistics() for name, each in self._neighbours.items()}
        rejected: Counter[str] = Counter()
        for (_, kind), count in self._gate.refused().items():
            rejected[kind] += count
        counts = ticks, skipped, sum(self._sent), self._node.stamp[1]
        return Statistics(*counts, links, {**rejected}, failed_sends=self._transport.failures)
