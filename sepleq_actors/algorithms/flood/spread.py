"""Who is offered which item, and when all fall silent.

An item goes to each neighbour that is not known to hold it, and again after a round trip. A two-way
link brings that knowledge straight back. For one-way links, each agent also passes on who is known
to hold just what it holds; once that is everyone, it has nothing more to say.
"""

from dataclasses import dataclass, field

import numpy as np

from sepleq_actors.algorithms.behaviour import Behaviour
from sepleq_actors.algorithms.flood.items import ACK, REPLY, STAMP, Item, Slot
from sepleq_actors.algorithms.flood.offers import Offer, Status

# A larger item travels alone, so that its repeats are alike and their pieces can be combined.
_BATCH_BYTES = 1_400
_LIVE_BYTES_A_TICK = 20_000
# In round trips: until all is offered anew to a neighbour that still differs, while nothing else
# changes and while it does; and until a group that makes no progress slows down.
_STALLED, _LONG_UNSURE, _HOPELESS = 8, 100, 30
_SLOWDOWN = 10
_BEATS_BEFORE_FORGETTING = 12


@dataclass
class _Link:
    due: dict[Slot, int]
    """The tick at which to offer each item that the neighbour may lack."""
    acks: list[int] = field(default_factory=list)
    last_acks: list[int] = field(default_factory=list)
    spoke_at: int = 0
    unsure_for: int = 0


class Spread:
    def __init__(self, me: Behaviour) -> None:
        self._me, self._pace, self._now = me, round(me.params.offer_every), 0
        self.held: dict[Slot, Item] = {}
        self.members, self._everyone = list(range(me.n)), (1 << me.n) - 1
        self._era, self._count, self._eras = me.boot, 0, dict[int, int]()
        self._links: dict[int, _Link] = {}
        self._digest = self._done = self._call = self._progress_at = 0
        self._news = self._must_speak = False
        self._patience = me.params.forget_after / me.h * me.tick_rate
        self._beats = np.zeros(me.n if self._patience else 0, "<i8")
        self._heard_at = np.zeros(me.n)

    @property
    def _is_waiting(self) -> bool:
        return self._done & self._everyone != self._everyone

    def _link(self, to: int) -> _Link:
        if to not in self._links:
            self._links[to] = _Link(dict.fromkeys(self.held, 0))
        return self._links[to]

    def issue(self, kind: int, body: bytes) -> None:
        self._count += 1
        if self._count == 2**32:
            self._era, self._count = self._era + 1, 0
        self._keep(Item.new((kind, self._me.index), (self._era, self._count), body))

    def _keep(self, item: Item) -> None:
        old, origin, era = self.held.get(item.slot), item.slot[1], item.version[0]
        self.held[item.slot] = item
        self._digest ^= item.id ^ (old.id if old else 0)
        self._done, self._progress_at, self._heard_at[origin] = (
            1 << self._me.index,
            self._now,
            self._now,
        )
        self._news = self._must_speak = True
        for to, link in self._links.items():
            if to != origin:
                link.due[item.slot] = 0
        if era > self._eras.setdefault(origin, era):
            self._eras[origin] = era
            self._links.pop(origin, None)  # It has restarted, and lacks everything.

    def _outrank(self, era: int) -> None:
        """An earlier process of this name left higher versions, as when a clock steps back."""
        self._era, me = era + 1 + self._me.boot % 2**20, self._me.index
        for item in [item for (_, origin), item in self.held.items() if origin == me]:
            self.issue(item.slot[0], bytes(item.body))

    def receive(self, sender: int, offer: Offer) -> None:
        answerable = sender in self._links or sender in self._me.sends_to
        for item in map(Item.of, offer.items):
            if item.slot[1] == self._me.index and item.version > (self._era, self._count):
                self._outrank(item.version[0])
            if item.slot not in self.held or item.version > self.held[item.slot].version:
                self._keep(item)
            if answerable and self.held[item.slot].id == item.id:
                link = self._link(sender)
                link.due.pop(item.slot, None)
                link.acks.append(item.ack)
        if offer.status is not None:
            self._heed(sender, offer.status)

    def _heed(self, sender: int, theirs: Status) -> None:
        if theirs.acks and (link := self._links.get(sender)):
            acks = {ack for (ack,) in ACK.iter_unpack(theirs.acks)}
            link.due = {
                slot: at for slot, at in link.due.items() if self.held[slot].ack not in acks
            }
        if not self._is_waiting and theirs.waiting:
            self._call, self._must_speak = max(self._call, theirs.call) + 1, True
            if theirs.era < self._eras.get(sender, 0):
                # Its items lose to those of its earlier self. All must stir, for it to learn that.
                own = self.held.get((REPLY, self._me.index))
                self.issue(REPLY, bytes(own.body if own else STAMP.size + 8 * self._me.n))
        elif theirs.call > self._call:
            self._call, self._must_speak = theirs.call, True
        if theirs.digest == self._digest and int.from_bytes(theirs.done) & ~self._done:
            self._done |= int.from_bytes(theirs.done)
            self._progress_at, self._must_speak = self._now, True
        if theirs.beats and self._patience:
            beats = np.frombuffer(theirs.beats, "<i8")
            self._heard_at[beats > self._beats] = self._now
            np.maximum(self._beats, beats, out=self._beats)

    def has_news(self) -> bool:
        """Begin a tick. Gives whether the items or the members have changed since the last."""
        self._now += 1
        if self._patience:
            self._heard_at[self._me.index] = self._now
            members = np.flatnonzero(self._now - self._heard_at <= max(self._patience, 1)).tolist()
            if members != self.members:
                self.members, self._everyone = members, sum(1 << member for member in members)
                self._news, self._progress_at = True, self._now
            self._beats[self._me.index] += 1
            self._must_speak |= not self._now % max(self._patience // _BEATS_BEFORE_FORGETTING, 1)
        news, self._news = self._news, False
        return news

    def stir(self) -> None:
        self._news = True

    def offer(self) -> None:
        waiting, hopeless = self._is_waiting, self._now - self._progress_at > _HOPELESS * self._pace
        wait = self._pace * (_SLOWDOWN if hopeless else 1)
        for to in self._me.sends_to if waiting or self._must_speak else ():
            link = self._link(to)
            items = self._due(to, link, wait)
            if items or link.acks or self._must_speak or self._now >= link.spoke_at + wait:
                self._send(to, link, items)
        self._must_speak = False

    def _due(self, to: int, link: _Link, wait: int) -> list[bytes]:
        if self._done >> to & 1:
            link.due, link.unsure_for = {}, 0
        if self._done >> to & 1 or not self._everyone >> to & 1:
            return []
        link.unsure_for += 1
        stalled = min(link.unsure_for, self._now - self._progress_at) > _STALLED * wait
        if stalled or link.unsure_for > _LONG_UNSURE * wait:
            link.due, link.unsure_for = dict.fromkeys(self.held, 0) | link.due, 0
        slots = [slot for slot, at in link.due.items() if at <= self._now]
        items = [self.held[slot].packed for slot in slots]
        # A real link takes time for its bytes, and a repeat before then would only add to them.
        wait += self._me.site.live * sum(map(len, items)) // _LIVE_BYTES_A_TICK
        link.due |= dict.fromkeys(slots, self._now + wait)
        return items

    def _send(self, to: int, link: _Link, items: list[bytes]) -> None:
        for item in items:
            if len(item) > _BATCH_BYTES:
                self._me.send(to, Offer(items=[item]))
        # Each ack goes twice, since a lost one costs a whole item.
        status = Status(
            era=self._era,
            digest=self._digest,
            done=self._done.to_bytes((self._me.n + 7) // 8),
            waiting=self._is_waiting,
            call=self._call,
            acks=b"".join(map(ACK.pack, dict.fromkeys(link.last_acks + link.acks))),
            beats=self._beats.tobytes(),
        )
        small = [item for item in items if len(item) <= _BATCH_BYTES]
        self._me.send(to, Offer(items=small, status=status))
        link.last_acks, link.acks, link.spoke_at = link.acks, [], self._now
