"""A scenario's world, played against its live agents on the event loop's clock."""

import math
from collections.abc import Sequence

import anyio
import numpy as np

from sepleq_actors.base.arrays import Ints
from sepleq_actors.base.errors import AgentError
from sepleq_actors.live.agent import LiveAgent
from sepleq_actors.live.runner import Runner
from sepleq_actors.live.wall_clock import WallClock
from sepleq_actors.network.events import FOREVER
from sepleq_actors.network.terminals import TerminalSource
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.overlay import LinkState
from sepleq_actors.world.run import WorldRun

# A plant moves on while the loop stalls. One that is slower than real time must not hog the loop.
_MOST_STEPS_AT_ONCE = 50
_PAGE = 256


class Rehearsal:
    """Stands in for the host: it gives readings and data, takes actions, and sets the links."""

    def __init__(self, scenario: Scenario, world: WorldRun) -> None:
        self._h = scenario.h
        self._world = world
        graph = scenario.graphs.mean
        ends = zip(graph.sender.tolist(), graph.receiver.tolist(), strict=True)
        self._links = {(graph.name(i), graph.name(j)): e for e, (i, j) in enumerate(ends)}
        self.sets_links = world.sets_links
        self._step = 0
        self._tick_time = math.inf
        """The loop's time of the agents' tick for that step."""
        terminals = scenario.network.terminals
        assert terminals is not None
        # Live agents apply their own timeouts, and go on past a simulation's end.
        endless = terminals._replace(timeouts=np.full(graph.agents, np.inf), last_step=FOREVER)
        self._terminals = TerminalSource(endless, scenario.settings.seed, scenario.clocks.step)
        self._draw_terminals()
        self._up = np.ones(graph.links, bool)

    def _draw_terminals(self) -> None:
        ticks = np.ones((_PAGE, len(self._world.senses.starts) - 1), bool)
        self._world.wiring.follow(self._step, self._terminals.draw(self._step, ticks, None, None))

    def link_state(self, sender: str, receiver: str) -> LinkState:
        """What the world adds to that link now."""
        if (link := self._links.get((sender, receiver))) is None:
            return LinkState()
        _, drop, latency = self._world.links
        own = slice(link, link + 1)
        return LinkState(
            None, None if drop is None else drop[own], None if latency is None else latency[own]
        )

    def meet(self, runners: Sequence[Runner]) -> None:
        """They are in the scenario's order."""
        self._runners = runners
        self._agents = [LiveAgent(runner) for runner in runners]
        self._ends = [self._links_of(agent) for agent in self._agents]
        self._world.read_states = lambda: np.array([agent.estimate for agent in self._agents])
        self._tick_time = anyio.current_time() + self._h
        self._show()

    def _links_of(self, agent: LiveAgent) -> tuple[Ints, Ints]:
        told = agent.share.settings
        sending = [self._links[agent.name, name] for name in agent.share.in_order(told.sends_to)]
        listening = [
            self._links[name, agent.name] for name in agent.share.in_order(told.listens_to)
        ]
        return np.array(sending, np.int64), np.array(listening, np.int64)

    def _show(self) -> None:
        world = self._world
        up = np.ones_like(self._up) if world.links.up is None else world.links.up
        have_links_changed = not np.array_equal(up, self._up)
        self._up = up
        readings = np.split(world.readings, world.senses.starts[1:-1])
        for i, (runner, agent) in enumerate(zip(self._runners, self._agents, strict=True)):
            if runner.ports.senses:
                with runner.lock:
                    runner.require_running()
                    age = 0 if world.wiring.ages is None else int(world.wiring.ages[i])
                    runner.ports.take_packed(readings[i], self._tick_time - age * self._h)
            if world.has_new_data:
                agent.update(world.A[i], world.b[i])
            if have_links_changed:
                sending, listening = self._ends[i]
                with runner.lock:
                    runner.links.set_up(up[sending], up[listening])

    def close(self) -> None:
        self._world.close()

    def _advance(self) -> None:
        if self._world.has_ended and self._step:
            return
        actions = [runner.ports.packed_action(self._tick_time) for runner in self._runners]
        self._world.advance(np.concatenate(actions))
        self._step += 1
        if (failure := self._world.failure) is not None:
            raise AgentError(f"the world has failed after {self._step * self._h:g} s: {failure}")
        if self._world.has_ended:
            return
        self._tick_time += self._h
        if self._step % _PAGE == 0:
            self._draw_terminals()
        self._world.begin(self._step)
        if self._world.has_blown_up:
            raise AgentError(f"the world has blown up after {self._step * self._h:g} s")
        self._show()

    async def run(self) -> None:
        # Between the agents' ticks, so that each step sees them all in the same order.
        await anyio.sleep(self._h / 2)
        clock = WallClock(self._h)
        while True:
            skipped = clock.skipped
            await clock.tick()
            self._tick_time = anyio.current_time() - (clock.skipped - skipped + 0.5) * self._h
            for _ in range(min(1 + clock.skipped - skipped, _MOST_STEPS_AT_ONCE)):
                self._advance()
