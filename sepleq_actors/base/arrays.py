"""Array types, and the one check that users' numbers pass through."""

import math
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError

Scalar = TypeVar("Scalar", bound=np.generic)
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Structured = NDArray[np.void]
"""Rows with named columns, such as a trace."""
Numbers = TypeVar("Numbers", float, Floats)
"""For arithmetic that serves one number and an array alike."""

# Squares of entries must stay finite, or every norm overflows.
LARGEST = 1e150


def compacted(column: NDArray[Scalar]) -> NDArray[Scalar]:
    """Read-only, and where all its entries are alike, with the memory of one."""
    if len(column) > 1 and np.array_equal(column[1:], column[:-1], equal_nan=True):
        return np.broadcast_to(column[:1].copy(), column.shape)
    column.flags.writeable = False
    return column


def ordered_sum(values: Floats, axis: int = 0) -> Floats:
    """Added from first to last, as a compiled loop does, so that both give the same bits."""
    if not values.shape[axis]:
        return np.asarray(values.sum(axis))
    sums: Floats = np.add.accumulate(values, axis)[(slice(None),) * axis + (-1,)]
    return sums


def unit_vector(size: int, place: int) -> Floats:
    """All zeros, if the place is outside it."""
    return np.eye(1, size, place).ravel()


def real_array(values: object, name: str, gaps: bool = False) -> Floats:
    """A read-only float64 copy of `values`, all real and finite, or NaN with `gaps`."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    elif isinstance(values, list | tuple) and any(hasattr(item, "toarray") for item in values):
        limits.PROBLEM_NUMBERS.check(sum(math.prod(np.shape(item)) for item in values))
        values = [item.toarray() if hasattr(item, "toarray") else item for item in values]
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them in")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "OSU" and any(item is None for item in array.flat):
            raise InputError(f"{name} has an empty entry (null); fill it in")
        if array.dtype.kind not in "biufcO":
            raise TypeError
        if array.dtype.kind == "c" and np.any(array.imag):
            raise InputError(
                f"{name} is complex, and only real data is solved. Write a complex system in its "
                "real form: [[Re A, -Im A], [Im A, Re A]] and [Re b; Im b]"
            )
        array = np.array(array.real, dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None
    usable = (array <= LARGEST) & (array >= -LARGEST)
    if gaps:
        usable |= np.isnan(array)
    if not usable.all():
        index = np.unravel_index(np.argmin(usable), array.shape)
        raise InputError(
            f"{name}{[int(i) for i in index] or ''} is {array[index]}; "
            f"give a finite number, below {LARGEST:g} in size"
        )
    array.flags.writeable = False
    return array


class Cells(Protocol):
    """Numbers that are read and written one at a time: a list, a view, or a compiled pointer."""

    def __getitem__(self, index: int, /) -> float: ...

    def __setitem__(self, index: int, value: float, /) -> None: ...


def by_agent(owner: Ints, agents: int) -> list[Ints]:
    # NumPy sorts small whole numbers several times faster.
    order = np.argsort(owner.astype(np.min_scalar_type(agents)), kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(1, agents)))
