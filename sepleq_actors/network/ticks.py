"""Which agents are awake. An agent ticks in the step that its tick's time falls in."""

import numpy as np

from sepleq_actors.base.arrays import Flags
from sepleq_actors.network.clocks import Clocks
from sepleq_actors.network.streams import Purpose, stream


class Ticks:
    def __init__(self, clocks: Clocks, seed: int) -> None:
        self._clocks = clocks
        self._every_step = clocks.tick_every_step
        self._jitter, self._awake = stream(seed, Purpose.JITTER), stream(seed, Purpose.AWAKE)
        # Rows of steps and of agents: ticks that jitter pushed beyond the last block.
        self._late = np.empty((2, 0), dtype=np.int64)

    def draw(self, first: int, steps: int) -> Flags:
        shape = (steps, len(self._clocks.periods))
        awake = np.ones(shape, dtype=bool) if self._every_step else self._periodic(first, shape)
        if self._clocks.awake.min() < 1:
            awake &= self._awake.random(shape) < self._clocks.awake
        return awake

    def _periodic(self, first: int, shape: tuple[int, int]) -> Flags:
        clocks = self._clocks
        begins = np.arange(first, first + shape[0])[:, None] * clocks.step
        ticks_before = np.maximum(-((clocks.phases - begins) // clocks.periods), 0)
        next_tick = clocks.phases + ticks_before * clocks.periods
        awake: Flags = next_tick < begins + clocks.step
        if not clocks.jitter.any():
            return awake
        rows, agents = np.nonzero(awake)
        lateness = (self._jitter.random(len(rows)) * clocks.jitter[agents]).astype(np.int64)
        moved = [(next_tick[rows, agents] + lateness) // clocks.step, agents]
        ticks = np.hstack([self._late, moved])
        inside = ticks[0] < first + shape[0]
        awake[:] = False
        awake[ticks[0, inside] - first, ticks[1, inside]] = True
        self._late = ticks[:, ~inside]
        return awake
