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

    async def run(self) -> int:
        """The monitor's last verdict."""
        settings, unfinished = self.scenario.settings.run, None
        for block in blocks(self.scenario):
            for row, graph in enumerate(block.graph.tolist()):
                step = block.first + row
                if step % settings.sample_every == 0 or self.interrupted():
                    verdict, unfinished = await self._look(step, unfinished), None
                    if verdict != RUNNING or self.interrupted():
                        return verdict
                self._give_orders(step)
                phase = Phase(graph=graph, awake=block.awake[row].tobytes())
                await self._tick(unfinished, report=False, begin=phase)
                self.network.carry(block, row)
                unfinished = phase
        return await self._look(settings.max_steps, unfinished)

    async def _tick(self, finish: Phase | None, report: bool, begin: Phase | None) -> None:
        total = None
        if self.parts is not None and finish is not None:
            parts = sorted(self.parts.drain(), key=lambda part: part.agent)
            total = summed(stacked((part.data for part in parts), len(parts))).tobytes()
        await self.ticks.announce(Tick(finish=finish, report=report, begin=begin, total=total))

    async def _look(self, step: int, unfinished: Phase | None) -> int:
        await self._tick(unfinished, report=True, begin=None)
        look = Look(step=step, counts=self.network.counts, retarget=tuple(self._changed_at))
        self._changed_at.clear()
        await self.looks.announce(look)
        return self.verdicts.drain()[-1]

    def _give_orders(self, step: int) -> None:
        for agent, data in self.scenario.script.changes.get(step, ()):
            packed = None if data is None else (data[0].tobytes(), data[1].tobytes())
            self.orders[agent].send(Order(data=packed))
            self._changed_at.append(step)
