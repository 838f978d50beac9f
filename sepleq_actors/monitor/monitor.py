"""The monitor: it takes a run's samples, hands them on, and asks the judge about each."""

import inspect
from collections.abc import Awaitable, Callable
from typing import Protocol, cast

import numpy as np

from sepleq_actors.base.arrays import Cells, Floats, Structured
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.judge import Judge
from sepleq_actors.monitor.recorder import Recorder
from sepleq_actors.monitor.result import Result, Sample

OnSample = Callable[[Sample], Awaitable[object] | object]


class Stop(Protocol):
    """An event of asyncio, anyio or threading."""

    def is_set(self) -> bool: ...


class Monitor:
    """All three runtimes fill in its recorder's `seen`, and ask it whether the run is over."""

    def __init__(
        self, recorder: Recorder, judge: Judge, on_sample: OnSample | None, stop: Stop | None
    ) -> None:
        self.recorder = recorder
        self.judge = judge
        self._on_sample = on_sample
        self._stop = stop
        self._cells = cast(Cells, recorder.state.data)
        self._announced = -1
        """The step of the last sample that `on_sample` has had."""

    def is_due(self, step: int) -> bool:
        return gauges.is_due(self._cells, step)

    @property
    def watches_activity(self) -> bool:
        return bool(self._cells[gauges.WATCHED_SAMPLES])

    @property
    def interrupted(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    def take_sample(
        self, step: int, b: Floats | None = None, observe: Callable[..., int] = gauges.observe
    ) -> Status | None:
        """Judge what was seen, as of that step. Under a signal, `b` is every agent's."""
        recorder = self.recorder
        with np.errstate(all="ignore"):
            self.judge.prepare(step, b)
            finding = observe(recorder.watch, step, recorder.seen)
        if recorder.rows[-1, gauges.STEP] == step:
            recorder.metrics.keep_newest()
        return self.judge.verdict(finding)

    def judge_again(self) -> Status | None:
        """The newest sample, once verdicts are no longer held."""
        recorder = self.recorder
        with np.errstate(all="ignore"):
            return self.judge.verdict(gauges.observe(recorder.watch, recorder.step, recorder.seen))

    @property
    def newest(self) -> Sample:
        return Sample.of(self.judge.trace_of(self.recorder.watch.latest[None])[0])

    async def _announce(self, trace: Structured) -> None:
        if self._on_sample is None:
            return
        for row in trace[trace["step"] > self._announced]:
            self._announced = int(row["step"])
            if inspect.isawaitable(reply := self._on_sample(Sample.of(row))):
                await reply

    async def publish(self) -> None:
        """Hand on the new samples, and make room for more."""
        if self._on_sample is not None:
            rows = self.recorder.rows
            span = [self._announced, self.judge.decided_until]
            first, end = np.searchsorted(rows[:, gauges.STEP], span, side="right")
            if first < end:
                await self._announce(self.judge.trace_of(rows[first:end]))
        if self.recorder.is_full:
            self.recorder.make_room()

    async def finish(self, verdict: Status | None) -> Result:
        result = self.judge.conclude(verdict, self.interrupted)
        await self._announce(result.trace)
        return result
