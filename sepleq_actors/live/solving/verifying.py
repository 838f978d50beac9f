"""A live agent whose law verifies its answers. It rests while no one wants a new one."""

import math

from sepleq_actors.agent.node import Failed
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.live.gossip import StatusMessage, StatusReport
from sepleq_actors.live.runner import Runner
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.solving.answers import Answers
from sepleq_actors.live.solving.idling import HEARTBEAT_SECONDS, Waking
from sepleq_actors.live.solving.reporting import Reporting
from sepleq_actors.live.solving.state import StateFile
from sepleq_actors.live.troubles import Cause, Trouble
from sepleq_actors.transports.transport import Transport

_STATUSES_TO_TELL_TWINS = 6
_LONGEST_DOUBT_STATUSES = 20
_TICKS_BETWEEN_URGENT_STATUSES = 10


class VerifyingRunner(Runner):
    """It doubts its answers while two processes may be running under one name."""

    def __init__(
        self,
        share: Share,
        transport: Transport,
        settle: float,
        report: Reporting,
        state: StateFile | None,
    ) -> None:
        super().__init__(share, transport, settle, report, state)
        self._waking = Waking(share, self.node.stamp[0])
        self.answers = Answers(share, self.node)
        self.waiters = 0
        """The calls of `wait_solved` that have yet to return."""
        self._has_news = False
        self._has_answered = False
        self._twins_seen_at = self._doubt_began = -math.inf
        self._must_send_statuses = True
        self._beat_at = 0
        """The tick of its next heartbeat."""
        self.answers.ask()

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
        return super().is_in_doubt or self._may_have_twins or self.answers.awaits_word

    @property
    def settled(self) -> bool:
        if self.stopped or self.is_in_doubt or self._of_group(self.watch.gaps):
            return False
        return self.answers.is_good and self.node.final

    def _troubles_of_law(self) -> list[Trouble]:
        return [*self._of_group(self.watch.troubles()), *self.answers.troubles()]

    def _standing(self) -> object:
        return self.answers.ticket, super()._standing()

    def ask(self) -> float:
        with self.lock:
            self._clock.wake()
            return self.answers.ask()

    def _update_law(self, A: Floats, b: Floats, factor: Factor | None) -> None:
        super()._update_law(A, b, factor)
        self.answers.updated_at = self.ask()

    def _start_afresh(self, generation: int | None = None) -> None:
        super()._start_afresh(generation)
        self.ask()

    def _take_control(self, control: StatusMessage) -> None:
        with self.lock:
            if self.watch.group.take(control.statuses, self._clock.now):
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
        return self._look(
            self._waking.awake_for,
            answered=self._has_answered,
            may_rest=True,
            updates=self._updates,
            forget_after=self.share.values.get("forget_after"),
        )

    def _send_statuses(self) -> None:
        super()._send_statuses()
        heartbeat = max(round(HEARTBEAT_SECONDS / self.share.period), self.watch.every)
        self._beat_at = self._clock.ticks + heartbeat
        self._look_for_twins()
        self.answers.hear(self.watch.statuses)
        if self.watch.faults:
            self.answers.doubt()
        elif self.share.values.get("forget_after") and (answer := self.answers.newest):
            self._has_news |= {*answer.members} != self.watch.statuses.keys()

    def _warnings(self) -> list[str]:
        models = [trouble.words for trouble in self.watch.other_models()]
        sent = self.holdings.sent
        return [*models, *self.share.notes, *(sent.warnings if sent else ())]

    def _is_wanting(self) -> bool:
        if self._has_news and not self.answers.is_wanted:
            self._has_news = False
            self.answers.ask()
        # An agent of an earlier release takes a resting neighbour for a dead one.
        all_may_rest = all(status.may_rest for status in self.watch.statuses.values())
        return self.answers.is_wanted or not (self.node.final and all_may_rest)

    def _record_first_sending(self) -> None:
        sent = self.holdings.sent
        if sent and not sent.has_sent and self.share.law.theory.is_sending_data(self.node.me):
            try:
                sent.note(self.holdings.held)
            except InputError as error:
                raise Failed(str(error)) from error

    def _step(self) -> None:
        self._turn()
        self._record_first_sending()
        self.links.send()
        self.answers.look(self.holdings.held.factor, self._warnings)

    async def _next_tick(self) -> None:
        has_work = self._streams_by_tick or self._has_news or self._put_off
        if self._waking.is_awake or has_work or self.answers.is_wanted:
            await self._clock.tick()
        else:
            await self._clock.rest(max(self._beat_at - self._clock.ticks, 1))

    def _work(self, upgrade: Upgrade, ticks_between_statuses: int) -> None:
        if call := self._waking.tick(self._is_wanting()):
            self.links.send_control([], call)
        if not (self._has_answered or self.waiters or self.answers.newest is None):
            self._has_answered = self._must_send_statuses = True
        if self._may_have_twins:
            ticks_between_statuses = min(ticks_between_statuses, _TICKS_BETWEEN_URGENT_STATUSES)
        if self._waking.is_awake:
            return super()._work(upgrade, ticks_between_statuses)
        beats = self._clock.ticks >= self._beat_at
        if self._must_send_statuses:
            self._send_statuses()
        if beats:
            self._send_statuses()
            self._send_report()
