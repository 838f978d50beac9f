"""Wires a linear plant's outputs and inputs to the fields of a scenario's agents."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sepleq_actors.agent.roles import Role
from sepleq_actors.base.arrays import Ints
from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.model.fields import Shapes
from sepleq_actors.model.names import Roster
from sepleq_actors.model.systems import UNWIRED, Plant, sampled


def _channels(given: object, shape: tuple[int, ...], count: int, word: str) -> Ints:
    channels = np.ravel(np.array(given, dtype=object))
    if not all(isinstance(each, int | np.integer) and 0 <= each < count for each in channels):
        raise InputError(f"the system has {count} {word}s; list some, from 0 to {count - 1}")
    if channels.size != math.prod(shape):
        raise InputError(
            f"lists {channels.size} {word}s, and the law's field has {math.prod(shape)} numbers; "
            "make them the same"
        )
    return channels.astype(np.int64).reshape(shape)


def _wired(
    given: object, fields: list[Shapes], roster: Roster, count: int, word: str
) -> dict[str, Ints]:
    """`fields` are those of each agent's law."""
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError(f'give {word}s by agent and field, as in {{"cart": {{"y": [0, 1]}}}}')
    shapes = {name: shape for own in fields for name, shape in own.items()}
    tables = {name: np.full((len(fields), *shape), UNWIRED) for name, shape in shapes.items()}
    for agent, own in given.items():
        place = roster.position(agent)
        for name, channels in own.items():
            with located(f"{agent}.{name}"):
                if name not in fields[place]:
                    mend = suggestion(name, fields[place]) if fields[place] else "declare it there"
                    raise InputError(f"that agent's law has no such field; {mend}")
                tables[name][place] = _channels(channels, shapes[name], count, word)
    for name, table in tables.items() if word == "output" else ():
        if (table == UNWIRED).all():
            raise InputError(f"a law senses {name}, and no agent is given it; list its outputs")
    return tables


def _refuse_shared_inputs(inputs: dict[str, Ints], names: tuple[str, ...]) -> None:
    drivers = dict[int, str]()
    for table in inputs.values():
        for place in np.argwhere(table != UNWIRED):
            channel = int(table[tuple(place)])
            if channel in drivers:
                raise InputError(
                    f"input {channel} is driven by agent {drivers[channel]} and by agent "
                    f"{names[place[0]]}; give it to one, or give B a column for each"
                )
            drivers[channel] = names[place[0]]


def plant_of(
    params: Mapping[str, Any], roles: list[Role], names: tuple[str, ...], m: int, h: float
) -> Plant:
    with located("world"):
        system = sampled(params, h)
    senses: list[Shapes] = [{}] * len(names)
    acts = senses.copy()
    for law, _, agents in roles:
        ports = law.ports(m, len(names))
        for agent in agents.tolist():
            senses[agent], acts[agent] = ports
    roster = Roster(names)
    with located("world: senses"):
        readings = _wired(params["senses"], senses, roster, len(system.outputs), "output")
    with located("world: acts"):
        count = system.transition.shape[1] - len(system.start)
        inputs = _wired(params["acts"], acts, roster, count, "input")
        _refuse_shared_inputs(inputs, names)
    return Plant(system, readings, inputs)
