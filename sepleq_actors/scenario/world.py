"""A scenario's world: its class and parameters, and the fields through which agents meet it."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from sepleq_actors.base import units
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError, located, refuse_async, suggestion
from sepleq_actors.base.section import Array, Section, Takes
from sepleq_actors.model.fields import Shapes, count_of
from sepleq_actors.model.world import World, is_world, name_of
from sepleq_actors.scenario.registry import find_world

_METHODS = ("start", "links", "data", "sense", "advance", "measure")


def _world(value: object) -> object:
    if isinstance(value, World):
        raise InputError("each run makes its own world; give the class, and not an instance")
    if not (isinstance(value, str) or is_world(value)):
        raise InputError(f"must be a subclass of World or the name of one, not {value!r:.60}")
    return value


class WorldSettings(Section):
    """What the agents sense and act on."""

    name: Annotated[
        Any, BeforeValidator(_world), WithJsonSchema({"type": "string"}), Takes("str | type[World]")
    ]
    """A subclass of World. In a file, the name of one that --law has loaded."""
    params: dict[str, Annotated[Array, WithJsonSchema({}), Takes("object")]] = {}


def _as_declared(value: object, default: object) -> object:
    """A number stays a number, and a whole one whole."""
    if isinstance(default, bool) or not isinstance(default, numbers.Real):
        return value
    number = units.number(value)
    return int(number) if isinstance(default, int) and number.is_integer() else number


@dataclass(frozen=True)
class WorldPlan:
    """The class from which each run makes its world, with a value for each parameter."""

    kind: type[World]
    params: dict[str, object]

    @classmethod
    def of(cls, told: WorldSettings, *known: type[World]) -> Self:
        with located("world.name"):
            kind = find_world(told.name, *known) if isinstance(told.name, str) else told.name
            for method in _METHODS:
                refuse_async(getattr(kind, method), method)
        params = dict(kind.defaults)
        for name, value in told.params.items():
            with located(f"world.params.{name}"):
                if name not in params:
                    mend = suggestion(name, params) if params else "declare it in `defaults`"
                    raise InputError(f"{name_of(kind)} has no such parameter; {mend}")
                params[name] = _as_declared(value, params[name])
        for name, value in params.items():
            if value is None:
                raise InputError(f"world.params.{name}: is missing, and has no default; give it")
        return cls(kind, params)

    def has(self, method: str) -> bool:
        return getattr(self.kind, method) is not getattr(World, method)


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

    def agent_at(self, place: int) -> int:
        return int(np.searchsorted(self.starts, place, side="right")) - 1
