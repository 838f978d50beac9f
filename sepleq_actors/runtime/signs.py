"""Signs of life, by which the monitor tells a law that has ended from one that is waiting.

The monitor looks only every few steps, and an x that oscillates may be the same at every look. So
an agent whose x seems still watches it at each step, and reports the widest swing. It also reports
whether it is busy: whether its own state changed, or it read a clock or drew a random number.
Everything here runs as plain Python and compiled alike.
"""

from sepleq_actors.base.arrays import Cells
from sepleq_actors.runtime import memory
from sepleq_actors.runtime.memory import IS_STILL, STATE_MARK, WIDEST_SWING, X_MARK, X

SEEMS_STILL = 1e-9
ROUNDING = 1e-13


def mark_of(values: Cells, begin: int, end: int) -> tuple[float, float]:
    """One number that changes with any of these, and the sum of their sizes."""
    mark = 0.0
    size = 0.0
    for j in range(begin, end):
        # Uneven weights, so that what moves from one entry to another shows too.
        mark += values[j] * (1.0 + j * 0.618034 % 1.0)
        size += abs(values[j])
    return mark, size


def note_swing(cells: Cells) -> None:
    """After a step, while x seems still."""
    mark, _ = mark_of(cells, X, X + int(cells[memory.SIZE]))
    cells[WIDEST_SWING] = max(cells[WIDEST_SWING], abs(mark - cells[X_MARK]))


def write_signs(cells: Cells, signs: int) -> None:
    """At a look: put what has happened since the last one in the cells from `signs` on."""
    mark, size = mark_of(cells, X, X + int(cells[memory.SIZE]))
    swing = max(cells[WIDEST_SWING], abs(mark - cells[X_MARK]))
    is_still = swing <= SEEMS_STILL * size
    is_busy = cells[memory.CONSULTED] > 0 or not is_still
    if is_still:
        at = memory.layout_of(cells)
        state_mark, state_size = mark_of(cells, at.y, at.heard)
        is_busy = is_busy or not abs(state_mark - cells[STATE_MARK]) <= ROUNDING * state_size
        cells[STATE_MARK] = state_mark
    cells[signs + memory.SWING] = swing
    cells[signs + memory.IS_BUSY] = 1.0 if is_busy else 0.0
    cells[signs + memory.IS_RANDOM] = cells[memory.HAS_DRAWN]
    cells[X_MARK] = mark
    cells[IS_STILL] = 1.0 if is_still else 0.0
    cells[WIDEST_SWING] = 0.0
    cells[memory.CONSULTED] = 0.0
