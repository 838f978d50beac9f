"""Wires the actors together and runs them in one task group, on the caller's loop."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import anyio
import numpy as np
from anyio import to_thread
from anyio.abc import TaskGroup

from sepleq_actors.actors.agent import AgentActor
from sepleq_actors.actors.channels import Channel, Rounds
from sepleq_actors.actors.clock import ClockActor
from sepleq_actors.actors.delivery import Links
from sepleq_actors.actors.monitoring import MonitorActor
from sepleq_actors.actors.protocol import Part, Tick
from sepleq_actors.base.errors import ungrouped
from sepleq_actors.compiled.laws import kernel_for
from sepleq_actors.compiled.monitor import looking
from sepleq_actors.network.blocks import Schedule
from sepleq_actors.runtime.messages import from_fields, message_type
from sepleq_actors.runtime.monitor import Monitor
from sepleq_actors.runtime.node import Node
from sepleq_actors.runtime.population import Population
from sepleq_actors.runtime.result import Result
from sepleq_actors.scenario.scenario import Scenario


class Cast(NamedTuple):
    clock: ClockActor
    nodes: list[Node]
    tasks: TaskGroup


def _prepare(scenario: Scenario) -> tuple[list[Node], list[dict[int, int]]]:
    kernel = kernel_for(scenario.law, scenario.settings.run.compile)
    population = Population.of(scenario)
    nodes = [
        Node(name, population.block(i).copy(), kernel) for i, name in enumerate(scenario.names)
    ]
    slots: list[dict[int, int]] = [{} for _ in nodes]
    for (sender, receiver), slot in zip(
        scenario.faults.ends.tolist(), population.in_slot.tolist(), strict=True
    ):
        slots[receiver][sender] = slot
    return nodes, slots


@asynccontextmanager
async def open_cast(scenario: Scenario, monitor: Monitor) -> AsyncIterator[Cast]:
    """The agents and the monitor run for the length of the block, and wait for the clock."""
    # Compiling can't be stopped, but it touches nothing that a cancelled caller will read.
    look = await to_thread.run_sync(looking, monitor, abandon_on_cancel=True)
    nodes, slots = await to_thread.run_sync(_prepare, scenario, abandon_on_cancel=True)
    links, watcher = Links(scenario), MonitorActor(monitor, look)
    clock = ClockActor(
        settings=scenario.settings.run,
        schedule=Schedule(scenario.network, scenario.settings.seed, scenario.width),
        links=links,
        ticks=Rounds[Tick](len(nodes)),
        orders=[Channel() for _ in nodes],
        parts=Channel[Part]() if scenario.law.centralised else None,
        looks=watcher.looks,
        verdicts=watcher.verdicts,
        interrupted=lambda: monitor.interrupted,
    )
    first_link = np.searchsorted(scenario.graphs.mean.sender, np.arange(len(nodes))).tolist()
    kind: Any = message_type(scenario.law, scenario.b.shape[1], len(nodes))
    compose = from_fields(kind)
    with ungrouped():
        async with anyio.create_task_group() as tasks:
            for i, node in enumerate(nodes):
                agent = AgentActor(
                    number=i,
                    node=node,
                    start=scenario.start[i],
                    slots=slots[i],
                    first_link=first_link[i],
                    compose=compose,
                    transmit=links.send,
                    ticks=clock.ticks,
                    inbox=links.inboxes[i],
                    orders=clock.orders[i],
                    reports=watcher.reports,
                    parts=clock.parts,
                    reports_y=monitor.records_states,
                )
                tasks.start_soon(agent.run, name=f"agent {node.name}")
            tasks.start_soon(watcher.run, name="monitor")
            yield Cast(clock, nodes, tasks)
            tasks.cancel_scope.cancel()


async def run_actors(scenario: Scenario, monitor: Monitor) -> Result:
    async with open_cast(scenario, monitor) as cast:
        verdict = await cast.clock.run()
    return await monitor.finish(verdict)
