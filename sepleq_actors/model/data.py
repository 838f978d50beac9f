"""Each agent's own named arrays, for a law whose problem is no linear system."""

import keyword
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import real_array
from sepleq_actors.base.errors import InputError, listing, located

Arrays = dict[str, NDArray[np.generic]]
"""One agent's, by name."""


class ArrayKind(NamedTuple):
    """What all agents' arrays of one name have in common, and so what compiled code may assume."""

    name: str
    axes: int
    dtype: str


Schema = tuple[ArrayKind, ...]


def schema_of(arrays: Arrays) -> Schema:
    return tuple(ArrayKind(name, array.ndim, array.dtype.name) for name, array in arrays.items())


def _checked(values: ArrayLike, name: str) -> NDArray[np.generic]:
    """Whole numbers and truth values stay what they are, since they may be meant as indices."""
    if not str(name).isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
        raise InputError(f"{name!r} can't follow a dot in Python; rename it")
    numbers = real_array(values, name)
    kind = np.asarray(values).dtype.kind
    if kind == "b":
        return numbers.astype(bool)
    return np.array(values, np.int64, order="C") if kind in "iu" else numbers


def checked_data(data: Sequence[Mapping[str, ArrayLike]]) -> tuple[Arrays, ...]:
    """Read-only copies, with the same names, axes and types at every agent."""
    if (
        not isinstance(data, Sequence)
        or not data
        or not all(isinstance(own, Mapping) for own in data)
    ):
        raise InputError('data: give a list with a dict for each agent, as in [{"H": H0, "y": y0}]')
    agents = []
    for agent, own in enumerate(data):
        with located(f"data[{agent}]"):
            if own.keys() != data[0].keys():
                raise InputError(
                    f"has {listing(own) or 'nothing'}, and data[0] has {listing(data[0])}. Give "
                    "every agent the same names; an array may be empty"
                )
            agents.append({name: _checked(own[name], name) for name in data[0]})
    limits.PROBLEM_NUMBERS.check(sum(array.size for own in agents for array in own.values()))
    for name in data[0]:
        filled = [own[name] for own in agents if own[name].size] or [agents[0][name]]
        dtype = np.result_type(*{array.dtype for array in filled})
        for agent, own in enumerate(agents):
            if not own[name].size and own[name].ndim != filled[0].ndim:
                own[name] = np.empty((0, *filled[0].shape[1:]))
            if own[name].ndim != filled[0].ndim:
                raise InputError(
                    f"data[{agent}]: {name} has shape {own[name].shape}, and another agent's "
                    f"{filled[0].shape}. Their lengths may differ, but give them as many axes"
                )
            own[name] = own[name].astype(dtype, copy=False)
            own[name].flags.writeable = False
    return tuple(agents)


def flattened(data: Sequence[Arrays]) -> Arrays:
    """As one NumPy archive holds them, under AGENT.NAME."""
    return {
        f"{agent}.{name}": array for agent, own in enumerate(data) for name, array in own.items()
    }


def from_flattened(arrays: Arrays) -> list[Arrays]:
    agents: dict[str, Arrays] = {}
    for key, array in arrays.items():
        agent, _, name = key.partition(".")
        agents.setdefault(agent, {})[name] = array
    if agents.keys() != set(map(str, range(len(agents)))):
        raise InputError("call its arrays AGENT.NAME, with agents from 0, as in 0.H and 1.H")
    return [agents[str(agent)] for agent in range(len(agents))]
