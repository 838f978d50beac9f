"""A scenario's world: the keys that name its class and set its parameters."""

import numbers
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from sepleq_actors.base import units
from sepleq_actors.base.errors import InputError, located, refuse_async, suggestion
from sepleq_actors.base.section import Array, Section, Takes
from sepleq_actors.model.world import LinearPlant, World, is_world, name_of
from sepleq_actors.scenario.registry import find_world
from sepleq_actors.world.plan import WorldPlan

_METHODS = ("start", "links", "data", "sense", "advance", "measure", "close")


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


def plan_of(told: WorldSettings, *known: type[World]) -> WorldPlan:
    with located("world.name"):
        kind = find_world(told.name, *known) if isinstance(told.name, str) else told.name
        for method in _METHODS:
            if callable(function := getattr(kind, method)):
                refuse_async(function, method)
    params = dict(kind.defaults)
    is_linear = issubclass(kind, LinearPlant)
    for name, value in told.params.items():
        with located(f"world.params.{name}"):
            if name not in params:
                mend = suggestion(name, params) if params else "declare it in `defaults`"
                raise InputError(f"{name_of(kind)} has no such parameter; {mend}")
            params[name] = value if is_linear else _as_declared(value, params[name])
    for name, value in params.items():
        if value is None:
            raise InputError(f"world.params.{name}: is missing, and has no default; give it")
    return WorldPlan(LinearPlant if vars(kind).get("is_only_data") else kind, params)
