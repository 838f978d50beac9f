"""The class from which each run makes its world."""

from dataclasses import dataclass

from sepleq_actors.model.systems import Plant
from sepleq_actors.model.world import World


@dataclass(frozen=True)
class WorldPlan:
    """A world's class, with a value for each parameter."""

    kind: type[World]
    params: dict[str, object]
    plant: Plant | None = None
    """For a linear plant, once the agents' laws are known."""

    def has(self, method: str) -> bool:
        return getattr(self.kind, method) is not getattr(World, method)


EMPTY = WorldPlan(World, {})
"""For agents that only talk to each other."""
