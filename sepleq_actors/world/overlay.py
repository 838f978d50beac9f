"""A world's links, laid over the fates that the network drew for a step."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.network.fates import DOWN, LOST, NOT_SENT, Fates
from sepleq_actors.network.schedule import Block
from sepleq_actors.network.steps import in_nanoseconds, snapped
from sepleq_actors.network.streams import Purpose, stream


class LinkState(NamedTuple):
    """An entry for each link, where the world gives any. Loss and latency add to the network's."""

    up: Flags | None = None
    drop: Floats | None = None
    latency: Floats | None = None
    """In seconds."""


class Overlay:
    """Its losses have streams of their own, so the network's stay those of the seed."""

    def __init__(self, seed: int, step: int) -> None:
        self._step = step
        self._losses = [stream(seed, Purpose.WORLD_LOSS, part) for part in range(2)]

    def lay(
        self, state: LinkState, fates: Fates | Block, row: int, is_further: bool = False
    ) -> None:
        """Change that row in place. `is_further` is for messages after a link's first in a step."""
        delay = fates.delay[row]
        delays = [delay, fates.duplicate_delay[row]] if len(fates.duplicate_delay) else [delay]
        if state.latency is not None:
            more = in_nanoseconds(state.latency.copy())
            for copy, steps in enumerate(delays):
                latency = fates.latency[row, :, copy]
                latency[:] = snapped(latency + more, self._step)
                np.floor_divide(latency, self._step, out=steps, where=steps >= 0)
        if state.drop is not None:
            is_lost = self._losses[is_further].random(len(delay)) < state.drop
            if state.up is not None:
                is_lost &= state.up
            lost = (is_lost & (delay >= 0)).nonzero()
            for steps, fate in zip(delays, (LOST, NOT_SENT), strict=False):
                steps[lost] = fate
        if state.up is not None:
            # Where most links are down, this is quicker than a masked store.
            up = state.up.nonzero()
            of_those_up = delay[up]
            delay.fill(DOWN)
            delay[up] = of_those_up
