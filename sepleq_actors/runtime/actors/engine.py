"""Wires the actors together and runs them in one task group, on the caller's loop."""

import anyio
import numpy as np
from anyio import to_thread

from sepleq_actors.base.errors import ungrouped
from sepleq_actors.runtime.actors.agent import AgentActor
from sepleq_actors.runtime.actors.channels import Channel, Rounds
from sepleq_actors.runtime.actors.clock import ClockActor
from sepleq_actors.runtime.actors.monitor import MonitorActor
from sepleq_actors.runtime.actors.network import Network
from sepleq_actors.runtime.actors.protocol import Part, Tick
from sepleq_actors.runtime.kernel import Kernel
from sepleq_actors.runtime.monitor import Monitor
from sepleq_actors.runtime.node import Node
from sepleq_actors.runtime.population import Population
from sepleq_actors.runtime.result import Result
from sepleq_actors.scenario.scenario import Scenario


def _prepare(scenario: Scenario, monitor: Monitor) -> tuple[list[Node], list[dict[int, int]]]:
    monitor.warm_up()
    kernel, population = Kernel.of(scenario.law), Population.of(scenario)
    nodes = [
        Node(name, population.block(i).copy(), kernel) for i, name in enumerate(scenario.names)
    ]
    slots: list[dict[int, int]] = [{} for _ in nodes]
    for (sender, receiver), slot in zip(
        scenario.faults.ends.tolist(), population.in_slot.tolist(), strict=True
    ):
        slots[receiver][sender] = slot
    return nodes, slots


async def run_actors(scenario: Scenario, monitor: Monitor) -> Result:
    nodes, slots = await to_thread.run_sync(_prepare, scenario, monitor, abandon_on_cancel=True)
    network, watcher = Network(scenario), MonitorActor(monitor)
    clock = ClockActor(
        scenario=scenario,
        network=network,
        ticks=Rounds[Tick](len(nodes)),
        orders=[Channel() for _ in nodes],
        parts=Channel[Part]() if scenario.law.centralised else None,
        looks=watcher.looks,
        verdicts=watcher.verdicts,
        interrupted=lambda: monitor.interrupted,
    )
    first_link = np.searchsorted(scenario.graphs.mean.sender, np.arange(len(nodes))).tolist()
    with ungrouped():
        async with anyio.create_task_group() as actors:
            for i, node in enumerate(nodes):
                agent = AgentActor(
                    number=i,
                    node=node,
                    start=scenario.start[i],
                    slots=slots[i],
                    first_link=first_link[i],
                    transmit=network.send,
                    ticks=clock.ticks,
                    inbox=network.inboxes[i],
                    orders=clock.orders[i],
                    reports=watcher.reports,
                    parts=clock.parts,
                )
                actors.start_soon(agent.run, name=f"agent {node.name}")
            actors.start_soon(watcher.run, name="monitor")
            verdict = await clock.run()
            actors.cancel_scope.cancel()
    return await monitor.finish(verdict, watcher.states)
