"""The loop of one live agent: its node, its wall clock, its gossip and its reports.

Each agent has its own clock, and waits for no other. This one's law moves x until it stands still.
`controlling.py` and `solving/verifying.py` have the other two kinds, and `host.py` picks one.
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
from typing import TYPE_CHECKING, Any

import anyio

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import SepleqError, listing
from sepleq_actors.base.logs import log
from sepleq_actors.base.stream import Stream
from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.live.gossip import StatusMessage, StatusReport
from sepleq_actors.live.health import GroupWatch
from sepleq_actors.live.hearing import EPOCHS_PER_RESET
from sepleq_actors.live.links import Links, Statistics
from sepleq_actors.live.placing import node_of
from sepleq_actors.live.ports import Ports
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.solving.holdings import Holdings
from sepleq_actors.live.solving.reporting import REPORT_EVERY, Reporter, Reporting
from sepleq_actors.live.solving.state import Held, StateFile
from sepleq_actors.live.troubles import Cause, Diary, Trouble
from sepleq_actors.live.virtual_time import VirtualLoop
from sepleq_actors.live.wall_clock import WallClock
from sepleq_actors.model.behaviour import BehaviourLaw
from sepleq_actors.network.schedule import IDLE, TICKING
from sepleq_actors.transports.guarded import Guarded
from sepleq_actors.transports.transport import Transport

if TYPE_CHECKING:
    from sepleq_actors.live.recording import FlightRecorder

_SHORT_LIFE_SECONDS = 3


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
        self.holdings = holdings = Holdings(share, state)
        self._updates = int(holdings.was_kept)
        self.node = node_of(share, *holdings.first, holdings.sent.seed if holdings.sent else None)
        self.ports = Ports(share)
        self._clock = WallClock(share.period)
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._is_tied_to_loop = isinstance(share.law, BehaviourLaw) and not share.law.is_built_in
        self._put_off = deque[Callable[[], None]]()
        """Calls of the law that wait for the loop, or for its first readings."""
        self._boot(self._boot_number(), 0)
        guarded = Guarded(transport)
        self.links = Links(share, self.node, guarded, self._take_control, self._start_afresh)
        self._reporter = Reporter(share, guarded, report)
        self.watch = GroupWatch(share, self.node, self.links, holdings.first[:2], settle)
        self._diary = Diary(share)
        self._streams = weakref.WeakKeyDictionary[Stream[Any], Callable[[int], Any]]()
        self._streams_by_tick = weakref.WeakSet[Stream[Any]]()
        self._recorder: FlightRecorder | None = None
        self.action_streams = weakref.WeakSet[Stream[Any]]()
        self._change: tuple[anyio.Event, object] | None = None
        self.stopped = False
        self.has_host_failed = False
        """Whether its block was left by an exception or a cancellation."""
        self._why_stopped = "its `async with` block was left"
        self._controls_fit = True
        self._must_send_statuses = False
        for note in share.notes:
            log("data_warning", logging.WARNING, agent=share.name, message=note)

    def record_with(self, recorder: "FlightRecorder") -> None:
        self._recorder = recorder
        self.links.on_arrival = recorder.note_arrival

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
        self.node.start()
        self._has_started = True

    def _call_law(self, call: Callable[[], None]) -> None:
        """At once where that is allowed, and else in the next tick, in the order of asking."""
        is_off_loop = self._is_tied_to_loop and threading.get_ident() != self._thread
        if is_off_loop or self._put_off or not self._has_started:
            self._put_off.append(call)
            self._clock.wake()
        else:
            call()

    @property
    def is_in_doubt(self) -> bool:
        """Whether nothing that it has found can be trusted now."""
        return bool(self.watch.faults or self._put_off)

    @property
    def settled(self) -> bool:
        watch = self.watch
        if self.stopped or self.is_in_doubt or watch.gaps:
            return False
        return watch.solved and watch.stillness.still and not self.links.silent()

    def _troubles_of_law(self) -> list[Trouble]:
        return self.watch.troubles()

    def troubles(self) -> list[Trouble]:
        if self.stopped:
            words = f"Agent {self.share.name} has stopped: {self._why_stopped}."
            return [Trouble(Cause.STOPPED, words)]
        found = [Trouble(Cause.TRANSPORT, words) for words in self.links.transport_problems()]
        if not self._has_started:
            lack = self.ports.lack() or f"Agent {self.share.name} starts at its next tick."
            return [Trouble(Cause.NO_READING, lack), *found]
        found += self._troubles_of_law()
        found += self.links.time_troubles()
        found += self._recorder.troubles() if self._recorder else ()
        if unsent := self.links.unsent_fields():
            words = (
                f"Agent {self.share.name} hears {listing(unsent)}, which none of its neighbours "
                "sends. Make their laws agree, or declare what it `hears`."
            )
            found.append(Trouble(Cause.UNSENT_FIELD, words))
        found += self.holdings.state.troubles() if self.holdings.state else ()
        if not self._controls_fit:
            words = "The group's status reports are too large for the transport. Raise max_payload."
            found.append(Trouble(Cause.STATUSES_TOO_LARGE, words))
        return found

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
        return self.is_in_doubt, self.settled, self.stopped

    def change(self) -> anyio.Event:
        """Set once anything changes that a host can wait for."""
        self._tell_waiters()
        self._change = self._change or (anyio.Event(), self._standing())
        return self._change[0]

    def _tell_waiters(self) -> None:
        if self._change is not None and self._change[1] != self._standing():
            self._change[0].set()
            self._change = None

    def require_running(self) -> None:
        if self.stopped:
            raise SepleqError(f"agent {self.share.name} has stopped; open it again")

    def update(self, change: Callable[[Held], Held | None]) -> bool:
        """Hold what `change` makes of the present data, unless it gives None."""
        with self._updating:
            self.require_running()
            if (held := change(self.holdings.held)) is None:
                return False
            for_law = self.holdings.store(held)
            with self.lock:
                self._call_law(partial(self._update_law, *for_law))
                self.holdings.held = held
            return True

    def _update_law(self, A: Floats, b: Floats, factor: Factor | None) -> None:
        with self._blamed():
            self.node.update(A, b, 0, factor)
        self._updates += 1
        self.watch.updated(self._clock.ticks, (A, b))

    def reset(self) -> None:
        self._call_law(self._start_afresh)

    def accept_share(self) -> None:
        with self._updating:
            self.require_running()
            if self.holdings.state is not None:
                self.holdings.state.accept_share(self.holdings.held)

    def _start_afresh(self, generation: int | None = None) -> None:
        generation = generation or self.links.generation + 1
        # Tickets, which are a boot plus a tick, must go on rising whatever the wall clock does.
        last_boot, _, ticks = self.node.stamp
        self._boot(max(self._boot_number(), last_boot + ticks + 2), generation * EPOCHS_PER_RESET)
        self.watch.begin(self._clock.ticks)
        log("agent_reset", agent=self.share.name, generation=generation)

    def _take_control(self, control: StatusMessage) -> None:
        with self.lock:
            self.watch.group.take(control.statuses, self._clock.now)

    def _look(self, awake_for: float, **own: object) -> list[StatusReport]:
        state = self.holdings.state
        doubt = state.doubt() if state else ""
        return self.watch.look(self._clock.ticks, awake_for, self.ports.lack(), doubt=doubt, **own)

    def statuses(self) -> list[StatusReport]:
        return self._look(math.inf)

    def _send_statuses(self) -> None:
        self._controls_fit = self.links.send_control(self.statuses())
        if self.holdings.state is not None:
            self.holdings.state.look_again(anyio.current_time())
        self._diary.see(self.troubles(), self._clock.ticks)
        self._must_send_statuses = False

    def _send_report(self) -> None:
        self._reporter.report(self.node, self.statistics(), self.holdings.held[:2], self._updates)

    def _work_to_come(self) -> float:
        """An agent that is still at work after some seconds is taken to be a service."""
        return math.inf if self._clock.ticks * self.share.period > _SHORT_LIFE_SECONDS else 0.0

    def _steps_since_opening(self) -> float:
        return (self._loop.time() - self.links.opened_at) / self.share.settings.step

    def _catch_up(self) -> None:
        """Start once the first readings are in, and make the calls that were put off."""
        self.node.set_clock(self._steps_since_opening())
        if not self._has_started:
            self._start()
            self._must_send_statuses = True
        while self._put_off:
            self._put_off.popleft()()

    def _turn(self) -> None:
        """End the last step as late as it can, so that the most messages are in."""
        node = self.node
        step = max(self._steps_since_opening() - 1.0, 0.0)  # The turn ends one more.
        node.set_clock(step)
        self.links.hand_in(step)
        node.turn([], TICKING if node.stamp[2] else IDLE, TICKING, 0)

    def _step(self) -> None:
        self._turn()
        self.links.send()
        self.watch.stillness.see(self.node.x, self._clock.ticks)

    async def _next_tick(self) -> None:
        await self._clock.tick()

    async def _end_step(self) -> None:
        """For a step that `_step` has only begun."""

    async def run(self, upgrade: Upgrade) -> None:
        self._clock = WallClock(self.share.period)
        while True:
            await self._next_tick()
            with self.lock, self._blamed():
                self._tick(upgrade)
            await self._end_step()
            with self.lock:
                if self._has_started:
                    self._feed_streams()
                    if self._recorder is not None:
                        self._recorder.note_tick(self.node)
                self._tell_waiters()

    def _tick(self, upgrade: Upgrade) -> None:
        if self._put_off or not self._has_started:
            self._catch_up()
        self._work(upgrade, self.watch.every)

    def _work(self, upgrade: Upgrade, ticks_between_statuses: int) -> None:
        began = time.thread_time()
        # Ahead of the law's messages, which could otherwise bring an answer before the news.
        if self._must_send_statuses:
            self._send_statuses()
        self._step()
        if not isinstance(self._loop, VirtualLoop):
            upgrade.spend(time.thread_time() - began, self._work_to_come)
        # Agents on one loop take turns at these, or the host would wait for all.
        turn = self._clock.ticks + zlib.crc32(self.share.name.encode())
        if turn % ticks_between_statuses == 0:
            self._send_statuses()
        if turn % REPORT_EVERY == 0:
            self._send_report()

    def _feed_streams(self) -> None:
        for stream, item in list(self._streams.items()):
            if (value := item(self._clock.ticks)) is not None:
                stream.push(value)

    def stop(self, error: BaseException | None = None) -> None:
        with self._updating, self.lock:
            if isinstance(error, Exception):
                self._why_stopped = str(error) if isinstance(error, SepleqError) else repr(error)
            self.stopped = True
            if error is not None or self.has_host_failed or self.share.law.safe is not None:
                self.ports.fall_safe()
                for stream in self.action_streams:
                    stream.push(self.ports.action())
        log("agent_stopped", agent=self.share.name)
        self._tell_waiters()
        for stream in list(self._streams):
            stream.close()
