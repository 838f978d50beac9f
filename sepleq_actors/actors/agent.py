"""The agent actor. It knows its own node, its channels, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepleq_actors.actors.channels import Channel, Rounds
from sepleq_actors.actors.protocol import Order, Part, Report, Tick
from sepleq_actors.base.arrays import Floats
from sepleq_actors.runtime.messages import Message, from_fields
from sepleq_actors.runtime.node import Node

_report = from_fields(Report)


@dataclass(slots=True)
class AgentActor:
    number: int
    node: Node
    start: Floats
    slots: dict[int, int]
    """The inbox row of each agent that this one listens to."""
    first_link: int
    compose: Callable[[dict[str, object]], Message]
    transmit: Callable[[int, Message], None]
    ticks: Rounds[Tick]
    inbox: Channel[Message]
    orders: Channel[Order]
    reports: Channel[Report]
    parts: Channel[Part] | None
    reports_y: bool

    async def run(self) -> None:
        # One flat loop: at this size of step, a method call costs as much as the arithmetic.
        node, number, slots, graph = self.node, self.number, self.slots, 0
        fields: dict[str, object] = {"sender": number}
        next_tick, transmit, compose = self.ticks.next, self.transmit, self.compose
        arrived = self.inbox.items
        while True:
            tick = await next_tick()
            finish, begin, steps = tick.finish, tick.begin, False
            if finish is not None:
                for message in arrived:
                    slot = slots[message.sender]
                    node.receive(slot, message.boot, message.epoch, message.seq, message.packed)
                arrived.clear()
                graph, steps = finish.graph, finish.awake[number] > 0
            if not tick.routine:
                self._between_steps(tick, graph, steps)
                steps = False
            if begin is not None and begin.awake[number]:
                payloads = node.send(begin.graph, steps)
                fields["boot"], fields["epoch"], fields["seq"] = node.stamp.tolist()
                link = self.first_link
                for payload in payloads:
                    fields["packed"] = payload.tobytes()
                    transmit(link, compose(fields))
                    link += 1
            elif steps:
                node.step(graph)
            if self.parts is not None and begin is not None:
                self.parts.send(Part(agent=number, data=node.part.tobytes()))

    def _between_steps(self, tick: Tick, graph: int, steps: bool) -> None:
        node = self.node
        if tick.total is not None:
            node.total[:] = np.frombuffer(tick.total)
        if steps:
            node.step(graph)
        if tick.report:
            ledger, y = node.ledger(graph).tobytes(), node.y.tobytes() if self.reports_y else b""
            self.reports.send(
                _report({"agent": self.number, "x": node.x.tobytes(), "ledger": ledger, "y": y})
            )
        if tick.begin is None:
            return
        for order in self.orders.drain():
            data = None
            if order.data is not None:
                A, b = map(np.frombuffer, order.data)
                data = A.reshape(len(b), len(b)), b
            node.apply(data, self.start, tick.begin.graph)
