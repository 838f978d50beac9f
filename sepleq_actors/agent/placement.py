"""What some agents are told before they start: all of a simulation's, or one live agent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepleq_actors.agent.roles import Role
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.model.behaviour import Site
from sepleq_actors.model.data import Arrays, Schema, schema_of
from sepleq_actors.network.streams import Purpose, stream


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

    @property
    def schema(self) -> Schema:
        return schema_of(self.arrays[0]) if self.arrays else ()

    def generator(self, agent: int) -> np.random.Generator:
        """A new one, at the beginning of that agent's stream."""
        return stream(self.seed, Purpose.AGENT, self.streams[agent])
