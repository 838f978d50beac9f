"""A live agent that senses and acts. Its step ends in the tick in which it began."""

from collections import deque
from collections.abc import Iterator
from functools import cached_property

import anyio
import numpy as np

from sepleq_actors.base.errors import in_a_sentence
from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.live.runner import Runner
from sepleq_actors.live.troubles import QUIET_TICKS, Cause, Trouble
from sepleq_actors.network.schedule import TICKING

_RECENT_TICKS = 100
_MANY_SKIPPED = 25
_FAR_BEHIND = 5


class ControlRunner(Runner):
    """So no action lags its readings."""

    _is_within_step = False

    @cached_property
    def _skipped_lately(self) -> deque[int]:
        """The clock's count, at each of the last ticks."""
        return deque([0], maxlen=_RECENT_TICKS + 1)

    def _troubles_of_law(self) -> list[Trouble]:
        return [*self._own_troubles(), *super()._troubles_of_law()]

    def _own_troubles(self) -> Iterator[Trouble]:
        name = self.share.name
        if stale := self.ports.stale():
            words = (
                f"Agent {name}'s reading of {in_a_sentence(stale)} is {self.ports.sensed_age:.3g} "
                "s old, past its reading_timeout, so the safe action applies. Check the sensor, "
                "and what calls sense()."
            )
            yield Trouble(Cause.STALE_READING, words)
        if (skipped := self._clock.skipped - self._skipped_lately[0]) >= _MANY_SKIPPED:
            words = (
                f"Agent {name} has skipped {skipped:,} ticks during its last "
                f"{len(self._skipped_lately) - 1}. Find what holds up the event loop, or lengthen "
                "the period."
            )
            yield Trouble(Cause.SKIPPED_TICKS, words)
        if (behind := max((s.backlog for s in self.action_streams), default=0)) >= _FAR_BEHIND:
            words = (
                f"A reader of agent {name}'s actions() has fallen behind, and gets commands that "
                f"are {behind * self.share.period:.3g} s old. Use actions(newest=True)."
            )
            yield Trouble(Cause.SLOW_READER, words)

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
        self._step_under_way = self._steps_since_opening()
        self._skipped_lately.append(self._clock.skipped)
        self.node.set_clock(self._step_under_way)
        self.ports.show(self.node)
        self.node.begin_step(TICKING, 0)
        self.links.send()
        self._is_within_step = True
        self._see_stillness()

    def _see_stillness(self) -> None:
        """Readings that no one renews stand still too, and say nothing of the plant."""
        node = self.node
        stillness = self.watch.stillness
        ticks = self._clock.ticks
        seen = np.concatenate([node.x, node.sensed, node.action])
        patience = min(self.share.law.timeout, QUIET_TICKS / 2 * self.share.period)
        if self.ports.sensed_age > patience:
            stillness.disturb(seen, ticks)
        else:
            stillness.see(seen, ticks)

    async def _end_step(self) -> None:
        if not self._is_within_step:
            return
        # As in a simulation, the agents on this loop all send before any of them steps.
        await anyio.lowlevel.checkpoint()
        with self.lock, self._blamed():
            self.links.hand_in(self._step_under_way)
            if self.node.stamp[2]:  # Or it was reset meanwhile.
                self.node.end_step([], TICKING, 0)
            self.ports.take_action(self.node)
            self._is_within_step = False
