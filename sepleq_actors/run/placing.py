"""What a simulation's agents are told before they start."""

import numpy as np

from sepleq_actors.agent.placement import LinkEnds, Placement
from sepleq_actors.model.behaviour import Site
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun


def placement_of(scenario: Scenario, world: WorldRun | None) -> Placement:
    A, b = scenario.A, scenario.b
    if world is not None and world.has_new_data:
        A, b = scenario.form.apply(world.A, world.b)
    graphs = scenario.graphs
    graph = graphs.mean
    law = scenario.law
    v_bar = np.zeros((len(graphs.members), graph.agents))
    if law.knows_v_bar:
        v_bar[:] = [member.v_bar for member in graphs.members]
    sending_weights = graphs.sending_weights(law.running_totals)
    return Placement(
        roles=scenario.roles,
        names=scenario.names,
        indices=np.arange(graph.agents),
        n=graph.agents,
        h=scenario.h,
        A=A,
        b=b,
        start=scenario.start,
        arrays=scenario.problem.data or (),
        tick_rates=scenario.clocks.tick_rate,
        v_bar=v_bar,
        sending=LinkEnds(graph.sender, graph.receiver, sending_weights),
        listening=LinkEnds(graph.receiver, graph.sender, graphs.weights),
        seed=scenario.settings.seed,
        streams=range(graph.agents),
        sites=lambda: _simulated_sites(scenario),
    )


def _simulated_sites(scenario: Scenario) -> list[Site]:
    run = f"seed {scenario.settings.seed}"
    nothing = [None] * len(scenario.names)
    own = zip(scenario.factors or nothing, scenario.problem.data or nothing, strict=True)
    return [Site(run, scenario.names, False, factor, arrays) for factor, arrays in own]
