"""The links between agent actors, which lose and delay as the schedule says."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.actors.channels import Channel
from sepleq_actors.base.stream import Stream
from sepleq_actors.network.blocks import Block
from sepleq_actors.network.fates import LOST, NOT_SENT, distorted
from sepleq_actors.runtime.messages import Message
from sepleq_actors.scenario.scenario import Scenario


class Passage(NamedTuple):
    """A message as it is sent, with the fate that its sender never learns."""

    step: int
    sender: int
    receiver: int
    message: Message
    delay: int | None
    """In steps; None if it is lost."""

    @property
    def lost(self) -> bool:
        return self.delay is None


class Links:
    """A sender hands a message to its link and learns nothing of its fate."""

    def __init__(self, scenario: Scenario) -> None:
        graph = scenario.graphs.mean
        self._scenario = scenario
        self.inboxes: list[Channel[Message]] = [Channel() for _ in range(graph.agents)]
        self._destination = [self.inboxes[agent].send for agent in graph.receiver.tolist()]
        self._handed: dict[int, Message] = {}
        self.send: Callable[[int, Message], None] = self._handed.__setitem__
        self._due: defaultdict[int, list[Any]] = defaultdict(list)
        self._max_steps = scenario.settings.run.max_steps
        self._distorts = bool(scenario.faults.noise or scenario.faults.quantum)
        self._delivered = self._dropped = self._stored = self._beyond_the_end = 0
        self._most_stored = 0
        self.watchers: list[Stream[Passage]] = []

    @property
    def counts(self) -> tuple[int, int, int, int]:
        fates = self._delivered, self._dropped, self._stored + self._beyond_the_end
        return sum(fates), *fates

    def carry(self, block: Block, row: int) -> None:
        """Take on this step's messages, in the order of the links, and deliver all that are due."""
        step, fates = block.first + row, block.delay[row].tolist()
        copies: Iterable[tuple[int, int]] = enumerate(fates)
        if len(block.echo):
            both = enumerate(zip(fates, block.echo[row].tolist(), strict=True))
            copies = [(link, delay) for link, delays in both for delay in delays]
        if self.watchers:
            self._show(step, copies := list(copies))
        due, handed, steps_left = self._due, self._handed, self._max_steps - step
        for link, delay in copies:
            if 0 <= delay < steps_left:
                message = handed[link]
                if self._distorts:
                    message = self._distorted(message, block, row, link)
                # Two entries and not a pair, which the garbage collector would have to visit.
                due[step + delay] += link, message
                self._stored += 1
            elif delay == LOST:
                self._dropped += 1
            elif delay != NOT_SENT:
                self._beyond_the_end += 1
        arriving, destination = due.pop(step, []), self._destination
        entries = iter(arriving)
        for link in entries:
            destination[link](next(entries))
        self._delivered += len(arriving) // 2
        self._stored -= len(arriving) // 2
        if self._stored > self._most_stored:
            self._most_stored = self._stored
            self._scenario.check_in_flight(self._stored)

    def _show(self, step: int, copies: list[tuple[int, int]]) -> None:
        for link, delay in copies:
            if delay != NOT_SENT:
                sender, receiver = self._scenario.faults.ends[link].tolist()
                fate = None if delay == LOST else delay
                for stream in self.watchers:
                    stream.push(Passage(step, sender, receiver, self._handed[link], fate))

    def _distorted(self, message: Message, block: Block, row: int, link: int) -> Message:
        noise = block.noise[row, link] if len(block.noise) else 0.0
        with np.errstate(all="ignore"):
            payload = distorted(message.payload, noise, self._scenario.faults.quantum)
        return replace(message, packed=payload.tobytes())
