"""Which messages are lost."""

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.network.faults import LinkFaults
from sepleq_actors.network.streams import Paged, Purpose, stream


class Losses:
    def __init__(self, faults: LinkFaults, seed: int, step: int) -> None:
        self._rng, self._drop = stream(seed, Purpose.LOSS), faults.drop
        self._bursty = np.flatnonzero(
            ~np.isnan(faults.burst) & (faults.drop > 0) & (faults.drop < 1)
        )
        drop, burst = faults.drop[self._bursty], faults.burst[self._bursty]
        self._after_loss = 1 - 1 / burst
        self._after_success = drop / (1 - drop) / burst
        self._was_lost = self._rng.random(len(faults.drop))[self._bursty] < drop
        self._own = [
            (links, Paged(model, "drop", rng, faults.ends[links], step))
            for links, model in faults.loss_models
            for rng in [stream(seed, Purpose.OWN_LOSS, links[0])]
        ]

    def draw(self, steps: int) -> Flags:
        lost = np.zeros((steps, len(self._drop)), dtype=bool)
        if self._drop.any():
            draws = self._rng.random(lost.shape)
            np.less(draws, self._drop, out=lost)
            if self._bursty.size:
                lost[:, self._bursty] = self._gilbert_elliott(draws[:, self._bursty])
        for links, model in self._own:
            lost[:, links] = model.draw(steps)
        return lost

    def _gilbert_elliott(self, draws: Floats) -> Flags:
        """A two-state chain for each link, without a loop over time.

        A draw below both thresholds, or above both, fixes the state. One between them keeps the
        state, or flips it where a loss is likelier after a success than after a loss.
        """
        if_lost, if_not = draws < self._after_loss, draws < self._after_success
        fixed_to = np.vstack([self._was_lost, if_lost])
        row = np.arange(1, len(draws) + 1, dtype=np.int32)[:, None]
        last_fixed = np.maximum.accumulate(row * (if_lost == if_not), axis=0)
        lost: Flags = np.take_along_axis(fixed_to, last_fixed, axis=0)
        if (flips := self._after_success > self._after_loss).any():
            lost ^= flips & ((row - last_fixed) % 2 == 1)
        self._was_lost = lost[-1]
        return lost
