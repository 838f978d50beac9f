"""Who is offered which item, and when all fall silent.

An item goes to each neighbour that is not known to hold it, and again after a round trip. A two-way
link brings that knowledge straight back. For one-way links, each agent also passes on who is known
to hold just what it holds; once that is everyone, it has nothing more to say.

Where an item's origin has its own link to that neighbour, the others hold back, and then step in
one after another. Otherwise a group in which all talk to all would send each item n² times.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sepleq_actors.linear.laws.flood.items import ACK, REPLY, STAMP, Item, Slot
from sepleq_actors.linear.laws.flood.offers import Offer, Status
from sepleq_actors.model.behaviour import Behaviour

# A larger item travels alone, so that its repeats are alike and their pieces can be combined.
_BATCH_BYTES = 1_400
# A live link is given the time that its bytes take at 1 Mbit/s, before any is taken for lost.
_SLOW_BYTES_A_SECOND = 125_000
# In round trips: until all is offered anew to a neighbour that still differs, while nothing else
# changes and while it does; and until a group that makes no progress slows down.
_STALLED = 8
_LONG_UNSURE = 100
_HOPELESS = 30
_SLOWDOWN = 10
_MOST_BLIND_REPEATS = 4
_PLEAS_BEFORE_STIRRING = 40
_BEATS_BEFORE_FORGETTING = 12
# No one message moves a counter further, so none can take it to its end.
_LONGEST_JUMP = 2**32
# Eras are microseconds. This limit moves with the clock, so there is always room above any era.
_ERAS_AHEAD = 2**56
_NEW = 0
"""Stands for the tick at which an item is due, until it has been considered."""


def _bits(agents: Iterable[int]) -> int:
    return sum(1 << agent for agent in agents)


def _has(bits: int, agent: int) -> bool:
    return bool(bits >> agent & 1)


@dataclass
class _Outbox:
    """What an agent remembers of one neighbour that it sends to."""

    due: dict[Slot, int]
    """The tick at which to offer each item that the neighbour may lack."""
    acks: list[int] = field(default_factory=list)
    last_acks: list[int] = field(default_factory=list)
    spoke_at: int = 0
    unsure_for: int = 0
    offered_at: dict[Slot, int] = field(default_factory=dict)
    repeats: int = 0
    """Offers since the neighbour last acknowledged anything."""
    echo: int = 0
    """The neighbour's tick, as last heard."""


class Spread:
    """The items that one agent holds, and its side of passing them on."""

    def __init__(self, me: Behaviour) -> None:
        self._me = me
        self._pace = round(me.params.offer_every)
        self._now = 0
        self.held: dict[Slot, Item] = {}
        self.members = list(range(me.n))
        self._everyone = _bits(self.members)
        self._era = me.boot
        self._count = 0
        self._eras: dict[int, int] = {}
        self._links: dict[int, _Outbox] = {}
        self._reach: dict[int, int] = {}
        """The receivers of each neighbour that has told of them, as bits."""
        self._digest = 0
        self._done = 0
        self._call = 0
        self._progress_at = 0
        self._pleas = 0
        """Statuses of agents that wait, since the last progress."""
        self._news = False
        self._must_speak = False
        self._patience = me.params.forget_after / me.h * me.tick_rate
        self._beats = np.zeros(me.n if self._patience else 0, "<i8")
        self._heard_at = np.zeros(me.n)

    @property
    def _is_waiting(self) -> bool:
        return self._done & self._everyone != self._everyone

    def _link(self, to: int) -> _Outbox:
        if to not in self._links:
            self._links[to] = _Outbox(dict.fromkeys(self.held, _NEW))
        return self._links[to]

    def _note_progress(self) -> None:
        self._progress_at = self._now
        self._pleas = 0

    def issue(self, kind: int, body: bytes) -> None:
        self._count += 1
        if self._count == 2**32:
            self._era += 1
            self._count = 0
        self._keep(Item.new((kind, self._me.index), (self._era, self._count), body))

    def _reissue(self, kind: int) -> None:
        """This agent's item under a new version; a blank one, if it has none of that kind."""
        if own := self.held.get((kind, self._me.index)):
            self.issue(kind, bytes(own.body))
        else:
            self.issue(kind, bytes(STAMP.size + 8 * self._me.n if kind == REPLY else 0))

    def _keep(self, item: Item) -> None:
        old = self.held.get(item.slot)
        origin = item.slot[1]
        era = item.version[0]
        self.held[item.slot] = item
        self._digest ^= item.id ^ (old.id if old else 0)
        self._done = 1 << self._me.index
        self._heard_at[origin] = self._now
        self._news = self._must_speak = True
        self._note_progress()
        for to, link in self._links.items():
            if to != origin:
                link.due[item.slot] = _NEW
                link.offered_at.pop(item.slot, None)
        if era > self._eras.setdefault(origin, era):
            self._eras[origin] = era
            self._links.pop(origin, None)  # It has restarted, and lacks everything.

    def _outrank(self, copy: Item) -> None:
        """Replace an item in this agent's name that it didn't write, such as an earlier self's."""
        me = self._me
        kinds = {copy.slot[0]}
        if copy.version > (self._era, self._count):
            self._era = copy.version[0] + 1 + me.boot % 2**20
            kinds |= {kind for kind, origin in self.held if origin == me.index}
        for kind in sorted(kinds):
            self._reissue(kind)

    def receive(self, sender: int, offer: Offer) -> None:
        me = self._me
        answerable = sender in self._links or sender in me.sends_to
        for item in map(Item.of, offer.items):
            if item.version[0] > me.boot + 1e6 * me.time + _ERAS_AHEAD:
                continue
            if item.slot not in self.held or item.version > self.held[item.slot].version:
                if item.slot[1] == me.index:
                    self._outrank(item)
                else:
                    self._keep(item)
            if answerable and self.held[item.slot].id == item.id:
                link = self._link(sender)
                link.due.pop(item.slot, None)
                link.acks.append(item.ack)
        if offer.status is not None:
            self._heed(sender, offer.status)

    def _heed_acks(self, link: _Outbox, theirs: Status) -> None:
        link.echo = theirs.tick
        if theirs.acks:
            acks = {ack for (ack,) in ACK.iter_unpack(theirs.acks)}
            link.due = {
                slot: at for slot, at in link.due.items() if self.held[slot].ack not in acks
            }
            link.repeats = 0
        # A status that left a round trip after an item has arrived, so that item is not just slow.
        for slot, at in list(link.offered_at.items()):
            if slot not in link.due:
                del link.offered_at[slot]
            elif at + self._pace <= theirs.echo <= self._now:
                link.due[slot] = self._now

    def _heed(self, sender: int, theirs: Status) -> None:
        me = self._me
        self._reach[sender] = int.from_bytes(theirs.reaches)
        if link := self._links.get(sender):
            self._heed_acks(link, theirs)
        call = min(theirs.call, self._call + _LONGEST_JUMP)
        if not self._is_waiting and theirs.waiting:
            self._call = max(self._call, call) + 1
            self._must_speak = True
            if theirs.era < self._eras.get(sender, 0):
                # Its items lose to those of its earlier self. All must stir, for it to learn that.
                self._reissue(REPLY)
        elif call > self._call:
            self._call = call
            self._must_speak = True
        done = int.from_bytes(theirs.done) & ((1 << me.n) - 1)
        if theirs.digest == self._digest and done & ~self._done:
            self._done |= done
            self._must_speak = True
            self._note_progress()
        self._pleas += theirs.waiting
        if me.site.live and self._pleas > _PLEAS_BEFORE_STIRRING * len(me.listens_to):
            self._reissue(REPLY)  # Someone may be counted as done who isn't. This counts anew.
        if theirs.beats and self._patience:
            beats = np.minimum(np.frombuffer(theirs.beats, "<i8"), self._beats + _LONGEST_JUMP)
            self._heard_at[beats > self._beats] = self._now
            np.maximum(self._beats, beats, out=self._beats)

    def has_news(self) -> bool:
        """Begin a tick. Gives whether the items or the members have changed since the last."""
        self._now += 1
        if self._patience:
            self._heard_at[self._me.index] = self._now
            members = np.flatnonzero(self._now - self._heard_at <= max(self._patience, 1)).tolist()
            if members != self.members:
                self.members = members
                self._everyone = _bits(members)
                self._news = True
                self._note_progress()
            self._beats[self._me.index] += 1
            self._must_speak |= not self._now % max(self._patience // _BEATS_BEFORE_FORGETTING, 1)
        news = self._news
        self._news = False
        return news

    def stir(self) -> None:
        self._news = True

    def offer(self) -> None:
        """End a tick, by sending what is due on each link."""
        me = self._me
        if not (self._is_waiting or self._must_speak):
            return
        hopeless = self._now - self._progress_at > _HOPELESS * self._pace
        wait = self._pace * (_SLOWDOWN if hopeless else 1)
        receivers = me.sends_to
        if me.site.live:
            # Each agent begins with another, or all would crowd one agent's link at a time.
            receivers = sorted(receivers, key=lambda to: (to - me.index) % me.n)
        for to in receivers:
            link = self._link(to)
            items = self._due(to, link, wait)
            if items or link.acks or self._must_speak or self._now >= link.spoke_at + wait:
                self._send(to, link, items)
        self._must_speak = False

    def _transfer_ticks(self, size: int, copies: int) -> int:
        me = self._me
        if not me.site.live or size <= _BATCH_BYTES:
            return 0
        return math.ceil(size * copies / _SLOW_BYTES_A_SECOND * me.tick_rate / me.h)

    def _hold_back(self, to: int, link: _Outbox) -> None:
        """Put off the new items that their origins send there themselves."""
        me = self._me
        for slot, at in link.due.items():
            origin = slot[1]
            if at == _NEW and _has(self._reach.get(origin, 0), to) and origin in self.members:
                item = self.held[slot]
                turn = (me.index - origin) % me.n
                transfer = self._transfer_ticks(len(item.packed), me.n)
                link.due[slot] = self._now + (1 + turn) * (self._pace + transfer)
                link.acks.append(item.ack)

    def _due(self, to: int, link: _Outbox, wait: int) -> list[bytes]:
        if _has(self._done, to):
            link.due = {}
            link.unsure_for = link.repeats = 0
        if _has(self._done, to) or not _has(self._everyone, to):
            return []
        link.unsure_for += 1
        stalled = min(link.unsure_for, self._now - self._progress_at) > _STALLED * wait
        if stalled or link.unsure_for > _LONG_UNSURE * wait:
            link.due = dict.fromkeys(self.held, _NEW) | link.due
            link.unsure_for = 0
        self._hold_back(to, link)
        slots = [slot for slot, at in link.due.items() if at <= self._now]
        items = [self.held[slot].packed for slot in slots]
        if transfer := self._transfer_ticks(sum(map(len, items)), len(self._me.sends_to)):
            # A repeat before they can have arrived would only add to the queue.
            link.repeats += 1
            if to not in self._me.listens_to:  # No acknowledgement will ever end the back-off.
                link.repeats = min(link.repeats, _MOST_BLIND_REPEATS)
            wait += link.repeats * transfer
            link.offered_at |= dict.fromkeys(slots, self._now)
        link.due |= dict.fromkeys(slots, self._now + wait)
        return items

    def _send(self, to: int, link: _Outbox, items: list[bytes]) -> None:
        me = self._me
        for item in items:
            if len(item) > _BATCH_BYTES:
                me.send(to, Offer(items=[item]))
        size = (me.n + 7) // 8
        reaches_most = me.n > 2 and 2 * len(me.sends_to) > me.n
        # Each ack goes twice, since a lost one costs a whole item.
        status = Status(
            era=self._era,
            digest=self._digest,
            done=self._done.to_bytes(size),
            waiting=self._is_waiting,
            call=self._call,
            acks=b"".join(map(ACK.pack, dict.fromkeys(link.last_acks + link.acks))),
            beats=self._beats.tobytes(),
            reaches=_bits(me.sends_to).to_bytes(size) if reaches_most else b"",
            tick=self._now if me.site.live else 0,
            echo=link.echo,
        )
        small = [item for item in items if len(item) <= _BATCH_BYTES]
        me.send(to, Offer(items=small, status=status))
        link.last_acks = link.acks
        link.acks = []
        link.spoke_at = self._now
