"""One agent on the wall clock, as its host sees it."""

import time
import weakref
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import anyio
import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.algorithms.parts.choice import STURDY
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, SepleqError
from sepleq_actors.base.logs import log
from sepleq_actors.base.stream import Stream
from sepleq_actors.base.units import seconds
from sepleq_actors.live.answers import Answer, Answers
from sepleq_actors.live.clock import WallClock
from sepleq_actors.live.health import Diary, Health, Watch
from sepleq_actors.live.links import EPOCHS_PER_RESET, REPORT_EVERY, Links, Statistics
from sepleq_actors.live.notes import Card, GroupNote
from sepleq_actors.live.share import Share
from sepleq_actors.live.state import StateFile
from sepleq_actors.live.transport import Transport
from sepleq_actors.runtime.kernel import Kernel
from sepleq_actors.runtime.node import Node
from sepleq_actors.runtime.population import LinkEnds, Population
from sepleq_actors.runtime.views import lasting, view_of
from sepleq_actors.scenario.system import replacement

_NUMBERS_IN_A_REPORT = 1_000


class Estimate(NamedTuple):
    x: Floats
    tick: int
    settled: bool


def _memory(share: Share, A: Floats, b: Floats) -> Floats:
    told = share.settings
    sending, listening = (
        LinkEnds(
            np.zeros(len(links), dtype=np.int64), np.array([[links[k] for k in sorted(links)]])
        )
        for links in (told.sends_to, told.listens_to)
    )
    return Population.build(
        share.law,
        share.gains._asdict() | share.values,
        index=share.index,
        n=share.agents,
        h=told.step,
        data=(A[None], b[None], share.start[None]),
        tick_rate=told.step / share.period,
        v_bar=told.v_bar or 0.0,
        sending=sending,
        listening=listening,
    ).cells


class LiveAgent:
    """Made by `open_agent` and `open_group`. Use it from their event loop alone."""

    def __init__(
        self,
        share: Share,
        kernel: Kernel,
        transport: Transport,
        settle: float,
        state: StateFile | None = None,
    ) -> None:
        self.share, self.name, self._state = share, share.name, state
        kept = state and state.load()
        self._data, self._is_updated = kept or (share.A, share.b), kept is not None
        cells = _memory(share, *(share.form.apply(*kept) if kept else share.first))
        self._node, self._me = (
            Node(share.name, cells, kernel),
            lasting(view_of(share.law), cells)(cells, 0),
        )
        self._node.boot(boot := time.time_ns() // 1_000, share.start)
        self._links = Links(share, self._node, transport, self._take_cards, self._start_afresh)
        self._watch = Watch(share, self._me, self._links, settle, boot)
        self._answers, self._diary = Answers(share, self._me), Diary(share)
        self._verifies, self._clock = share.law.theory.verifies, WallClock(share.period)
        self._streams = weakref.WeakKeyDictionary[Stream[Estimate], int]()
        self._stopped, self._notes_fit = False, True

    @property
    def estimate(self) -> Floats:
        """A copy of this agent's x, which may be far from the solution."""
        return self.share.form.read(self._node.x, self.share.A.shape[1])

    @property
    def data(self) -> tuple[Floats, Floats]:
        """This agent's A and b as they now stand, read-only."""
        return self._data

    @property
    def answer(self) -> Answer | None:
        """The newest one that the group has verified. Only `krylov` gives any."""
        return self._answers.newest

    @property
    def settled(self) -> bool:
        """Whether, by all that has reached this agent, the whole group is at the solution.

        An update elsewhere takes some ticks to be heard of. `wait_solved` has no such gap.
        """
        watch = self._watch
        if self._stopped or watch.faults or watch.gaps:
            return False
        if self._verifies:
            return self._answers.is_good and bool(self._me.final[0])
        return watch.solved and watch.stillness.still and not self._links.silent()

    def health(self) -> Health:
        """What this agent knows to be wrong, with itself or anywhere in the group."""
        watch = self._watch
        problems = [*self._links.transport_problems(), *watch.faults, *watch.gaps, *watch.bad_links]
        problems += [*self._answers.problems()] if self._verifies else []
        problems += [watch.caution] if watch.caution else []
        if not self._notes_fit:
            problems += ["The group's notes are too large for the transport. Raise max_payload."]
        if self._stopped:
            problems = [f"Agent {self.name} has stopped: its `async with` block was left."]
        return Health(not problems, tuple(problems))

    def statistics(self) -> Statistics:
        return self._links.statistics(self._clock.ticks, self._clock.skipped)

    def estimates(self, every: int = 1, buffer: int = 64) -> Stream[Estimate]:
        """For `async for`: every so many ticks, until the agent stops.

        A reader that falls more than `buffer` behind loses the oldest. It may stop at any time.
        """
        if min(every, buffer) < 1:
            raise InputError("every and buffer must be 1 or more")
        stream = Stream[Estimate](buffer)
        self._streams[stream] = every
        if self._stopped:
            stream.close()
        return stream

    async def wait_settled(self) -> Floats:
        """The estimate, once `settled`."""
        if self._verifies:
            await self.wait_solved()
        async for _ in self.estimates(buffer=1):
            if self.settled:
                return self.estimate
        raise SepleqError(f"agent {self.name} stopped before it had settled")

    async def wait_solved(self, timeout: float | str | None = None) -> Answer:
        """A verified answer that holds every update made, by any of its members, before this call.

        Raises `SepleqError` if the data has no solution, and `TimeoutError` with the reasons.
        """
        if not self._verifies:
            raise InputError(
                f"{self.share.law.name} verifies no answers; use wait_settled(), or the law "
                f"{STURDY.name}"
            )
        called = self._answers.now
        with anyio.move_on_after(None if timeout is None else seconds(timeout)):
            async for _ in self.estimates(buffer=1):
                if (answer := self._answers.since(called)) and not self._watch.faults:
                    return answer
            raise SepleqError(f"agent {self.name} stopped before the group had an answer")
        raise TimeoutError(" ".join(["No answer came in time.", *self.health().problems]))

    def update(self, A: ArrayLike | None = None, b: ArrayLike | None = None) -> None:
        """Replace the agent's data. Bad data is refused, and changes nothing."""
        self._require_running()
        data = replacement(A, self._data[0], "A"), replacement(b, self._data[1], "b")
        if all(map(np.array_equal, data, self._data)):
            return
        with np.errstate(all="ignore"):
            new_A, new_b = map(real_array, self.share.form.apply(*data), "Ab")
        self.share.admit(new_A)
        if self._state is not None:
            self._state.save(*data)
        size_before = max(np.abs(self._me.A).max(), np.abs(self._me.b).max())
        self._node.update(new_A, new_b)
        self._data, self._is_updated, self._answers.updated_at = data, True, self._answers.now
        self._watch.updated(self._clock.ticks, size_before)

    def reset(self) -> None:
        """Make the whole group start afresh from its present data, x included."""
        self._require_running()
        self._start_afresh(self._links.generation + 1)

    def _require_running(self) -> None:
        if self._stopped:
            raise SepleqError(f"agent {self.name} has stopped; open it again")

    def _start_afresh(self, generation: int) -> None:
        # Tickets must go on rising, whatever the wall clock does.
        boot = max(time.time_ns() // 1_000, int(self._answers.now) + 2)
        self._node.boot(boot, self.share.start, epoch=generation * EPOCHS_PER_RESET)
        self._watch.begin(self._clock.ticks)
        log("agent_reset", agent=self.name, generation=generation)

    def _take_cards(self, cards: Iterable[Card]) -> None:
        self._watch.group.take(cards, self._clock.ticks)

    def _note(self) -> GroupNote:
        return self._watch.note(self._clock.ticks, self._links.generation)

    async def _run(self, report: bool) -> None:
        self._clock = clock = WallClock(self.share.period)
        data_every = REPORT_EVERY * (1 + self.share.A.size // _NUMBERS_IN_A_REPORT)
        # Agents on one loop take their turns at notes and reports, or the host would wait for all.
        offset = zlib.crc32(self.name.encode())
        while True:
            await clock.tick()
            self._links.send(self._node.send(step_first=self._node.stamp[2] > 0))
            if self._verifies:
                self._answers.look()
            else:
                self._watch.stillness.see(self._node.x, clock.ticks)
            turn = clock.ticks + offset
            if turn % self._watch.every == 0:
                self._notes_fit = self._links.send_note(self._note())
                self._diary.see(self.health(), clock.ticks)
            if report and turn % REPORT_EVERY == 0:
                due = self._is_updated and turn % data_every == 0
                self._links.report(self._data if due else None)
            self._feed_streams(clock.ticks)

    def _feed_streams(self, tick: int) -> None:
        for stream, every in list(self._streams.items()):
            if tick % every == 0:
                stream.push(Estimate(self.estimate, tick, self.settled))

    def _stop(self) -> None:
        self._stopped = True
        log("agent_stopped", agent=self.name)
        for stream in list(self._streams):
            stream.close()
