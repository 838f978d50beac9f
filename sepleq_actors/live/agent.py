"""One agent on the wall clock, as its host sees it."""

from collections import Counter
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import anyio
import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.stream import Stream
from sepleq_actors.base.units import require_count, seconds
from sepleq_actors.linear.system.form import replacement
from sepleq_actors.live.links import Statistics
from sepleq_actors.live.runner import Runner
from sepleq_actors.live.solving.state import Held, mark_of_batch
from sepleq_actors.live.troubles import Health

if TYPE_CHECKING:
    from sepleq_actors.live.solving.answers import Answer
    from sepleq_actors.live.solving.verifying import VerifyingRunner

T = TypeVar("T")
_PAUSE_SECONDS = 0.05
_FAREWELLS = 5


def _limit(timeout: float | str | None) -> float | None:
    with located("timeout"):
        return None if timeout is None else seconds(timeout)


class Estimate(NamedTuple):
    """An agent's x at one of its ticks."""

    x: Floats
    tick: int
    settled: bool


class LiveAgent:
    """Made by `open_agent` and `open_group`. Await it on their event loop.

    All else may be called from any thread. A call that returns has happened exactly once.
    """

    def __init__(self, runner: Runner) -> None:
        self.share = runner.share
        self.name = runner.share.name
        self._runner = runner
        self._verifies = self.share.law.theory.verifies and not self.share.controls

    @property
    def estimate(self) -> Floats:
        """A copy of this agent's x, which may be far from the solution."""
        with self._runner.lock:
            return self.share.form.read(self._runner.node.x, self.share.A.shape[1])

    @property
    def data(self) -> tuple[Floats, Floats]:
        """This agent's A and b as they now stand, read-only."""
        held = self._runner.holdings.held
        return held.A, held.b

    @property
    def answer(self) -> "Answer | None":
        """The newest one that the group has verified. Only `krylov` and `flood` give any."""
        return self._verifying.answers.newest if self._verifies else None

    @property
    def settled(self) -> bool:
        """Whether, by all that has reached this agent, the whole group is at the solution.

        An update elsewhere takes some ticks to be heard of. `wait_solved` has no such gap.
        """
        with self._runner.lock:
            return self._runner.settled

    @property
    def running(self) -> bool:
        """False once its block was left or its law has raised, and `health` then says which."""
        return not self._runner.stopped

    def sense(self, /, **fields: ArrayLike) -> None:
        """What the law senses from its next tick on. A field that is left out keeps its reading.

        The law starts once every field has had one. Bad readings are refused, and change nothing.
        """
        with self._runner.lock:
            self._runner.require_running()
            self._runner.ports.take_readings(fields)

    @property
    def action(self) -> SimpleNamespace:
        """A copy of each field that the law `acts` with.

        It is the safe action before the first tick, after a crash, and while readings are too old.
        """
        return self._runner.ports.action()

    def actions(self, buffer: int = 64, *, newest: bool = False) -> Stream[SimpleNamespace]:
        """For `async for`: the action of each tick, and last the safe one if that then applies.

        With `newest`, it skips those that the reader has missed. Else it buffers as `estimates`.
        """
        if not self._runner.ports.acts:
            raise InputError(f"the law {self.share.law.name} has no actions; give it `acts`")
        with self._runner.lock:
            stream = self._stream(1 if newest else buffer, lambda tick: self.action)
            self._runner.action_streams.add(stream)
        return stream

    def answers(self, buffer: int = 64) -> "Stream[Answer]":
        """For `async for`: the present verified answer, and then each one that differs."""
        runner = self._verifying
        told: object = None

        def news(tick: int) -> "Answer | None":
            nonlocal told
            if (answer := self.answer) is None or runner.is_in_doubt:
                return None
            content = answer.x.tolist(), answer.members, answer.warnings
            is_news = content != told
            told = content
            return answer if is_news else None

        with self._runner.lock:
            stream = self._stream(buffer, news, every_tick=False)
            if self.running and (present := news(0)) is not None:
                stream.push(present)
        return stream

    def _stream(
        self, buffer: int, item: Callable[[int], T | None], every_tick: bool = True
    ) -> Stream[T]:
        stream = Stream[T](buffer)
        with self._runner.lock:
            self._runner.feed(stream, item, every_tick)
        return stream

    @property
    def _verifying(self) -> "VerifyingRunner":
        if not self._verifies:
            mend = "" if self.share.controls else "; use wait_settled(), or the law krylov or flood"
            raise InputError(f"{self.share.law.name} verifies no answers{mend}")
        return cast("VerifyingRunner", self._runner)

    def health(self) -> Health:
        """What this agent knows to be wrong, with itself or anywhere in the group."""
        with self._runner.lock:
            troubles = self._runner.troubles()
        problems = tuple(trouble.words for trouble in troubles)
        codes = tuple(trouble.cause.name.lower() for trouble in troubles)
        return Health(not problems, problems, codes=codes)

    def statistics(self) -> Statistics:
        with self._runner.lock:
            return self._runner.statistics()

    def estimates(self, every: int = 1, buffer: int = 64) -> Stream[Estimate]:
        """For `async for`: every so many ticks, until the agent stops.

        A reader that falls more than `buffer` behind loses the oldest. It may stop at any time.
        """
        require_count(every, "every")

        def estimate(tick: int) -> Estimate | None:
            return None if tick % every else Estimate(self.estimate, tick, self.settled)

        return self._stream(buffer, estimate)

    async def _until(self, found: Callable[[], T | None], what: str) -> T:
        await anyio.lowlevel.checkpoint()
        while not self._runner.stopped:
            with self._runner.lock:
                if (value := found()) is not None:
                    return value
                change = self._runner.change()
            await change.wait()
        raise SepleqError(f"agent {self.name} stopped before {what}")

    async def wait_settled(self, timeout: float | str | None = None) -> Floats:
        """The estimate, once `settled`. Raises `TimeoutError` with the reasons."""
        with anyio.move_on_after(_limit(timeout)):
            if self._verifies:
                await self.wait_solved()
            return await self._until(
                lambda: self.estimate if self.settled else None, "it had settled"
            )
        raise TimeoutError(" ".join(["The group did not settle in time.", *self.health().problems]))

    async def wait_solved(self, timeout: float | str | None = None) -> "Answer":
        """A verified answer that holds every update made, by any of its members, before this call.

        Raises `SepleqError` if the data has no solution, and `TimeoutError` with the reasons.
        """
        runner = self._verifying
        limit = _limit(timeout)
        called = runner.ask()

        def answer() -> "Answer | None":
            return None if runner.is_in_doubt else runner.answers.since(called)

        runner.waiters += 1
        try:
            with anyio.move_on_after(limit):
                return await self._until(answer, "the group had an answer")
        finally:
            runner.waiters -= 1
        raise TimeoutError(" ".join(["No answer came in time.", *self.health().problems]))

    def update(self, A: ArrayLike | None = None, b: ArrayLike | None = None) -> None:
        """Replace the agent's data. Bad data is refused, and changes nothing."""

        def replaced(held: Held) -> Held | None:
            new_A = replacement(A, held.A, "A")
            new_b = replacement(b, held.b, "b")
            if np.array_equal(new_A, held.A) and np.array_equal(new_b, held.b):
                return None
            if self.share.settings.min_rows:
                raise InputError("min_rows: A and b have no rows to count; use add_measurements()")
            return Held(new_A, new_b, batches=held.batches)

        self._runner.update(replaced)

    def add_measurements(
        self,
        H: ArrayLike,
        y: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        batch: str | None = None,
    ) -> bool:
        """Add rows to the agent's data. H leaves out the column of an intercept.

        Gives False, and adds nothing, for a `batch` whose id is among this agent's last 10,000.
        Other members don't know the id, so a client must send its retry to the same one.
        """
        self._runner.require_running()
        mark = b"" if batch is None else mark_of_batch(batch)
        rows, counts = self.share.batch_of(H, y, weights)

        def with_rows(held: Held) -> Held | None:
            if held.has(mark):
                return None
            added = Counter(held.added_counts) + Counter(counts)
            return held.adding(rows, mark)._replace(added_counts=added)

        return self._runner.update(with_rows)

    def accept_share(self) -> None:
        """Say that the state file is right for the share as it now is, and end that warning."""
        self._runner.accept_share()

    def reset(self) -> None:
        """Make the whole group start afresh from its present data, x included."""
        with self._runner.lock:
            self._runner.require_running()
            self._runner.reset()


async def stay_for_the_others(agent: LiveAgent) -> None:
    """Until every member has its answer, or has long been silent. Then say so a few times."""
    runner = agent._verifying
    since = agent.statistics().ticks
    pause = max(_PAUSE_SECONDS, agent.share.period)
    while not runner.all_have_answers(since):
        await anyio.sleep(pause)
    for _ in range(_FAREWELLS):
        runner.say_again()
        await anyio.sleep(pause)
