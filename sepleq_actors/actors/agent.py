"""The agent actor. It knows its own node, its channels, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepleq_actors.actors.channels import Channel, Rounds
from sepleq_actors.actors.protocol import (
    Action,
    AskReport,
    BeginStep,
    EndStep,
    NextStep,
    Order,
    Part,
    Report,
    Tick,
)
from sepleq_actors.actors.world import Senses
from sepleq_actors.agent.messages import from_fields
from sepleq_actors.agent.node import Mail, Node
from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.fields import Shapes

_new_report = from_fields(Report)
_new_action = from_fields(Action)


@dataclass(slots=True)
class AgentActor:
    """Wakes at each tick of the clock, and has its node do what the tick says."""

    number: int
    node: Node
    start: Floats
    ticks: Rounds[Tick]
    inbox: Mail
    orders: Channel[Order]
    reports: Channel[Report]
    parts: Channel[Part] | None
    kept: Shapes | None
    """The fields that a history records, if there is one."""
    senses: Senses | None
    """Under a world, as `actions` is."""
    actions: Channel[Action] | None
    graph: int = 0

    async def run(self, step: Callable[[], int]) -> None:
        number = self.number
        mail = self.inbox
        next_tick = self.ticks.next
        turn = self.node.turn
        with self.node.blamed(step):
            while True:
                tick = await next_tick()
                if type(tick) is NextStep:
                    # The usual tick. It is written out, since a call costs as much as a small law.
                    beginning = tick.beginning
                    b = None if tick.b is None else self._own_b(tick.b)
                    turn(
                        mail, tick.ending.modes[number], beginning.modes[number], beginning.graph, b
                    )
                    mail.clear()
                elif type(tick) is BeginStep:
                    self._begin_step(tick)
                elif type(tick) is EndStep:
                    self._end_step(tick)
                elif type(tick) is AskReport:
                    self._report(tick)

    def _begin_step(self, step: BeginStep) -> None:
        if self.senses is not None and step.surroundings is not None:
            self.senses.take(step.surroundings)
        if self.orders.items:
            for order in self.orders.drain():
                self._follow(order, step.graph)
        self.node.begin_step(step.modes[self.number], step.graph)
        if self.parts is not None:
            self.parts.send(Part(agent=self.number, data=self.node.me.part.tobytes()))

    def _end_step(self, tick: EndStep) -> None:
        step = tick.step
        self.graph = step.graph
        if tick.total is not None:
            self.node.me.total[:] = np.frombuffer(tick.total)
        b = None if tick.b is None else self._own_b(tick.b)
        self.node.end_step(self.inbox, step.modes[self.number], step.graph, b)
        self.inbox.clear()
        if self.actions is not None:
            own = {
                "agent": self.number,
                "action": self.node.action.tobytes(),
                "x": self.node.x.tobytes(),
            }
            self.actions.send(_new_action(own))
        if tick.report is not None:
            self._report(tick.report)

    def _own_b(self, of_all: bytes) -> bytes:
        size = self.start.nbytes
        return of_all[self.number * size : (self.number + 1) * size]

    def _follow(self, order: Order, graph: int) -> None:
        data = None
        if order.data is not None:
            A, b = map(np.frombuffer, order.data)
            data = A.reshape(len(b), len(b)), b
        self.node.apply(data, self.start, graph)

    def _report(self, request: AskReport) -> None:
        node = self.node
        node.watch_activity(request.with_activity)
        ledger = node.ledger(self.graph).tobytes()
        kept = b"" if self.kept is None else node.kept(self.kept).tobytes()
        x = node.x.tobytes()
        self.reports.send(
            _new_report({"agent": self.number, "x": x, "ledger": ledger, "kept": kept})
        )
