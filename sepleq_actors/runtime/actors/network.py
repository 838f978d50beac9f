"""The links between agent actors, which lose and delay as the schedule says."""

from collections import defaultdict

import numpy as np

from sepleq_actors.runtime.actors.channels import Channel
from sepleq_actors.runtime.messages import Message
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.schedule.blocks import Block
from sepleq_actors.schedule.fates import LOST, NOT_SENT, distorted


class Network:
    """A sender hands a message to its link and learns nothing of its fate."""

    def __init__(self, scenario: Scenario) -> None:
        graph = scenario.graphs.mean
        self._scenario = scenario
        self.inboxes = [Channel[Message]() for _ in range(graph.agents)]
        self._destination = [self.inboxes[agent] for agent in graph.receiver.tolist()]
        self._handed: list[Message | None] = [None] * graph.links
        self._due: defaultdict[int, list[tuple[int, Message]]] = defaultdict(list)
        self._max_steps = scenario.settings.run.max_steps
        self._distorts = bool(scenario.faults.noise or scenario.faults.quantum)
        self._sent = self._delivered = self._dropped = self._stored = self._beyond_the_end = 0
        self._most_stored = 0

    def send(self, link: int, message: Message) -> None:
        self._handed[link] = message

    @property
    def counts(self) -> tuple[int, int, int, int]:
        return self._sent, self._delivered, self._dropped, self._stored + self._beyond_the_end

    def carry(self, block: Block, row: int) -> None:
        """Take on this step's messages, in the order of the links, and deliver all that are due."""
        step, handed = block.first + row, self._handed
        echoes = block.echo[row].tolist() if len(block.echo) else None
        for link, delay in enumerate(block.delay[row].tolist()):
            if delay != NOT_SENT and (message := handed[link]) is not None:
                if self._distorts:
                    message = self._distorted(message, block, row, link)
                self._launch(link, message, step, delay)
                if echoes and echoes[link] != NOT_SENT:
                    self._launch(link, message, step, echoes[link])
        arriving = self._due.pop(step, ())
        for link, message in arriving:
            self._destination[link].send(message)
        self._delivered += len(arriving)
        self._stored -= len(arriving)
        if self._stored > self._most_stored:
            self._most_stored = self._stored
            self._scenario.check_in_flight(self._stored)

    def _launch(self, link: int, message: Message, step: int, delay: int) -> None:
        self._sent += 1
        if delay == LOST:
            self._dropped += 1
        elif step + delay >= self._max_steps:
            self._beyond_the_end += 1
        else:
            self._stored += 1
            self._due[step + delay].append((link, message))

    def _distorted(self, message: Message, block: Block, row: int, link: int) -> Message:
        noise = block.noise[row, link] if len(block.noise) else 0.0
        with np.errstate(all="ignore"):
            payload = distorted(message.payload, noise, self._scenario.faults.quantum)
        return message.model_copy(update={"data": payload.tobytes()})
