"""The agent actor. It knows its own node, its channels, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.runtime.actors.channels import Channel, Rounds
from sepleq_actors.runtime.actors.protocol import Order, Part, Phase, Report, Tick
from sepleq_actors.runtime.messages import Message
from sepleq_actors.runtime.node import Node


@dataclass(slots=True)
class AgentActor:
    number: int
    node: Node
    start: Floats
    slots: dict[int, int]
    """The inbox row of each agent that this one listens to."""
    links: range
    transmit: Callable[[int, Message], None]
    ticks: Rounds[Tick]
    inbox: Channel[Message]
    orders: Channel[Order]
    reports: Channel[Report]
    parts: Channel[Part] | None

    async def run(self) -> None:
        graph = 0
        while True:
            tick = await self.ticks.next()
            if tick.finish is not None:
                graph = tick.finish.graph
                self._finish_step(tick.finish, tick.total)
            if tick.report:
                ledger = self.node.ledger(graph).tobytes()
                self.reports.send(Report(agent=self.number, x=self.node.x.tobytes(), ledger=ledger))
            if tick.begin is not None:
                self._begin_step(tick.begin)

    def _finish_step(self, phase: Phase, total: bytes | None) -> None:
        node = self.node
        for message in self.inbox.drain():
            slot = self.slots[message.sender]
            node.receive(slot, message.boot, message.epoch, message.seq, message.data)
        if total is not None:
            node.total[:] = np.frombuffer(total)
        if phase.awake[self.number]:
            node.step(phase.graph)

    def _begin_step(self, phase: Phase) -> None:
        node, number = self.node, self.number
        for order in self.orders.drain():
            data = None
            if order.data is not None:
                A, b = map(np.frombuffer, order.data)
                data = A.reshape(len(b), len(b)), b
            node.apply(data, self.start, phase.graph)
        if phase.awake[number]:
            payloads = node.send(phase.graph)
            boot, epoch, seq = node.stamp
            for link, payload in zip(self.links, payloads, strict=False):
                message = Message(sender=number, boot=boot, epoch=epoch, seq=seq, data=payload)
                self.transmit(link, message)
        if self.parts is not None:
            self.parts.send(Part(agent=number, data=node.part.tobytes()))
