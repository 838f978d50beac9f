"""A live agent that senses and acts. Its step ends in the tick in which it began."""

import anyio

from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.live.runner import Runner
from sepleq_actors.network.schedule import TICKING


class ControlRunner(Runner):
    """So no action lags its readings."""

    _is_within_step = False

    def _start(self) -> None:
        self.ports.show(self.node)
        super()._start()
        self.ports.take_action(self.node)

    def _tick(self, upgrade: Upgrade) -> None:
        if not self.ports.unread:
            super()._tick(upgrade)
        elif self._clock.ticks % self.watch.every == 0:
            self._send_statuses()

    def _step(self) -> None:
        self.node.set_clock(self._steps_since_opening())
        self.ports.show(self.node)
        self.node.begin_step(TICKING, 0)
        self.links.send()
        self._is_within_step = True
        self.watch.stillness.see(self.node.x, self._clock.ticks)

    async def _end_step(self) -> None:
        if not self._is_within_step:
            return
        # As in a simulation, the agents on this loop all send before any of them steps.
        await anyio.lowlevel.checkpoint()
        with self.lock, self._blamed():
            self.links.hand_in()
            if self.node.stamp[2]:  # Or it was reset meanwhile.
                self.node.end_step([], TICKING, 0)
            self.ports.take_action(self.node)
            self._is_within_step = False
