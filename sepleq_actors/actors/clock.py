"""The clock actor, which advances the Euler steps of virtual time.

The agents are either between steps, or have a step under way: they have sent and their mail has
come, but they have yet to compute. Three ticks lead from one state to the next.

    BeginStep   between steps -> under way
    EndStep     under way -> between steps
    NextStep    under way -> under way, in the next step. It saves a wake-up
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import lru_cache

from sepleq_actors.actors.channels import Channel, Rounds
from sepleq_actors.actors.delivery import SimulatedLinks
from sepleq_actors.actors.monitoring import MonitorActor, stacked, summed
from sepleq_actors.actors.protocol import (
    AskReport,
    BeginStep,
    EndStep,
    NextStep,
    Order,
    Part,
    TakeSample,
    Tick,
)
from sepleq_actors.actors.world import WorldActor
from sepleq_actors.agent.messages import from_fields
from sepleq_actors.monitor.endings import Status
from sepleq_actors.network.events import Change
from sepleq_actors.network.schedule import Block, Schedule

_new_begin = from_fields(BeginStep)
_new_next = from_fields(NextStep)
_new_end = from_fields(EndStep)
_new_sample = from_fields(TakeSample)


@lru_cache(maxsize=1)
def _plain_beginning(graph: int, modes: bytes) -> BeginStep:
    beginning: BeginStep = _new_begin({"graph": graph, "modes": modes})
    return beginning


@dataclass
class ClockActor:
    """Plays the schedule: it wakes the agents, has the links deliver, and asks the monitor."""

    schedule: Schedule
    last_step: int
    changes: dict[int, list[Change]]
    """The restarts and updates, by step."""
    links: SimulatedLinks
    ticks: Rounds[Tick]
    orders: list[Channel[Order]]
    parts: Channel[Part] | None
    monitor: MonitorActor
    world: WorldActor | None
    on_sample: Callable[[int], Awaitable[None]]
    hold_at: int | None = None
    """While a script steers: the step at which to wait for it."""
    step: int = 0
    """The one that agents are working on."""
    _under_way: BeginStep | None = None
    """The step whose messages have arrived, and which agents have yet to compute."""
    _last_joined: NextStep | None = None
    _b: bytes | None = None
    _sampled_at: int = 0
    _data_changed_at: list[int] = field(default_factory=list)

    async def run(
        self, wait_for_script: Callable[[], Awaitable[Status | None]] | None = None
    ) -> Status | None:
        """The monitor's verdict, or None if the steps ran out or the caller stopped the run."""
        verdict = await self._sample(0)
        schedule = self.schedule
        while not (verdict or self._is_over(schedule.drawn)):
            if wait_for_script and self.hold_at is not None and schedule.drawn >= self.hold_at:
                await self._end_step()
                verdict = await wait_for_script()
                continue
            # A script may step in at any moment, so nothing is drawn ahead while one steers.
            size = None if self.hold_at is None else 1
            block = next(schedule.blocks(self.last_step, size))
            self.links.prepare(block)
            for row in range(len(block.graph)):
                verdict = await self._play_step(block, row)
                if verdict or self._is_over(self.step + 1):
                    return verdict or await self._last_sample(self.step + 1)
        return verdict or await self._last_sample(schedule.drawn)

    async def _play_step(self, block: Block, row: int) -> Status | None:
        """Agents send, messages arrive, agents compute, and now and then the monitor samples."""
        step = self.step = block.first + row
        graph = block.graph.item(row)
        modes = block.modes[row].tobytes()
        changes = self.changes.get(step)
        if changes is not None:
            self._data_changed_at.append(step)
        if self.world is None:
            beginning = _plain_beginning(graph, modes)
        else:
            shown = self.world.show(step)
            beginning = _new_begin({"graph": graph, "modes": modes, "surroundings": shown})
            changes = self.world.changes(changes or [])
        ending = self._under_way
        if ending is not None and not self._comes_between(ending, beginning, changes):
            await self.ticks.announce(self._joined(ending, beginning))
        else:
            await self._end_step()
            self._give_orders(changes or [])
            await self.ticks.announce(beginning)
        self.links.carry(block, row)
        # Agents compute when they next wake, which saves one wake-up in most steps.
        self._under_way = beginning
        self._b = block.b[row].tobytes() if len(block.b) else None
        if self.monitor.is_due(step + 1):
            return await self._sample(step + 1)
        if self.world is not None:
            await self._end_step()
            if self.world.run.has_ended:
                return await self._sample(step + 1)
        return None

    def _comes_between(
        self, ending: BeginStep, beginning: BeginStep, changes: list[Change] | None
    ) -> bool:
        """Whether agents must stop between these two steps, for a graph, an order or a sum."""
        return ending.graph != beginning.graph or changes is not None or self.parts is not None

    def _is_over(self, steps: int) -> bool:
        return steps >= self.last_step or self.monitor.is_interrupted

    def _joined(self, ending: BeginStep, beginning: BeginStep) -> NextStep:
        """One tick for both. Most are like the last, and ticks are frozen, so it is used again."""
        last = self._last_joined
        if last and last.ending is ending and last.beginning is beginning and last.b is self._b:
            return last
        tick: NextStep = _new_next({"ending": ending, "beginning": beginning, "b": self._b})
        self._last_joined = tick
        return tick

    async def _end_step(self, report: AskReport | None = None) -> None:
        """Have agents compute the step that is under way, if one is, and report if asked."""
        ending = self._under_way
        self._under_way = None
        if ending is not None:
            fields = {"step": ending, "b": self._b, "total": self._total(), "report": report}
            await self.ticks.announce(_new_end(fields))
            if self.world is not None:
                self.world.advance()
        elif report is not None:
            await self.ticks.announce(report)

    def _total(self) -> bytes | None:
        if self.parts is None:
            return None
        parts = sorted(self.parts.drain(), key=lambda part: part.agent)
        return summed(stacked((part.data for part in parts), len(parts))).tobytes()

    def _give_orders(self, changes: list[Change]) -> None:
        for agent, data, _ in changes:
            packed = None if data is None else (data[0].tobytes(), data[1].tobytes())
            self.orders[agent].send(Order(data=packed))

    async def _sample(self, step: int) -> Status | None:
        await self._end_step(self.monitor.request())
        self._sampled_at = step
        self.links.show_counts()
        await self.on_sample(step)
        fields = {"step": step, "b": self._b, "data_changed_at": self._data_changed_at}
        await self.monitor.samples.announce(_new_sample(fields))
        self._data_changed_at.clear()
        return self.monitor.verdicts.drain()[-1]

    async def _last_sample(self, step: int) -> Status | None:
        return None if step == self._sampled_at else await self._sample(step)
