"""The shapes of a law's fields."""

import math
import numbers
from collections.abc import Callable, Mapping
from itertools import accumulate

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError

Size = int | str | Callable[[int, int], int]
Fields = Mapping[str, Size | tuple[()] | tuple[Size] | tuple[Size, Size]]
"""A size makes a vector, a pair of sizes a matrix, and () a single number."""
Shapes = dict[str, tuple[int, ...]]


def shapes_of(declared: Fields, m: int, n: int) -> Shapes:
    def length(name: str, size: Size) -> int:
        try:
            value = size(m, n) if callable(size) else {"m": m, "n": n}.get(str(size), size)
        except TypeError:
            value = None
        if not isinstance(value, numbers.Integral) or value < 0:
            raise InputError(
                f'the size of the field {name} must be a whole number, "m", "n", or a function of '
                "(m, n) that gives one; or a pair of those for a matrix, or () for a number"
            )
        return int(value)

    return {
        name: tuple(
            length(name, size)
            for size in (shape if isinstance(shape, tuple) and len(shape) < 3 else (shape,))
        )
        for name, shape in declared.items()
    }


LACKING = -1


def count_of(shapes: Shapes) -> int:
    return sum(map(math.prod, shapes.values()))


def places_in(sent: Shapes, heard: Shapes) -> Ints | None:
    """For each number that is heard, its place in the message, or LACKING. None if they are alike.

    Fields are matched by name.
    """
    if [*sent.items()] == [*heard.items()]:
        return None
    begins = dict(zip(sent, accumulate(map(math.prod, sent.values()), initial=0), strict=False))
    places = list[int]()
    for name, shape in heard.items():
        size = math.prod(shape)
        if name not in sent or not size:
            places += [LACKING] * size
        elif sent[name] == shape or math.prod(sent[name]) == size == 1:
            places += range(begins[name], begins[name] + size)
        else:
            raise InputError(f"sends {name} with shape {sent[name]}, and it is heard as {shape}")
    return np.array(places, np.int64)


def rearranged(payload: Floats, places: Ints) -> Floats:
    """The message as it is heard, with zeros for what it lacks."""
    return np.append(payload, 0.0)[places]
