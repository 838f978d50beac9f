"""The clock actor, which advances the Euler steps of virtual time."""

from collections.abc import Callable
from dataclasses import dataclass, field

from sepleq_actors.runtime.actors.channels import Channel, Rounds
from sepleq_actors.runtime.actors.monitor import stacked, summed
from sepleq_actors.runtime.actors.network import Network
from sepleq_actors.runtime.actors.protocol import Look, Order, Part, Phase, Tick
from sepleq_actors.runtime.gauges import RUNNING
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.schedule.blocks import blocks


@dataclass
class ClockActor:
    scenario: Scenario
    network: Network
    ticks: Rounds[Tick]
    orders: list[Channel[Order]]
    parts: Channel[Part] | None
    looks: Rounds[Look]
    verdicts: Channel[int]
    interrupted: Callable[[], bool]
    _changed_at: list[int] = field(default_factory=list)
    _routine: Tick = field(default_factory=lambda: Tick(finish=None, begin=None))

    async def run(self) -> int:
        """The monitor's last verdict."""
        settings, changes = self.scenario.settings.run, self.scenario.script.changes
        phase, unfinished = Phase(graph=0, awake=b""), None
        for block in blocks(self.scenario):
            for row, graph in enumerate(block.graph.tolist()):
                step = block.first + row
                if step % settings.sample_every == 0 or self.interrupted():
                    verdict, unfinished = await self._look(step, unfinished), None
                    if verdict != RUNNING or self.interrupted():
                        return verdict
                if ordered := step in changes:
                    self._give_orders(step)
                if (awake := block.awake[row].tobytes()) != phase.awake or graph != phase.graph:
                    phase = Phase(graph=graph, awake=awake)
                await self.ticks.announce(self._tick(unfinished, phase, ordered))
                self.network.carry(block, row)
                unfinished = phase
        return await self._look(settings.max_steps, unfinished)

    def _tick(self, finish: Phase | None, begin: Phase | None, ordered: bool = False) -> Tick:
        if self.parts is not None and finish is not None:
            parts = sorted(self.parts.drain(), key=lambda part: part.agent)
            total = summed(stacked((part.data for part in parts), len(parts))).tobytes()
            return Tick(finish=finish, begin=begin, total=total)
        if ordered or begin is None or (finish is not None and finish.graph != begin.graph):
            return Tick(finish=finish, begin=begin)
        if self._routine.finish is not finish or self._routine.begin is not begin:
            self._routine = Tick(finish=finish, begin=begin, routine=True)
        return self._routine

    async def _look(self, step: int, unfinished: Phase | None) -> int:
        await self.ticks.announce(self._tick(unfinished, None))
        look = Look(step=step, counts=self.network.counts, retarget=tuple(self._changed_at))
        self._changed_at.clear()
        await self.looks.announce(look)
        return self.verdicts.drain()[-1]

    def _give_orders(self, step: int) -> None:
        for agent, data in self.scenario.script.changes[step]:
            packed = None if data is None else (data[0].tobytes(), data[1].tobytes())
            self.orders[agent].send(Order(data=packed))
        self._changed_at.append(step)
