"""The twins of `agent/activity.py`, for the compiler."""

from sepleq_actors.agent.activity import weight_of
from sepleq_actors.base.arrays import Cells


def mark_of(cells: Cells, begin: int, end: int) -> float:
    mark = 0.0
    for j in range(begin, end):
        mark += cells[j] * weight_of(j)
    return mark


def size_of(cells: Cells, begin: int, end: int) -> float:
    size = 0.0
    for j in range(begin, end):
        size += abs(cells[j])
    return size
