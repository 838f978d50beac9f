"""An agent's activity, by which the monitor tells a law that has ended from one that is waiting.

The monitor samples only every few steps, and an x that oscillates may be the same at every sample.
So an agent whose x seems still watches it at each step, and reports the widest swing. It also
reports whether it is busy: whether its own state changed, or it read a clock or drew a random
number. That costs time, so the monitor asks for it only once the error has stopped falling. Until
then an agent reports only whether it has drawn any.

The functions do that on a `Law`'s cells, in plain Python or with their twins in
`compiled/activity.py`. `Watcher` does it for a `Behaviour`, whose state is any objects.
"""

import math
from collections.abc import Callable
from functools import cache
from operator import mul
from typing import cast

import cloudpickle
import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.agent.memory import IS_STILL, STATE_MARK, WIDEST_SWING, X_MARK, X
from sepleq_actors.base.arrays import Cells, Floats
from sepleq_actors.network.streams import place_in_stream

SEEMS_STILL = 1e-9
ROUNDING = 1e-13


def weight_of(cell: int) -> float:
    """Uneven, so that what moves from one entry to another shows too."""
    return 1.0 + cell * 0.618034 % 1.0


@cache
def _weights(begin: int, end: int) -> tuple[float, ...]:
    return tuple(map(weight_of, range(begin, end)))


def mark_of(cells: Cells, begin: int, end: int) -> float:
    """One number that changes with any of these cells."""
    total: float = sum(map(mul, cast(memoryview, cells)[begin:end], _weights(begin, end)))
    return total


def size_of(cells: Cells, begin: int, end: int) -> float:
    return sum(map(abs, cast(memoryview, cells)[begin:end]))


def note_swing(cells: Cells) -> float:
    """After a step, while x seems still. Gives the mark of x."""
    mark = mark_of(cells, X, X + int(cells[memory.SIZE]))
    swing = abs(mark - cells[X_MARK])
    if swing > cells[WIDEST_SWING]:
        cells[WIDEST_SWING] = swing
    return mark


def _has_state_changed(cells: Cells) -> bool:
    at = memory.layout_of(cells)
    mark = mark_of(cells, at.y, at.heard)
    change = abs(mark - cells[STATE_MARK])
    cells[STATE_MARK] = mark
    return not change <= ROUNDING * size_of(cells, at.y, at.heard)


def write_activity(cells: Cells, activity: int) -> None:
    """At a sample: put what has happened since the last one in the cells from `activity` on."""
    cells[activity + memory.IS_RANDOM] = cells[memory.HAS_DRAWN]
    if not cells[memory.IS_WATCHED]:
        cells[IS_STILL] = 0.0
        return
    cells[X_MARK] = note_swing(cells)
    swing = cells[WIDEST_SWING]
    is_still = swing <= SEEMS_STILL * size_of(cells, X, X + int(cells[memory.SIZE]))
    is_busy = cells[memory.CONSULTED] > 0 or not is_still or _has_state_changed(cells)
    cells[activity + memory.SWING] = swing
    cells[activity + memory.IS_BUSY] = 1.0 if is_busy else 0.0
    cells[IS_STILL] = 1.0 if is_still else 0.0
    cells[WIDEST_SWING] = 0.0
    cells[memory.CONSULTED] = 0.0


class Watcher:
    """One Behaviour's activity since the last sample."""

    def __init__(self, random: np.random.Generator, size: int) -> None:
        self.is_watched = False
        self._random = random
        self._last_draw = place_in_stream(random)
        self._x_at_look = [0.0] * size
        self._widest_swing = 0.0
        self._state: bytes | None = None
        self.is_still = False
        self.has_read_clock = False
        self.last_sent: dict[int, object] = {}
        """By receiver. A token that goes round holds state too."""

    def note_swing(self, x: Floats) -> None:
        """After a tick, while x seems still."""
        swing = math.dist(x.tolist(), self._x_at_look)
        if swing > self._widest_swing:
            self._widest_swing = swing

    def _has_changed(self, own: dict[str, object]) -> bool:
        before = self._state
        try:
            self._state = cloudpickle.dumps((own, [vars(sent) for sent in self.last_sent.values()]))
        except Exception:  # What can't be seen may have changed.
            return True
        return self._state != before

    def write_activity(
        self, activity: Cells, x: Floats, own: Callable[[], dict[str, object]]
    ) -> None:
        """At a sample. `own` gives the Behaviour's own attributes."""
        self.is_still = self.is_still and self.is_watched
        if activity[memory.IS_RANDOM] and not self.is_watched:
            return
        draw = place_in_stream(self._random)
        has_drawn = draw != self._last_draw
        self._last_draw = draw
        if has_drawn:
            activity[memory.IS_RANDOM] = 1.0
        if not self.is_watched:
            return
        self.note_swing(x)
        self._x_at_look = x.tolist()
        self.is_still = self._widest_swing <= SEEMS_STILL * math.hypot(*self._x_at_look)
        may_wait = has_drawn or self.has_read_clock
        is_busy = may_wait or not self.is_still or self._has_changed(own())
        activity[memory.SWING] = self._widest_swing
        activity[memory.IS_BUSY] = 1.0 if is_busy else 0.0
        self._widest_swing = 0.0
        self.has_read_clock = False
