"""Drives the compiled loop in short slices on a worker thread, so the caller's loop stays free."""

import time
from collections import deque
from typing import Any

import numpy as np
from anyio import to_thread

from sepleq_actors.compiled import jit, laws, loop, post
from sepleq_actors.runtime import gauges
from sepleq_actors.runtime.monitor import Monitor
from sepleq_actors.runtime.node import Node, compiled_failure
from sepleq_actors.runtime.population import Population
from sepleq_actors.runtime.result import Result
from sepleq_actors.scenario.scenario import Scenario

_SLICE_SECONDS = 0.05
_FIRST_STRETCH = 1


_advance: Any = None


def _world(scenario: Scenario, population: Population, monitor: Monitor) -> loop.World:
    graph, at, width = scenario.graphs.mean, population.at, scenario.width
    routes = np.empty((graph.links, loop.ROUTE), dtype=np.int64)
    routes[:, loop.OUTBOX] = at.outbox[graph.sender] + population.out_slot * width
    routes[:, loop.RECEIVER] = population.base[graph.receiver]
    routes[:, loop.HEARD] = at.heard[graph.receiver] + population.in_slot
    routes[:, loop.FRESH] = at.fresh[graph.receiver] + population.in_slot
    routes[:, loop.STAMP] = at.stamps[graph.receiver] + 2 * population.in_slot
    routes[:, loop.INBOX] = at.inbox[graph.receiver] + population.in_slot * width
    return loop.World(
        cells=population.cells,
        base=population.base,
        first_link=np.searchsorted(graph.sender, np.arange(graph.agents + 1)),
        routes=routes,
        seen=monitor.seen,
        y=np.array(at.y if monitor.records_states else [], dtype=np.int64),
        exchange=int(at.exchange[0]),
        part=int(at.part[0]),
        total=int(at.total[0]),
        width=width,
        quantum=float(scenario.faults.quantum),
        centralised=scenario.law.centralised,
        max_steps=scenario.settings.run.max_steps,
        sample_every=scenario.settings.run.sample_every,
    )


class _Run:
    def __init__(self, scenario: Scenario, monitor: Monitor) -> None:
        self._scenario, self._monitor = scenario, monitor
        code = laws.machine_code(scenario.law, scenario.b.shape[1])
        self._law, self._kernel = laws.loop_pointer(code), laws.as_kernel(code)
        self._population = Population.of(scenario)
        self.world = _world(scenario, self._population, monitor)
        most_sent = scenario.graphs.mean.links + int(np.count_nonzero(scenario.faults.duplicate))
        self._post = post.empty_post(scenario.width, most_sent)
        self._blocks = scenario.blocks()
        self._block = next(self._blocks)
        self._changes = deque(scenario.script.changes.items())
        self._stretch = _FIRST_STRETCH
        self.step = 0
        self.verdict = self._advance_to(0)

    @property
    def ended(self) -> bool:
        return self.verdict != gauges.RUNNING or self.step == self.world.max_steps

    def look(self) -> None:
        self.verdict = self._advance_to(self.step)

    def run_slice(self) -> None:
        deadline = time.perf_counter() + _SLICE_SECONDS
        while not self.ended and (began := time.perf_counter()) < deadline:
            if self.step == self._block.first + len(self._block.graph):
                self._block = next(self._blocks)
            self._apply_changes()
            stop = min(self._block.first + len(self._block.graph), self.step + self._stretch)
            reason = self._advance_to(min(stop, self._changes[0][0]) if self._changes else stop)
            if reason == loop.NEEDS_ROOM:
                self._make_room()
            elif reason != loop.LOG_FULL:
                self.verdict = reason
                self._pace(time.perf_counter() - began)
            if self._monitor.is_full:
                return

    def _pace(self, seconds: float) -> None:
        """Size the calls by their time, since a step may take a microsecond or a second."""
        if seconds > _SLICE_SECONDS:
            self._stretch = max(1, self._stretch // 2)
        elif seconds < _SLICE_SECONDS / 8:
            self._stretch = min(8 * self._stretch, len(self._block.graph))

    def _advance_to(self, stop: int) -> int:
        global _advance
        arguments = self._law, self.world, self._post, self._monitor.watch, self._block
        _advance = _advance or jit.function_for(loop.advance, "the engine", *arguments, 0, 0)
        self.step, reason, agent = _advance(*arguments, self.step, stop)
        if reason == loop.LAW_FAILED:
            raise compiled_failure(self._scenario.names[agent])
        return self._monitor.decide(reason)

    def _apply_changes(self) -> None:
        if self._changes and self._changes[0][0] == self.step:
            graph = int(self._block.graph[self.step - self._block.first])
            for agent, data in self._changes.popleft()[1]:
                node = Node(
                    self._scenario.names[agent], self._population.block(agent), self._kernel
                )
                node.apply(data, self._scenario.start[agent], graph)
            self._monitor.follow_data(self.step)

    def _make_room(self) -> None:
        self._scenario.check_in_flight(post.stored(self._post))
        self._post = post.enlarged(self._post)


async def run_compiled(scenario: Scenario, monitor: Monitor) -> Result:
    # Compiling can't be stopped, but it touches nothing that a cancelled caller will read.
    run = await to_thread.run_sync(_Run, scenario, monitor, abandon_on_cancel=True)
    while not run.ended:
        await monitor.publish()
        if monitor.interrupted:
            await to_thread.run_sync(run.look)
            break
        await to_thread.run_sync(run.run_slice)
    return await monitor.finish(run.verdict)
