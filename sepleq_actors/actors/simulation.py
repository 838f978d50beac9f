"""A handle on a running simulation, through which a script reads it and injects faults."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, closing
from typing import Any

import anyio
import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.actors.delivery import Passage
from sepleq_actors.actors.engine import Actors, open_actors
from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.actors.steering import Keys, Steering
from sepleq_actors.base import units
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.stream import Stream
from sepleq_actors.base.tasks import in_own_task
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.monitor import OnSample
from sepleq_actors.monitor.result import Result, Sample
from sepleq_actors.network.steps import step_at
from sepleq_actors.run.run import Run
from sepleq_actors.scenario.scenario import Scenario

Name = int | str


class Simulation:
    """Virtual time passes only inside `run_for` and `finish`.

    Each verb takes effect from the present step, and becomes an event of `scenario`.
    """

    def __init__(self, actors: Actors, run: Run) -> None:
        self._clock = actors.clock
        self._nodes = actors.nodes
        self._monitor = run.monitor
        self._judge = run.judge
        self._clock.hold_at = 0
        self._held = anyio.Event()
        self._released = anyio.Event()
        self._result: Result | None = None
        self._closed = False
        self._first = run.scenario
        self._steering = Steering(actors.clock, run.judge)
        self._verdict_at_start: Status | None = None
        run.judge.hold_verdicts()

    async def _wait_for_script(self) -> Status | None:
        self._held.set()
        await self._released.wait()
        return self._verdict_at_start

    async def _drive(self) -> None:
        verdict = await self._clock.run(self._wait_for_script)
        if self._clock.hold_at is not None:
            self._release_verdicts(self.step)
        self._result = await self._monitor.finish(verdict)
        self._close()

    def _close(self) -> None:
        self._closed = True
        self._held.set()
        for stream in self._clock.links.watchers:
            stream.close()

    @property
    def scenario(self) -> Scenario:
        """With every intervention so far as an event."""
        is_steered = self._clock.hold_at is not None and self._result is None
        return self._steering.scenario if is_steered else self._judge.scenario

    @property
    def step(self) -> int:
        return self._clock.schedule.drawn if self._result is None else self._result.steps

    @property
    def time(self) -> float:
        """In seconds."""
        return self.step * self._first.clocks.step / units.NANOSECONDS

    @property
    def states(self) -> Floats:
        """A copy of every agent's x, as (n, m)."""
        if self._result is not None:
            return self._result.states.copy()
        states = np.array([node.x for node in self._nodes])
        return self._first.form.read(states, self._first.problem.size)

    @property
    def sample(self) -> Sample:
        """The monitor's newest sample."""
        return self._monitor.newest

    @property
    def ended(self) -> bool:
        """Whether it has finished, diverged, or used up run.max_steps."""
        return self._result is not None

    def messages(self, buffer: int = 100_000) -> Stream[Passage]:
        """Each message from now on, for `async for`. A slow reader loses the oldest."""
        stream = Stream[Passage](buffer)
        self._clock.links.watchers.append(stream)
        if self._closed:
            stream.close()
        return stream

    async def _run_to(self, step: int | None) -> None:
        if self._closed:
            if self._result is None:
                raise SepleqError("this simulation's block has been left; open another")
            return
        self._clock.hold_at = step
        if self._held.is_set():
            self._held = anyio.Event()
            released = self._released
            self._released = anyio.Event()
            released.set()
        try:
            await self._held.wait()
        finally:
            if step is not None:  # A caller that is cancelled stops time where it is.
                self._clock.hold_at = min(step, self.step)

    async def run_for(
        self, duration: float | str | None = None, *, steps: int | None = None
    ) -> None:
        """Let so much virtual time pass, even if the agents converge meanwhile."""
        if (duration is None) == (steps is None) or (steps or 0) < 0:
            raise InputError('run_for takes a duration such as "1s", or else steps, 0 or more')
        if self._clock.hold_at is None and not self._closed:
            raise SepleqError("this simulation is finishing; await finish() for its result")
        with located("run_for"):
            count = step_at(units.seconds(duration), self._first.h) if steps is None else steps
        await self._run_to(self.step + count)

    def _release_verdicts(self, earliest: int) -> None:
        scenario = self._steering.scenario
        run = scenario.settings.run
        least = min(earliest, scenario.max_steps)
        if scenario.may_end_early and least > max(run.min_steps, scenario.script.last_step + 1):
            # So that a replay doesn't end where this run was kept going.
            scenario = scenario.replace({"run.min_steps": least})
        self._judge.follow_script(scenario)

    async def finish(self) -> Result:
        """Run to the end, as `simulate` would. `result.scenario` replays the whole run."""
        if self._clock.hold_at is not None and not self._closed:
            await self._run_to(self.step)
            self._release_verdicts(self.step + 1 if self.step else 0)
            if not self.step and self._first.may_end_early:
                self._verdict_at_start = self._monitor.judge_again()
        await self._run_to(None)
        assert self._result is not None
        return self._result

    def _require_steered(self) -> None:
        if self._closed or self._clock.hold_at is None:
            raise SepleqError("this simulation has ended or is finishing, and takes no more events")

    def _add(self, kind: str, duration: float | str | None = None, **keys: object) -> None:
        self._require_steered()
        with located(kind):
            until = None if duration is None else self.time + units.seconds(duration)
            event = {"kind": kind, "at": self.time, "until": until, **keys}
            self._steering.add({key: value for key, value in event.items() if value is not None})

    def _end(self, kind: str, matches: Callable[[Keys], bool], absent: str) -> None:
        self._require_steered()
        self._steering.end(kind, matches, self.time, absent)

    def _is(self, name: Name, other: Name) -> bool:
        return self._first.roster.position(name) == self._first.roster.position(other)

    def set_link(
        self,
        sender: Name | None = None,
        receiver: Name | None = None,
        *,
        latency: object = None,
        drop: float | str | None = None,
        duplicate: float | str | None = None,
        bandwidth: float | str | None = None,
        queue: int | None = None,
        header: int | None = None,
        duration: float | str | None = None,
    ) -> None:
        """Change a link's settings. An end that is left out stands for every agent."""
        terms = {"duplicate": duplicate, "bandwidth": bandwidth, "queue": queue, "header": header}
        self._add(
            "link", duration, sender=sender, receiver=receiver, latency=latency, drop=drop, **terms
        )

    def cut(self, sender: Name, receiver: Name, *, duration: float | str | None = None) -> None:
        """The link loses everything, until `repair`."""
        self._add("cut", duration, sender=sender, receiver=receiver)

    def repair(self, sender: Name, receiver: Name) -> None:
        def matches(cut: Keys) -> bool:
            return self._is(cut["sender"], sender) and self._is(cut["receiver"], receiver)

        self._end("cut", matches, f"the link {sender} → {receiver} is not cut")

    def partition(self, *groups: Sequence[Any], duration: float | str | None = None) -> None:
        """No message passes between the groups, until `heal`. The rest form one more group."""
        nested = len(groups) == 1 and all(
            isinstance(item, list | tuple | range) for item in groups[0]
        )
        self._add(
            "partition",
            duration,
            groups=[list(group) for group in (groups[0] if nested else groups)],
        )

    def heal(self) -> None:
        self._end("partition", lambda event: True, "there is no partition")

    def pause(self, agent: Name, *, duration: float | str | None = None) -> None:
        """The agent sleeps, and keeps its memory, until `resume`."""
        self._add("pause", duration, agent=agent)

    def resume(self, agent: Name) -> None:
        self._end("pause", lambda pause: self._is(pause["agent"], agent), f"agent {agent} is awake")

    def blind(self, agent: Name, *, duration: float | str | None = None) -> None:
        """The agent gets no readings, for that long or until `unblind`."""
        self._add("blind", duration, agent=agent)

    def unblind(self, agent: Name) -> None:
        self._end("blind", lambda blind: self._is(blind["agent"], agent), f"agent {agent} senses")

    def restart(self, agent: Name) -> None:
        """The agent loses all memory but its data."""
        self._add("restart", agent=agent)

    def update(self, agent: Name, A: ArrayLike | None = None, b: ArrayLike | None = None) -> None:
        self._add("update", agent=agent, A=A, b=b)

    def leave(self, agent: Name) -> None:
        """The agent stops, and its data no longer counts, until `join`."""
        self._add("leave", agent=agent)

    def join(self, agent: Name) -> None:
        self._add("join", agent=agent)


@asynccontextmanager
async def _held(run: Run) -> AsyncIterator[Simulation]:
    async with open_actors(run) as actors:
        simulation = Simulation(actors, run)
        actors.tasks.start_soon(simulation._drive, name="clock")
        try:
            await simulation._run_to(0)
            yield simulation
        finally:
            simulation._close()


@asynccontextmanager
async def open_simulation(
    scenario: Scenario, *, on_sample: OnSample | None = None
) -> AsyncIterator[Simulation]:
    """Start the scenario's actors, held at step 0. Leaving the block ends all their tasks."""
    with closing(Run(require_scenario(scenario, "open_simulation"), on_sample)) as run:
        async with in_own_task(_held(run), "simulation") as simulation:
            yield simulation
