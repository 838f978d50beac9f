"""The fields through which agents meet a world."""

import math
from collections.abc import Iterable

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.fields import Shapes, count_of


class Port:
    """What all agents sense, or all their actions, by field and by agent.

    The world sees a row for each agent in each field. An agent has only the fields that its own law
    declares, end to end, and `packed` joins those of all agents.
    """

    def __init__(self, roles: Iterable[tuple[Shapes, Ints]], n: int) -> None:
        """`roles` has the fields of each law, with the agents that run it."""
        roles = list(roles)
        self.shapes: Shapes = {}
        sizes = np.zeros(n, np.int64)
        for shapes, agents in roles:
            sizes[agents] = count_of(shapes)
            for name, shape in shapes.items():
                if self.shapes.setdefault(name, shape) != shape:
                    raise InputError(f"agents: two laws give the field {name} different sizes")
        self.size = n * count_of(self.shapes)
        self.starts = np.append(0, np.cumsum(sizes))
        """Where each agent's numbers begin among the packed ones, and last where all end."""
        self._spans = []
        begin = 0
        for name, shape in self.shapes.items():
            end = begin + n * math.prod(shape)
            self._spans.append((name, slice(begin, end), (n, *shape)))
            begin = end
        places = self.fields(np.arange(self.size, dtype=np.float64))
        self._order = np.empty(self.starts[-1], np.int64)
        for shapes, agents in roles:
            if shapes and len(agents):
                own = np.hstack([places[name][agents].reshape(len(agents), -1) for name in shapes])
                self._order[self.starts[agents, None] + np.arange(own.shape[1])] = own

    def fields(self, numbers: Floats) -> dict[str, Floats]:
        """Views of `size` numbers."""
        return {name: numbers[span].reshape(shape) for name, span, shape in self._spans}

    def packed(self, numbers: Floats) -> Floats:
        return numbers[self._order]

    def unpacked(self, packed: Floats) -> dict[str, Floats]:
        """An agent whose law lacks a field has zeros there."""
        numbers = np.zeros(self.size)
        numbers[self._order] = packed
        return self.fields(numbers)

    def by_sample(self, packed: Floats) -> dict[str, Floats]:
        """Each field by sample and agent, with NaN where an agent's law lacks it."""
        numbers = np.full((len(packed), self.size), np.nan)
        numbers[:, self._order] = packed
        return {name: numbers[:, span].reshape(-1, *shape) for name, span, shape in self._spans}

    def agent_at(self, place: int) -> int:
        return int(np.searchsorted(self.starts, place, side="right")) - 1
