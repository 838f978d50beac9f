"""Wires the actors together and runs them in one task group, on the caller's loop."""

import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import NamedTuple

import anyio
from anyio import to_thread
from anyio.abc import TaskGroup

from sepleq_actors.actors.agent import AgentActor
from sepleq_actors.actors.channels import Channel, Rounds
from sepleq_actors.actors.clock import ClockActor
from sepleq_actors.actors.delivery import SimulatedLinks
from sepleq_actors.actors.monitoring import MonitorActor
from sepleq_actors.actors.protocol import Part, Tick
from sepleq_actors.actors.world import WorldActor
from sepleq_actors.agent.node import Node
from sepleq_actors.agent.nodes import nodes_of
from sepleq_actors.base.errors import InputError, ungrouped
from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.model.fields import Shapes
from sepleq_actors.monitor.endings import Status
from sepleq_actors.run.placing import placement_of
from sepleq_actors.run.run import Run
from sepleq_actors.scenario.scenario import Scenario


class Actors(NamedTuple):
    """What a script needs of a run that is under way."""

    clock: ClockActor
    nodes: list[Node]
    tasks: TaskGroup


def _prepare(run: Run) -> tuple[SimulatedLinks, list[Node], Upgrade]:
    scenario = run.scenario
    recorder = run.recorder
    links = SimulatedLinks(
        scenario, scenario.schedule(), recorder.seen.link_counts, recorder.journal, run.world
    )
    nodes = nodes_of(placement_of(scenario, run.world), links.handed)
    return links, nodes, Upgrade(nodes, scenario.settings.run.compile, scenario.schema)


def _recorded(scenario: Scenario, nodes: list[Node]) -> Shapes:
    shapes = {}
    for name in scenario.settings.run.fields:
        for node in nodes:
            with suppress(TypeError, ValueError):
                if (value := node.field(name)) is not None:
                    shapes[name] = value.shape
                    break
        else:
            raise InputError(
                f"run.record: {name!r} is not states or messages, and after start no agent has "
                "numbers of that name; set it in start()"
            )
    return shapes


def _pacer(run: Run, upgrade: Upgrade) -> Callable[[int], Awaitable[None]]:
    """Tells the upgrade, at each sample, how long the run has taken and is likely to go on."""
    last_step = 0
    last_time = time.thread_time()

    @cache
    def length() -> float:
        scenario = run.scenario
        steps = (
            (run.judge.adviser.expected_steps() or 0) / 2 if scenario.may_end_early else math.inf
        )
        return min(max(steps, scenario.script.last_step), scenario.max_steps)

    async def on_sample(step: int) -> None:
        nonlocal last_step, last_time
        while upgrade.is_loading:
            await to_thread.run_sync(time.sleep, 0.02)
        if upgrade.is_pending:
            spent = time.thread_time() - last_time
            steps = max(step - last_step, 1)
            upgrade.spend(spent, lambda: spent / steps * (length() - step))
            last_step = step
            last_time = last_time + spent

    return on_sample


@asynccontextmanager
async def open_actors(run: Run) -> AsyncIterator[Actors]:
    """The agents and the monitor run for the length of the block, and wait for the clock."""
    # Compiling can't be stopped, but it touches nothing that a cancelled caller will read.
    links, nodes, upgrade = await to_thread.run_sync(_prepare, run, abandon_on_cancel=True)
    scenario = run.scenario
    recorder = run.recorder
    world = None if run.world is None else WorldActor(scenario, run.world)
    senses = [world.senses_of(i, node) for i, node in enumerate(nodes)] if world else []
    if world is not None:
        first = world.show(0)
        for own in senses:
            own.take(first)
    for node, x in zip(nodes, scenario.start, strict=True):
        with node.blamed(lambda: 0):
            node.boot(0, x)
    if world is not None:
        world.started(nodes)
        run.meet(world)
    recorder.keep(_recorded(scenario, nodes))
    monitor_actor = MonitorActor(run.monitor)
    clock = ClockActor(
        schedule=links.schedule,
        last_step=scenario.max_steps,
        changes={step: [*changes] for step, changes in scenario.script.changes.items()},
        links=links,
        ticks=Rounds[Tick](len(nodes)),
        orders=[Channel() for _ in nodes],
        parts=Channel[Part]() if scenario.law.centralised else None,
        monitor=monitor_actor,
        world=world,
        on_sample=_pacer(run, upgrade),
    )
    with ungrouped():
        async with anyio.create_task_group() as tasks:
            for i, node in enumerate(nodes):
                agent = AgentActor(
                    number=i,
                    node=node,
                    start=scenario.start[i],
                    ticks=clock.ticks,
                    inbox=links.inboxes[i],
                    orders=clock.orders[i],
                    reports=monitor_actor.reports,
                    parts=clock.parts,
                    kept=recorder.fields if recorder.keeps_history else None,
                    senses=senses[i] if world else None,
                    actions=world.actions if world else None,
                )
                tasks.start_soon(agent.run, lambda: clock.step, name=f"agent {node.name}")
            tasks.start_soon(monitor_actor.run, name="monitor")
            yield Actors(clock, nodes, tasks)
            tasks.cancel_scope.cancel()


async def run_actors(run: Run) -> Status | None:
    async with open_actors(run) as actors:
        return await actors.clock.run()
