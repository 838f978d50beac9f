"""The loop of one live agent: its node, its wall clock, its gossip and reports, and its rest.

Each agent has its own clock, and waits for no other.
"""

import asyncio
import logging
import math
import threading
import time
import weakref
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import anyio
import numpy as np

from sepleq_actors.agent.node import Failed
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, SepleqError
from sepleq_actors.base.logs import log
from sepleq_actors.base.stream import Stream
from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.live.gossip import StatusMessage, StatusReport
from sepleq_actors.live.health import GroupWatch
from sepleq_actors.live.links import EPOCHS_PER_RESET, Links, Statistics
from sepleq_actors.live.placing import node_of
from sepleq_actors.live.ports import Ports
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.solving.answers import Answers
from sepleq_actors.live.solving.idling import HEARTBEAT_SECONDS, Waking
from sepleq_actors.live.solving.reporting import REPORT_EVERY, Reporter, Reporting
from sepleq_actors.live.solving.sent import SentRecord
from sepleq_actors.live.solving.state import Held, StateFile
from sepleq_actors.live.troubles import Cause, Diary, Trouble
from sepleq_actors.live.virtual_time import VirtualLoop
from sepleq_actors.live.wall_clock import WallClock
from sepleq_actors.model.behaviour import BehaviourLaw
from sepleq_actors.network.schedule import IDLE, TICKING
from sepleq_actors.transports.guarded import Guarded
from sepleq_actors.transports.transport import Transport

_SHORT_LIFE_SECONDS = 3
_STATUSES_TO_TELL_TWINS = 6
_LONGEST_DOUBT_STATUSES = 20
_TICKS_BETWEEN_URGENT_STATUSES = 10


class Runner:
    """Drives one agent. Its host may call it from any thread, through `LiveAgent`."""

    def __init__(
        self,
        share: Share,
        transport: Transport,
        settle: float,
        report: Reporting,
        state: StateFile | None,
    ) -> None:
        self.lock = threading.RLock()
        """Over all that follows. No one holds it for long, or across an await."""
        self._updating = threading.RLock()
        """Over a whole update, with its write to disk. It is taken before `lock`."""
        self.share = share
        self._state = state
        self._verifies = share.law.theory.verifies
        self._opened_at = anyio.current_time()
        kept = state.load() if state else None
        self.held = kept or Held(share.A, share.b, share.factor)
        self._updates = int(kept is not None)
        A, b, factor = self._for_law(kept) if kept else (*share.first, share.first_factor)
        self._sent = SentRecord(share, share.path) if share.is_masked and share.path else None
        if self._sent is not None:
            self._sent.admit(self.held)
        self.node = node_of(share, A, b, factor, self._sent.seed if self._sent else None)
        self.ports = Ports(share)
        self._clock = WallClock(share.period)
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._is_tied_to_loop = isinstance(share.law, BehaviourLaw) and not share.law.is_built_in
        self._put_off = deque[Callable[[], None]]()
        """Calls of the law that wait for the loop, or for its first readings."""
        boot = self._boot_number()
        self._boot(boot, 0)
        guarded = Guarded(transport)
        self.links = Links(share, self.node, guarded, self._take_control, self._start_afresh)
        self._reporter = Reporter(share, guarded, report)
        self._waking = Waking(share, boot)
        self.watch = GroupWatch(share, self.node, self.links, (A, b), settle)
        self.answers = Answers(share, self.node)
        self._diary = Diary(share)
        self._streams = weakref.WeakKeyDictionary[Stream[Any], Callable[[int], Any]]()
        self._streams_by_tick = weakref.WeakSet[Stream[Any]]()
        self._change: tuple[anyio.Event, object] | None = None
        self.stopped = False
        self._why_stopped = "its `async with` block was left"
        self._controls_fit = True
        self._has_news = False
        self._is_within_step = False
        self.waiters = 0
        """The calls of `wait_solved` that have yet to return."""
        self._has_answered = False
        self._twins_seen_at = self._doubt_began = -math.inf
        self._must_send_statuses = self._verifies
        for note in share.notes:
            log("data_warning", logging.WARNING, agent=share.name, message=note)
        self._beat_at = 0
        """The tick of its next heartbeat."""
        self.answers.ask()

    def _blamed(self) -> AbstractContextManager[None]:
        return self.node.blamed(lambda: self.node.stamp[2], live=True)

    def _boot_number(self) -> int:
        if isinstance(self._loop, VirtualLoop):
            return self._loop.boot_number()
        return time.time_ns() // 1_000

    def _boot(self, boot: int, epoch: int) -> None:
        self._has_started = False
        with self._blamed():
            self.node.wipe(boot, self.share.start, epoch)
            if not self.ports.unread:
                self._start()

    def _start(self) -> None:
        self.ports.show(self.node)
        self.node.start()
        self.ports.take_action(self.node)
        self._has_started = True

    def _call_law(self, call: Callable[[], None]) -> None:
        """At once where that is allowed, and else in the next tick, in the order of asking."""
        is_off_loop = self._is_tied_to_loop and threading.get_ident() != self._thread
        if is_off_loop or self._put_off or not self._has_started:
            self._put_off.append(call)
            self._clock.wake()
        else:
            call()

    def _for_law(self, held: Held) -> tuple[Floats, Floats, Factor | None]:
        form = self.share.form
        factor = held.factor and held.factor.in_basis(form.basis)
        with np.errstate(all="ignore"):
            data = factor.normal_equations() if factor else form.apply(held.A, held.b)
        A, b = map(real_array, data, "Ab")
        self.share.admit(A, b, factor)
        return A, b, factor

    def _of_group(self, troubles: list[Trouble]) -> list[Trouble]:
        """At the start, an answer of all members can outrun their status reports."""
        answer = self.answers.newest
        is_young = self._clock.ticks < self.watch.group.patience(math.inf)
        if is_young and answer is not None and not answer.missing:
            return [t for t in troubles if t.cause not in (Cause.MISSING, Cause.SILENT_LINK)]
        return troubles

    @property
    def _may_have_twins(self) -> bool:
        """After a restart too, until the earlier process has missed some status reports."""
        patience = _STATUSES_TO_TELL_TWINS * min(self.watch.every, _TICKS_BETWEEN_URGENT_STATUSES)
        return self._clock.ticks - self._twins_seen_at < patience

    @property
    def is_in_doubt(self) -> bool:
        """Whether no answer can be trusted now."""
        return (
            bool(self.watch.faults or self._put_off)
            or self._may_have_twins
            or self.answers.awaits_word
        )

    @property
    def settled(self) -> bool:
        watch = self.watch
        if self.stopped or self.is_in_doubt or self._of_group(watch.gaps):
            return False
        if self._verifies:
            return self.answers.is_good and self.node.final
        return watch.solved and watch.stillness.still and not self.links.silent()

    def troubles(self) -> list[Trouble]:
        if self.stopped:
            words = f"Agent {self.share.name} has stopped: {self._why_stopped}."
            return [Trouble(Cause.STOPPED, words)]
        found = [Trouble(Cause.TRANSPORT, words) for words in self.links.transport_problems()]
        if not self._has_started:
            lack = self.ports.lack() or f"Agent {self.share.name} starts at its next tick."
            return [Trouble(Cause.NO_READING, lack), *found]
        found += self._of_group(self.watch.troubles())
        found += self.answers.troubles() if self._verifies else ()
        found += self._state.troubles() if self._state else ()
        words = "The group's status reports are too large for the transport. Raise max_payload."
        return found + (
            [Trouble(Cause.STATUSES_TOO_LARGE, words)] if not self._controls_fit else []
        )

    def statistics(self) -> Statistics:
        return self.links.statistics(self._clock.ticks, self._clock.skipped)

    def feed(self, stream: Stream[Any], item: Callable[[int], Any], every_tick: bool) -> None:
        """At each tick, push what `item` gives, unless that is None. Ticks are few at rest."""
        self._streams[stream] = item
        if every_tick:
            self._streams_by_tick.add(stream)
            self._clock.wake()
        if self.stopped:
            stream.close()

    def _standing(self) -> object:
        return self.answers.ticket, self.is_in_doubt, self.settled, self.stopped

    def change(self) -> anyio.Event:
        """Set once anything changes that a host can wait for."""
        self._tell_waiters()
        self._change = self._change or (anyio.Event(), self._standing())
        return self._change[0]

    def _tell_waiters(self) -> None:
        if self._change is not None and self._change[1] != self._standing():
            self._change[0].set()
            self._change = None

    def ask(self) -> float:
        with self.lock:
            self._clock.wake()
            return self.answers.ask()

    def require_running(self) -> None:
        if self.stopped:
            raise SepleqError(f"agent {self.share.name} has stopped; open it again")

    def update(self, change: Callable[[Held], Held | None]) -> bool:
        """Hold what `change` makes of the present data, unless it gives None."""
        with self._updating:
            self.require_running()
            if (held := change(self.held)) is None:
                return False
            A, b, factor = self._for_law(held)
            if self._sent is not None and self._sent.has_sent:
                self._sent.note(held)
            if self._state is not None:
                self._state.save(held)
            with self.lock:
                self._call_law(partial(self._update_law, A, b, factor))
                self.held = held
            return True

    def _update_law(self, A: Floats, b: Floats, factor: Factor | None) -> None:
        with self._blamed():
            self.node.update(A, b, 0, factor)
        self._updates += 1
        self.answers.updated_at = self.ask()
        self.watch.updated(self._clock.ticks, (A, b))

    def reset(self) -> None:
        self._call_law(self._start_afresh)

    def accept_share(self) -> None:
        with self._updating:
            self.require_running()
            if self._state is not None:
                self._state.accept_share(self.held)

    def _start_afresh(self, generation: int | None = None) -> None:
        generation = generation or self.links.generation + 1
        # Tickets must go on rising, whatever the wall clock does.
        boot = max(self._boot_number(), int(self.answers.now) + 2)
        self._boot(boot, generation * EPOCHS_PER_RESET)
        self.watch.begin(self._clock.ticks)
        self.ask()
        log("agent_reset", agent=self.share.name, generation=generation)

    def _take_control(self, control: StatusMessage) -> None:
        with self.lock:
            if self.watch.group.take(control.statuses, self._clock.now) and self._verifies:
                self._has_news = True
                self._look_for_twins()
            if (control.call and self._waking.hear(control.call)) or self._has_news:
                self._clock.wake()

    def _look_for_twins(self) -> None:
        was_clear = not self._may_have_twins
        sign = self.watch.group.last_sign_of_twins()
        if sign <= self._twins_seen_at:
            return
        # True twins are a fault by then. An agent that keeps restarting must starve no one.
        longest = _LONGEST_DOUBT_STATUSES * self.watch.every
        was_cut_short = self._twins_seen_at - self._doubt_began > longest / 2
        if was_clear and (not was_cut_short or sign - self._doubt_began > 6 * longest):
            self._doubt_began = sign
        if sign - self._doubt_began < longest:
            self._twins_seen_at = sign
            self._must_send_statuses |= was_clear

    def all_have_answers(self, since: int) -> bool:
        """But for members of which nothing has been heard for long, after that tick."""
        patience = self.watch.group.patience(0)
        for name in self.share.settings.members or ():
            status, tick = self.watch.group.last_heard(name) or (None, since)
            if not (status and status.answered) and self._clock.ticks - max(tick, since) < patience:
                return False
        return True

    def say_again(self) -> None:
        self._must_send_statuses = True
        self._clock.wake()

    def statuses(self) -> list[StatusReport]:
        awake_for = self._waking.awake_for if self._verifies else math.inf
        return self.watch.look(
            self._clock.ticks,
            awake_for,
            self._updates,
            self._has_answered,
            waiting=self.ports.lack(),
            doubt=self._state.doubt() if self._state else "",
        )

    def _send_statuses(self) -> None:
        self._controls_fit = self.links.send_control(self.statuses())
        heartbeat = max(round(HEARTBEAT_SECONDS / self.share.period), self.watch.every)
        self._beat_at = self._clock.ticks + heartbeat
        if self._state is not None:
            self._state.look_again(anyio.current_time())
        self._diary.see(self.troubles(), self._clock.ticks)
        self._must_send_statuses = False
        if self._verifies:
            self._look_for_twins()
            self.answers.hear(self.watch.statuses)
        if self.watch.faults:
            self.answers.doubt()
        elif self.share.values.get("forget_after") and (answer := self.answers.newest):
            self._has_news |= {*answer.members} != self.watch.statuses.keys()

    def _warnings(self) -> list[str]:
        models = [trouble.words for trouble in self.watch.other_models()]
        return [*models, *self.share.notes, *(self._sent.warnings if self._sent else ())]

    def _is_wanting(self) -> bool:
        if self._has_news and not self.answers.is_wanted:
            self._has_news = False
            self.answers.ask()
        # An agent of an earlier release takes a resting neighbour for a dead one.
        all_may_rest = all(status.may_rest for status in self.watch.statuses.values())
        return self.answers.is_wanted or not (self.node.final and all_may_rest)

    def _work_to_come(self) -> float:
        """An agent that is still at work after some seconds is taken to be a service."""
        return math.inf if self._clock.ticks * self.share.period > _SHORT_LIFE_SECONDS else 0.0

    def _steps_since_opening(self) -> float:
        return (self._loop.time() - self._opened_at) / self.share.settings.step

    def _catch_up(self) -> None:
        """Start once the first readings are in, and make the calls that were put off."""
        self.node.set_clock(self._steps_since_opening())
        if not self._has_started:
            self._start()
            self._must_send_statuses = True
        while self._put_off:
            self._put_off.popleft()()

    def _compute(self) -> None:
        """End the last step as late as it can, so that the most messages are in."""
        node = self.node
        node.set_clock(max(self._steps_since_opening() - 1.0, 0.0))  # The turn ends one more.
        self.links.hand_in()
        node.turn([], TICKING if node.stamp[2] else IDLE, TICKING, 0)
        self._record_first_sending()
        self.links.send()

    def _record_first_sending(self) -> None:
        sent = self._sent
        if sent and not sent.has_sent and self.share.law.theory.is_sending_data(self.node.me):
            try:
                sent.note(self.held)
            except InputError as error:
                raise Failed(str(error)) from error

    def _begin_control(self) -> None:
        self.node.set_clock(self._steps_since_opening())
        self.ports.show(self.node)
        self.node.begin_step(TICKING, 0)
        self.links.send()
        self._is_within_step = True

    def _end_control(self) -> None:
        """In the tick in which the step began, so that no action lags its readings."""
        self.links.hand_in()
        if self.node.stamp[2]:  # Or it was reset meanwhile.
            self.node.end_step([], TICKING, 0)
        self.ports.take_action(self.node)
        self._is_within_step = False

    def _step(self) -> None:
        if self.ports.senses or self.ports.acts:
            self._begin_control()
        else:
            self._compute()
        if self._verifies:
            self.answers.look(self.held.factor, self._warnings)
        else:
            self.watch.stillness.see(self.node.x, self._clock.ticks)

    async def run(self, upgrade: Upgrade) -> None:
        self._clock = clock = WallClock(self.share.period)
        while True:
            has_work = self._streams_by_tick or self._has_news or self._put_off
            if self._waking.is_awake or has_work or self.answers.is_wanted:
                await clock.tick()
            else:
                await clock.rest(max(self._beat_at - clock.ticks, 1))
            with self.lock:
                self._tick(upgrade)
            if self._is_within_step:
                # As in a simulation, the agents on this loop all send before any of them steps.
                await anyio.lowlevel.checkpoint()
            with self.lock:
                self._end_tick()

    def _tick(self, upgrade: Upgrade) -> None:
        if self._put_off or not self._has_started:
            if self.ports.unread:
                return self._wait_for_readings()
            with self._blamed():
                self._catch_up()
        ticks = self._clock.ticks
        if self._verifies and (call := self._waking.tick(self._is_wanting())):
            self.links.send_control([], call)
        # Agents on one loop take their turns at control messages and reports, or the host would
        # wait for all.
        turn = ticks + zlib.crc32(self.share.name.encode())
        awake = self._waking.is_awake
        beats = not awake and ticks >= self._beat_at
        began = time.thread_time()
        every = self.watch.every
        if self._may_have_twins:
            every = min(every, _TICKS_BETWEEN_URGENT_STATUSES)
        if not (self._has_answered or self.waiters or self.answers.newest is None):
            self._has_answered = self._must_send_statuses = True
        with self._blamed():
            # Ahead of the law's messages, which could otherwise bring an answer before the news.
            if self._must_send_statuses:
                self._send_statuses()
            if awake:
                self._step()
                if not isinstance(self._loop, VirtualLoop):
                    upgrade.spend(time.thread_time() - began, self._work_to_come)
            if beats or (awake and turn % every == 0):
                self._send_statuses()
            if beats or (awake and turn % REPORT_EVERY == 0):
                self._reporter.report(self.node, self.statistics(), self.held[:2], self._updates)

    def _end_tick(self) -> None:
        if self._is_within_step:
            with self._blamed():
                self._end_control()
        if self._has_started:
            self._feed_streams()
        self._tell_waiters()

    def _wait_for_readings(self) -> None:
        if self._clock.ticks % self.watch.every == 0:
            self._send_statuses()

    def _feed_streams(self) -> None:
        for stream, item in list(self._streams.items()):
            if (value := item(self._clock.ticks)) is not None:
                stream.push(value)

    def stop(self, error: BaseException | None = None) -> None:
        with self._updating, self.lock:
            if isinstance(error, Exception):
                self._why_stopped = str(error) if isinstance(error, SepleqError) else repr(error)
            self.stopped = True
        log("agent_stopped", agent=self.share.name)
        self._tell_waiters()
        for stream in list(self._streams):
            stream.close()
