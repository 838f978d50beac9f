"""How each kind of law makes its nodes. Simulated and live agents both come from here."""

from collections.abc import Iterator
from functools import partial, singledispatch

import numpy as np

from sepleq_actors.agent.behaviour_node import BehaviourNode, Neighbours
from sepleq_actors.agent.law_node import LawNode
from sepleq_actors.agent.node import Node, Outgoing
from sepleq_actors.agent.placement import LinkEnds, Placement
from sepleq_actors.agent.population import Population
from sepleq_actors.agent.views import views_of
from sepleq_actors.base.arrays import by_agent
from sepleq_actors.model.behaviour import BehaviourLaw
from sepleq_actors.model.law import Law


def nodes_of(placement: Placement, out: Outgoing) -> list[Node]:
    """They all post to `out`, and have yet to boot."""
    # All roles send the same messages, so their laws are of one kind.
    found = dict(_nodes(placement.roles[0].law, placement))
    nodes = [found[agent] for agent in range(len(found))]
    first_links = np.searchsorted(placement.sending.agent, np.arange(len(nodes)))
    for node, first_link in zip(nodes, first_links.tolist(), strict=True):
        node.out = out
        node.first_link = first_link
    return nodes


# These would be methods of the laws, if a node did not import its law.
@singledispatch
def _nodes(kind: Law, placement: Placement) -> Iterator[tuple[int, Node]]:
    population = Population(placement)
    for law, _, agents in placement.roles:
        views = views_of(law, schema=placement.schema)
        for agent in agents.tolist():
            cells = population.block(agent).copy()
            source = partial(placement.generator, agent)
            yield agent, LawNode(placement.names[agent], law, cells, views, source)


@_nodes.register
def _behaviour_nodes(kind: BehaviourLaw, placement: Placement) -> Iterator[tuple[int, Node]]:
    receivers = _neighbours(placement.sending, len(placement.names))
    senders = _neighbours(placement.listening, len(placement.names))
    sites = placement.sites()
    for law, values, agents in placement.roles:
        assert isinstance(law, BehaviourLaw)
        for agent in agents.tolist():
            node = BehaviourNode(
                placement.names[agent],
                law,
                values,
                data=(placement.A[agent], placement.b[agent]),
                site=sites[agent],
                receivers=receivers[agent],
                senders=senders[agent],
                index=int(placement.indices[agent]),
                n=placement.n,
                h=placement.h,
                tick_rate=float(placement.tick_rates[agent]),
                random=placement.generator(agent),
            )
            yield agent, node


def _neighbours(ends: LinkEnds, agents: int) -> list[Neighbours]:
    is_up = ends.weights > 0
    return [
        Neighbours(ends.peer[links].tolist(), is_up[:, links])
        for links in by_agent(ends.agent, agents)
    ]
