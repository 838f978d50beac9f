"""What some agents are told before they start: all of a simulation's, or one live agent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.model.behaviour import Site
from sepleq_actors.model.data import Arrays, Schema, schema_of
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.scenario.algorithm import Role
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun


class LinkEnds(NamedTuple):
    """The sending ends of these agents' links, or the listening ends."""

    agent: Ints
    """The agent at this end, by its place among these agents."""
    peer: Ints
    """The index of the agent at the other end."""
    weights: Floats
    """By graph and link; 0 where a graph lacks the link."""


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Each sequence and array has an entry for each of these agents."""

    roles: Sequence[Role]
    names: Sequence[str]
    indices: Ints
    """Their positions among all n."""
    n: int
    h: float
    A: Floats
    b: Floats
    start: Floats
    arrays: Sequence[Arrays]
    """Empty unless the problem is from `Problem.from_data`."""
    tick_rates: Floats
    v_bar: Floats
    """By graph and agent."""
    sending: LinkEnds
    listening: LinkEnds
    seed: int
    streams: Sequence[int]
    """Which of the seed's random streams each draws from."""
    sites: Callable[[], Sequence[Site]]
    """Worked out only for a law that reads them, since that takes a pass over all rows."""

    @classmethod
    def of(cls, scenario: Scenario, world: WorldRun | None = None) -> Self:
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
        return cls(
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

    @property
    def schema(self) -> Schema:
        return schema_of(self.arrays[0]) if self.arrays else ()

    def generator(self, agent: int) -> np.random.Generator:
        """A new one, at the beginning of that agent's stream."""
        return stream(self.seed, Purpose.AGENT, self.streams[agent])


def _simulated_sites(scenario: Scenario) -> list[Site]:
    run = f"seed {scenario.settings.seed}"
    nothing = [None] * len(scenario.names)
    own = zip(scenario.factors or nothing, scenario.problem.data or nothing, strict=True)
    return [Site(run, scenario.names, False, factor, arrays) for factor, arrays in own]
