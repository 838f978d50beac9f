"""The links between agent actors, which lose and delay as the schedule says."""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple, cast

import numpy as np

from sepleq_actors.agent.messages import Message, snapshot
from sepleq_actors.agent.node import Mail, Outgoing
from sepleq_actors.agent.population import rank_within
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.stream import Stream
from sepleq_actors.model.fields import rearranged
from sepleq_actors.network import counters
from sepleq_actors.network.counters import (
    Journal,
    note_arrival,
)
from sepleq_actors.network.fates import NOT_SENT, Fates
from sepleq_actors.network.schedule import Block, Schedule
from sepleq_actors.network.sending import Wires, distorted, send
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.overlay import Overlay
from sepleq_actors.world.run import WorldRun

_COUNTS = struct.Struct(f"{counters.COLUMNS}d")
_LINK_OF = itemgetter(0)
_FURTHER_CELLS = 65_536


class Passage(NamedTuple):
    """A message as it is sent, with the fate that its sender never learns."""

    step: int
    sender: int
    receiver: int
    message: Any
    """A `Message` with a law's fields, or one of a `Behaviour`'s own models."""
    delay: int | None
    """In steps; None if it is lost."""

    @property
    def lost(self) -> bool:
        return self.delay is None


class SimulatedLinks:
    """A sender hands a message to its link and learns nothing of its fate."""

    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        table: Floats,
        journal: Journal,
        world: WorldRun | None,
    ) -> None:
        """`table` shows the links' counters to the monitor."""
        graph = scenario.graphs.mean
        self._scenario = scenario
        self.schedule = schedule
        self._table = table
        self._wires = Wires.of(
            scenario.faults, table, journal, scenario.clocks.step, scenario.width
        )
        self.handed: Outgoing = []
        self.inboxes: list[Mail] = [[] for _ in range(graph.agents)]
        slots = rank_within(graph.receiver, np.bincount(graph.receiver, minlength=graph.agents))
        self._counts: list[list[float]] = table.tolist()
        self._ends = [
            (counts, self.inboxes[agent].append, slot)
            for counts, agent, slot in zip(
                self._counts, graph.receiver.tolist(), slots.tolist(), strict=True
            )
        ]
        self._due: defaultdict[int, list[Any]] = defaultdict(list)
        self._world = world
        self._overlay = Overlay(scenario.settings.seed, scenario.clocks.step)
        self._last_step = scenario.max_steps
        self._may_send_several = not scenario.width
        self._stored = 0
        self._most_stored = 0
        self.watchers: list[Stream[Passage]] = []

    def show_counts(self) -> None:
        table = self._table.data
        for link, counts in enumerate(self._counts):
            _COUNTS.pack_into(table, link * _COUNTS.size, *counts)

    def prepare(self, block: Block) -> None:
        self._fates = _readable(block)
        if self._world is not None:
            self._world.wiring.follow(block.first, block.terminals)
        if len(block.terms):
            for counts, terms in zip(self._counts, block.terms.tolist(), strict=True):
                counts[counters.TERMS] = terms
            self.show_counts()
            self._wires = self._wires.with_terms(self._table, block.terms)

    def carry(self, block: Block, row: int) -> None:
        """Take on this step's messages, in the order of sending, and deliver all that are due."""
        step = block.first + row
        handed = self.handed
        if self._world is not None:
            self._overlay.lay(self._world.links, block, row)
        if self._may_send_several and len(set(map(_LINK_OF, handed))) < len(handed):
            for messages, fates, own_row in self._by_fates(step, row):
                self._take(messages, fates, own_row, step)
        else:
            self._take(handed, self._fates, row, step)
        handed.clear()
        self._deliver(step)

    def _by_fates(self, step: int, row: int) -> Iterator[tuple[Outgoing, Fates, int]]:
        """Each link's first message with the schedule's row, its second with another, and so on."""
        places = Counter[int]()
        groups = defaultdict[int, Outgoing](list)
        for message in self.handed:
            groups[places[message[0]]].append(message)
            places[message[0]] += 1
        yield groups.pop(0), self._fates, row
        page = max(1, _FURTHER_CELLS // len(self._ends))
        for number, messages in enumerate(groups.values()):
            if number % page == 0:
                rows = min(page, len(groups) - number)
                further = self.schedule.draw_further(step, rows)
            if self._world is not None:
                self._overlay.lay(self._world.links, further, number % page, is_further=True)
            yield messages, _readable(further), number % page

    def _take(self, messages: Outgoing, fates: Fates, row: int, step: int) -> None:
        wires = self._wires
        alters = wires.distorts or self._scenario.hearing
        is_watched = bool(self.watchers)
        steps_left = self._last_step - step
        ends = self._ends
        due = self._due
        stored = 0
        sent_at = float(step)  # As the counters are, since Python is slow to mix the two.
        for link, message, bits in messages:
            end = ends[link]
            delay, copy_delay = send(wires, end[0], fates, row, link, step, bits)
            if is_watched:
                self._show(step, link, message, delay, copy_delay)
            if alters:
                message = self._as_heard(message, fates, row, link)
            if 0 <= delay < steps_left:
                # Entries and not a tuple, which the garbage collector would have to visit.
                due[step + delay] += end, sent_at, message
                stored += 1
            if 0 <= copy_delay < steps_left:
                due[step + copy_delay] += end, sent_at, snapshot(message)
                stored += 1
        self._stored += stored

    def _deliver(self, step: int) -> None:
        entries = iter(arriving := self._due.pop(step, ()))
        now = float(step)
        for counts, deliver, slot in entries:
            note_arrival(counts, now, sent_at := next(entries))
            deliver((slot, next(entries), sent_at))
        self._stored -= len(arriving) // 3
        if self._stored > self._most_stored:
            self._most_stored = self._stored
            self._scenario.check_in_flight(self._stored)

    def _show(self, step: int, link: int, message: object, *delays: int) -> None:
        sender, receiver = self._scenario.faults.ends[link].tolist()
        for delay in (delay for delay in delays if delay != NOT_SENT):
            shown = None if delay < 0 else delay
            for stream in self.watchers:
                stream.push(Passage(step, sender, receiver, snapshot(message), shown))

    def _as_heard(self, message: Message, fates: Fates, row: int, link: int) -> Message:
        payload = message.payload
        with np.errstate(all="ignore"):
            payload = distorted(self._wires, fates, row, link, slice(len(payload)), payload)
        if (places := self._scenario.hearing.get(link)) is not None:
            payload = rearranged(payload, places)
        return replace(message, packed=payload.tobytes())


def _readable(fates: Fates | Block) -> Fates:
    """The same numbers behind memoryviews, from which Python reads single ones twice as fast."""
    delay, duplicate_delay, latency = (
        cast(Ints, table.data) for table in (fates.delay, fates.duplicate_delay, fates.latency)
    )
    return Fates(delay, duplicate_delay, fates.noise, latency)
