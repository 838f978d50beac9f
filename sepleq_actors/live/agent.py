"""One agent on the wall clock, as its host sees it."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import anyio
import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, SepleqError
from sepleq_actors.base.stream import Stream
from sepleq_actors.base.units import seconds
from sepleq_actors.live.answers import Answer
from sepleq_actors.live.links import Statistics
from sepleq_actors.live.problems import Health
from sepleq_actors.live.runner import Runner
from sepleq_actors.live.state import Held
from sepleq_actors.scenario.system import replacement

T = TypeVar("T")


class Estimate(NamedTuple):
    """An agent's x at one of its ticks."""

    x: Floats
    tick: int
    settled: bool


class LiveAgent:
    """Made by `open_agent` and `open_group`. Use it from their event loop alone."""

    def __init__(self, runner: Runner) -> None:
        self.share, self.name, self._runner = runner.share, runner.share.name, runner

    @property
    def estimate(self) -> Floats:
        """A copy of this agent's x, which may be far from the solution."""
        return self.share.form.read(self._runner.node.x, self.share.A.shape[1])

    @property
    def data(self) -> tuple[Floats, Floats]:
        """This agent's A and b as they now stand, read-only."""
        return self._runner.held.A, self._runner.held.b

    @property
    def answer(self) -> Answer | None:
        """The newest one that the group has verified. Only `krylov` and `flood` give any."""
        return self._runner.answers.newest

    @property
    def settled(self) -> bool:
        """Whether, by all that has reached this agent, the whole group is at the solution.

        An update elsewhere takes some ticks to be heard of. `wait_solved` has no such gap.
        """
        return self._runner.settled

    def health(self) -> Health:
        """What this agent knows to be wrong, with itself or anywhere in the group."""
        problems = tuple(trouble.words for trouble in self._runner.troubles())
        return Health(not problems, problems)

    def statistics(self) -> Statistics:
        return self._runner.statistics()

    def estimates(self, every: int = 1, buffer: int = 64) -> Stream[Estimate]:
        """For `async for`: every so many ticks, until the agent stops.

        A reader that falls more than `buffer` behind loses the oldest. It may stop at any time.
        """
        if min(every, buffer) < 1:
            raise InputError("every and buffer must be 1 or more")
        stream = Stream[Estimate](buffer)
        self._runner.feed(stream, every, lambda tick: Estimate(self.estimate, tick, self.settled))
        return stream

    async def _until(self, found: Callable[[], T | None], what: str) -> T:
        await anyio.lowlevel.checkpoint()
        while not self._runner.stopped:
            if (value := found()) is not None:
                return value
            await self._runner.change().wait()
        raise SepleqError(f"agent {self.name} stopped before {what}")

    async def wait_settled(self) -> Floats:
        """The estimate, once `settled`."""
        if self.share.law.theory.verifies:
            await self.wait_solved()
        return await self._until(lambda: self.estimate if self.settled else None, "it had settled")

    async def wait_solved(self, timeout: float | str | None = None) -> Answer:
        """A verified answer that holds every update made, by any of its members, before this call.

        Raises `SepleqError` if the data has no solution, and `TimeoutError` with the reasons.
        """
        if not self.share.law.theory.verifies:
            raise InputError(
                f"{self.share.law.name} verifies no answers; use wait_settled(), or the law "
                "krylov or flood"
            )
        runner, called = self._runner, self._runner.ask()

        def answer() -> Answer | None:
            return None if runner.watch.faults else runner.answers.since(called)

        with anyio.move_on_after(None if timeout is None else seconds(timeout)):
            return await self._until(answer, "the group had an answer")
        raise TimeoutError(" ".join(["No answer came in time.", *self.health().problems]))

    def update(self, A: ArrayLike | None = None, b: ArrayLike | None = None) -> None:
        """Replace the agent's data. Bad data is refused, and changes nothing."""
        self._require_running()
        held = self._runner.held
        data = replacement(A, held.A, "A"), replacement(b, held.b, "b")
        if not all(map(np.array_equal, data, self.data)):
            self._runner.update(Held(*data))

    def add_measurements(
        self, H: ArrayLike, y: ArrayLike, *, weights: ArrayLike | None = None
    ) -> None:
        """Add rows to the agent's data. H leaves out the column of an intercept."""
        self._require_running()
        self._runner.update(self._runner.held.adding(self.share.factor_of(H, y, weights)))

    def reset(self) -> None:
        """Make the whole group start afresh from its present data, x included."""
        self._require_running()
        self._runner.start_afresh()

    def _require_running(self) -> None:
        if self._runner.stopped:
            raise SepleqError(f"agent {self.name} has stopped; open it again")
