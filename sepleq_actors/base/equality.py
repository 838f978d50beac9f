"""Equality for objects that hold arrays."""

from collections.abc import Mapping

import numpy as np


def same(first: object, second: object) -> bool:
    """Like ==, through containers and arrays, and with NaN equal to itself."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        first = np.asarray(first)
        second = np.asarray(second)
        if first.dtype.names or second.dtype.names:
            fields = first.dtype.names or ()
            return fields == second.dtype.names and all(same(first[f], second[f]) for f in fields)
        return np.array_equal(first, second, first.dtype.kind == second.dtype.kind == "f")
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(same(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(first == second or (first != first and second != second))


class ByContent:
    """Instances are equal where their `_content` is."""

    def _content(self) -> object:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and same(self._content(), other._content())

    def __hash__(self) -> int:
        # Each such class prints a short summary, which equal instances share.
        return hash(repr(self))
