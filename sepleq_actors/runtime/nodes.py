"""A scenario's agents, as nodes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sepleq_actors.algorithms.behaviour import BehaviourLaw, Site
from sepleq_actors.model.rows import by_agent
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.runtime.behaviour_node import BehaviourNode, Neighbours
from sepleq_actors.runtime.law_node import LawNode
from sepleq_actors.runtime.node import Node, Outgoing
from sepleq_actors.runtime.population import Population
from sepleq_actors.runtime.views import views_of
from sepleq_actors.scenario.scenario import Scenario


def _behaving(scenario: Scenario) -> Iterator[tuple[int, Node]]:
    graph = scenario.graphs.mean
    up = scenario.graphs.weights > 0
    n = len(scenario.names)
    outs = by_agent(graph.sender, n)
    ins = by_agent(graph.receiver, n)
    seed = scenario.settings.seed
    rates = scenario.clocks.tick_rate
    factors = scenario.factors
    ends = (graph.receiver, graph.sender)
    for law, values, agents in scenario.roles:
        assert isinstance(law, BehaviourLaw)
        for i in agents.tolist():
            sending, listening = (
                Neighbours(end[links].tolist(), up[:, links])
                for end, links in zip(ends, (outs[i], ins[i]), strict=True)
            )
            arrays = scenario.problem.data[i] if scenario.problem.data else None
            site = Site(
                f"seed {seed}", scenario.names, False, factors[i] if factors else None, arrays
            )
            given = {"index": i, "n": n, "tick_rate": float(rates[i])}
            random = stream(seed, Purpose.AGENT, i)
            data = (scenario.A[i], scenario.b[i])
            name = scenario.names[i]
            yield (
                i,
                BehaviourNode(
                    name, law, values, data, site, (sending, listening), scenario.h, random, **given
                ),
            )


def _lawful(scenario: Scenario) -> Iterator[tuple[int, Node]]:
    population = Population.of(scenario)
    for law, _, agents in scenario.roles:
        views = views_of(law, schema=scenario.schema)
        for i in agents.tolist():
            source = partial(stream, scenario.settings.seed, Purpose.AGENT, i)
            yield i, LawNode(scenario.names[i], law, population.block(i).copy(), views, source)


def nodes_of(scenario: Scenario, out: Outgoing) -> list[Node]:
    """They all post to `out`, and have yet to boot."""
    found = dict((_lawful if scenario.law.compilable else _behaving)(scenario))
    first_links = np.searchsorted(scenario.graphs.mean.sender, np.arange(len(found))).tolist()
    for i, node in found.items():
        node.out = out
        node.first_link = first_links[i]
    return [found[i] for i in range(len(found))]
