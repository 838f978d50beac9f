"""Drives the compiled loop in short slices on a worker thread, so the caller's loop stays free."""

import math
import time
from collections import ChainMap, deque
from collections.abc import Callable
from functools import cache

import numpy as np
from anyio import to_thread
from numba.core.ccallback import CFunc

from sepleq_actors.agent.law_node import BAD_BITS, COMPILED_FAILURE, LawNode, lend_generator
from sepleq_actors.agent.node import failure
from sepleq_actors.agent.population import Population
from sepleq_actors.agent.views import views_of
from sepleq_actors.base.arrays import Ints
from sepleq_actors.compiled import jit, laws, loop, memo, post
from sepleq_actors.compiled.plant import no_plant
from sepleq_actors.compiled.plant_run import PlantRun, can_step
from sepleq_actors.compiled.world import WorldCallback
from sepleq_actors.model.fields import LACKING
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.recorder import Recorder
from sepleq_actors.network.events import Change
from sepleq_actors.network.sending import Wires
from sepleq_actors.run.placing import placement_of
from sepleq_actors.run.run import Run
from sepleq_actors.scenario.scenario import Scenario

_SLICE_SECONDS = 0.05
_FIRST_STRETCH = 1
# Around a plant, each return to Python costs as much as hundreds of steps of so small a loop.
_FEW_CELLS = 10_000


_advance: Callable[..., tuple[int, int, int]] | None = None


def _kept(scenario: Scenario, population: Population, recorder: Recorder) -> Ints:
    n, m = scenario.b.shape
    at = population.at
    columns = [at.y[:, None] + np.arange(m if recorder.keeps_history else 0)]
    for name, shape in recorder.fields.items():
        columns.append(cells := np.full((n, math.prod(shape)), -1))
        for law, _, agents in scenario.roles:
            if (state := law.shapes(m, n)[0]).get(name) == shape:
                begin = sum(map(math.prod, list(state.values())[: list(state).index(name)]))
                cells[agents] = at.state[agents, None] + begin + np.arange(math.prod(shape))
    return np.hstack(columns)


def _places(scenario: Scenario, heard_by_link: Ints, width: int) -> Ints:
    if not scenario.hearing and (heard_by_link == width).all():
        return np.empty((0, width), np.int64)
    places = np.where(np.arange(width) < heard_by_link[:, None], np.arange(width), LACKING)
    for link, own in scenario.hearing.items():
        places[link, : len(own)] = own
    return places


def _arrays(
    scenario: Scenario, population: Population, recorder: Recorder, codes: list[CFunc], world: int
) -> loop.Arrays:
    graph = scenario.graphs.mean
    at = population.at
    link_counts = recorder.seen.link_counts
    routes = np.empty((graph.links, loop.ROUTE), dtype=np.int64)
    sizes = population.sizes
    width = int(sizes.hears.max())
    sent = population.out_slot * sizes.width[graph.sender]
    routes[:, loop.OUTBOX] = at.outbox[graph.sender] + sent
    routes[:, loop.RECEIVER] = population.base[graph.receiver]
    routes[:, loop.HEARD] = at.heard[graph.receiver] + population.in_slot
    routes[:, loop.FRESH] = at.fresh[graph.receiver] + population.in_slot
    routes[:, loop.STAMP] = at.stamps[graph.receiver] + 2 * population.in_slot
    heard = population.in_slot * sizes.hears[graph.receiver]
    routes[:, loop.INBOX] = at.inbox[graph.receiver] + heard
    sent_at = at.sent_at[graph.receiver] + population.in_slot
    routes[:, loop.SENT_AT] = sent_at * sizes.knows_peers[graph.receiver]
    agents = np.zeros((graph.agents, loop.AGENT), dtype=np.int64)
    first_links = np.searchsorted(graph.sender, np.arange(graph.agents + 1))
    agents[:, loop.BASE] = population.base[:-1]
    agents[:, loop.FIRST_LINK] = first_links[:-1]
    for (law, _, own), code in zip(scenario.roles, codes, strict=True):
        agents[own, loop.END_LINK] = first_links[own + law.sends]
        agents[own, loop.LAW] = laws.address_of(code)
        agents[own, loop.SENDING] = at.sending[own] if law.chooses else 0
        agents[own, loop.INCOMING] = at.incoming[own] if law.receive else 0
    listeners = np.column_stack([graph.receiver, population.in_slot])
    return loop.Arrays(
        cells=population.cells,
        bases=population.base[:-1],
        agents=agents,
        routes=routes,
        listeners=listeners if agents[:, loop.INCOMING].any() else listeners[:0],
        places=_places(scenario, sizes.hears[graph.receiver], width),
        wires=Wires.of(
            scenario.faults, link_counts, recorder.journal, scenario.clocks.step, scenario.width
        ),
        seen=recorder.seen,
        kept=_kept(scenario, population, recorder),
        exchange=int(at.exchange[0]),
        part=int(at.part[0]),
        total=int(at.total[0]),
        width=width,
        centralised=scenario.law.centralised,
        last_step=scenario.max_steps,
        world=world,
    )


@cache
def _compiled_observer() -> Callable[..., int]:
    """A world is measured in Python at every sample, and this spares the rest of that cost."""
    return jit.function_for(gauges.observe, "the monitor", *gauges.examples())


class _Engine:
    """One run's memory, and its place in the schedule between calls of the loop."""

    def __init__(self, run: Run) -> None:
        self._scenario = scenario = run.scenario
        self._recorder = recorder = run.recorder
        self._judge = run.judge
        self._take_sample = run.monitor.take_sample
        n, m = scenario.b.shape
        roles = scenario.roles
        self._codes = [laws.machine_code(role.law, m, scenario.schema) for role in roles]
        placement = placement_of(scenario, run.world)
        if scenario.is_loop and not (run.world and run.world.gives_data):
            self._population = memo.for_all_seeds(roles, lambda: Population(placement)).copy()
        else:
            self._population = Population(placement)
        self._nodes = dict[int, LawNode]()
        self._generators = {
            agent: placement.generator(agent)
            for role in roles
            if not role.law.is_built_in
            for agent in role.agents.tolist()
        }
        for agent, generator in self._generators.items():
            lend_generator(self._population.block(agent), generator)
        shapes = ChainMap(*(role.law.shapes(m, n)[0] for role in roles))
        recorder.keep({name: shapes[name] for name in scenario.settings.run.fields})
        self._observe = gauges.observe if run.world is None else _compiled_observer()
        self._world: WorldCallback | None = None
        if run.world is not None:
            self._world = WorldCallback(scenario, run.world, self._population)
            run.meet(self._world)
        self._plant = PlantRun(run, self._population) if can_step(run) else None
        self._stepper = no_plant()
        is_called = self._world is not None and self._plant is None
        address = self._world.connect(self._begin_world_step) if self._world and is_called else 0
        self.arrays = _arrays(scenario, self._population, recorder, self._codes, address)
        most_sent = scenario.graphs.mean.links * (2 if scenario.network.repeats else 1)
        self._post = post.empty_post(self.arrays.width, most_sent)
        self._schedule = scenario.schedule()
        self._next_block()
        self._changes = deque(scenario.script.changes.items())
        is_small = self._population.cells.size < _FEW_CELLS and self._plant is not None
        self._stretch = len(self._block.graph) if is_small else _FIRST_STRETCH
        self.step = 0
        self.verdict: Status | None = None
        self.sample()

    def _node(self, agent: int) -> LawNode:
        if agent not in self._nodes:
            roles = zip(self._scenario.roles, self._codes, strict=True)
            law, code = next((role.law, code) for role, code in roles if agent in role.agents)
            cells = self._population.block(agent)
            name = self._scenario.names[agent]
            views = views_of(law, schema=self._scenario.schema)
            self._nodes[agent] = LawNode(name, law, cells, views, lambda: self._generators[agent])
            self._nodes[agent].use(laws.as_kernel(code))
        return self._nodes[agent]

    def _next_block(self) -> None:
        block = next(self._schedule.blocks(self._scenario.max_steps))
        self._block = block
        if self._world is not None:
            self._world.run.wiring.follow(block.first, block.terminals)
        if self._plant is not None:
            self._stepper = self._plant.stepper_for(block)
        if len(block.terms):
            wires = self.arrays.wires.with_terms(self.arrays.seen.link_counts, block.terms)
            self.arrays = self.arrays._replace(wires=wires)

    @property
    def ended(self) -> bool:
        return self.verdict is not None or self.step >= self._scenario.max_steps

    def release(self) -> Status | None:
        """The verdict. The world refers back to this, and would keep it while a result is made."""
        if self._world is not None:
            self._world.disconnect()
        return self.verdict

    def sample(self) -> None:
        self._advance_to(self.step)

    def run_slice(self) -> None:
        deadline = time.perf_counter() + _SLICE_SECONDS
        while not self.ended and (began := time.perf_counter()) < deadline:
            if self.step == self._block.first + len(self._block.graph):
                self._next_block()
            if self._world is None:
                self._apply(self._scripted(self.step), self.step)
            stop = min(self._block.first + len(self._block.graph), self.step + self._stretch)
            to_come = (step for step, _ in self._changes if step > self.step)
            reason = self._advance_to(min(stop, next(to_come, stop)))
            if reason == loop.NEEDS_ROOM:
                self._make_room()
            elif reason != loop.LOG_FULL:
                self._pace(time.perf_counter() - began)
            if self._recorder.is_full:
                return

    def _pace(self, seconds: float) -> None:
        """Size the calls by their time, since a step may take a microsecond or a second."""
        if seconds > _SLICE_SECONDS:
            self._stretch = max(1, self._stretch // 2)
        elif seconds < _SLICE_SECONDS / 8:
            self._stretch = min(8 * self._stretch, len(self._block.graph))

    def _advance_to(self, stop: int) -> int:
        """Gives the loop's reason for returning."""
        global _advance
        arguments = self.arrays, self._post, self._recorder.watch, self._block, self._stepper
        _advance = _advance or jit.function_for(loop.advance, "the engine", *arguments, 0, 0)
        self.step, reason, agent = _advance(*arguments, self.step, stop)
        if reason in (loop.LAW_FAILED, loop.BAD_BITS):
            cause = COMPILED_FAILURE if reason == loop.LAW_FAILED else BAD_BITS
            raise failure(self._scenario.names[agent], self.step, cause)
        if reason == loop.PLANT_TOO_LARGE:
            return self._leave_plant_to_python()
        if self._plant is not None:
            self._plant.record(self.step)
        if self._world is not None and self._world.error is not None:
            raise self._world.error
        if reason == loop.WORLD_STOPS:
            self.sample()
        elif reason == loop.ASK_MONITOR:
            self.verdict = self._take_sample(self.step, observe=self._observe)
        else:
            self.verdict = self._judge.verdict(reason)
        return reason

    def _leave_plant_to_python(self) -> int:
        """From the step that has just ended, in which the plant has yet to move."""
        assert self._plant is not None and self._world is not None
        self._plant.record(self.step - 1)
        self._plant = None
        self._stepper = no_plant()
        world = self._world.run
        world.resume_at(self.step - 1, world.wiring.sensors.held, world.wiring.commanded)
        self._world.advance()
        self.arrays = self.arrays._replace(world=self._world.connect(self._begin_world_step))
        if gauges.is_due(self._recorder.state, self.step):
            self.sample()
        return gauges.NOTHING_NEW

    def _begin_world_step(self, row: int) -> None:
        assert self._world is not None
        step = self._block.first + row
        self._world.begin(self._block, row)
        scripted = self._scripted(step)
        if scripted or self._world.run.has_new_data:
            self._apply(self._world.run.changes(self._scenario.form.apply, scripted), step)

    def _scripted(self, step: int) -> list[Change]:
        if not (self._changes and self._changes[0][0] == step):
            return []
        self._judge.follow_data(step)
        return self._changes.popleft()[1]

    def _apply(self, changes: list[Change], step: int) -> None:
        graph = int(self._block.graph[step - self._block.first])
        for agent, data, _ in changes:
            with (node := self._node(agent)).blamed(lambda: step):
                node.set_clock(step)
                node.apply(data, self._scenario.start[agent], graph)

    def _make_room(self) -> None:
        self._scenario.check_in_flight(post.stored(self._post))
        self._post = post.enlarged(self._post)


async def run_compiled(run: Run) -> Status | None:
    monitor = run.monitor
    # Compiling can't be stopped, but it touches nothing that a cancelled caller will read.
    engine = await to_thread.run_sync(_Engine, run, abandon_on_cancel=True)
    while not engine.ended:
        await monitor.publish()
        if monitor.interrupted:
            await to_thread.run_sync(engine.sample)
            break
        await to_thread.run_sync(engine.run_slice)
    return engine.release()


def play_blocking(run: Run) -> Status | None:
    """On the caller's thread, for a run that no one watches."""
    engine = _Engine(run)
    while not engine.ended:
        if run.recorder.is_full:
            run.recorder.make_room()
        engine.run_slice()
    return engine.release()
