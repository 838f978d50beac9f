"""The shapes of a law's fields."""

import math
import numbers
from collections.abc import Callable, Mapping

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


def count_of(shapes: Shapes) -> int:
    return sum(map(math.prod, shapes.values()))
