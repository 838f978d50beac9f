"""The monitor's record of a run: a trace of bounded size, and at last the result."""

import inspect
from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any, Protocol

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.model.reference import EPSILON
from sepleq_actors.runtime import gauges, jit
from sepleq_actors.runtime.result import TRACE_DTYPE, Result, Sample, Status
from sepleq_actors.scenario.advice import cheap_warnings
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.system import Target

TRACE_ROWS = 2_048
_STATUS: dict[int, Status] = {
    gauges.CONVERGED: "converged",
    gauges.BIASED: "biased",
    gauges.DIVERGED: "diverged",
}

OnSample = Callable[[Sample], Awaitable[object] | object]


class Stop(Protocol):
    """An event of asyncio, anyio or threading."""

    def is_set(self) -> bool: ...


@cache
def _observe() -> Any:
    return jit.compiled(gauges.observe, "observe")


def _patience(scenario: Scenario) -> float:
    """Steps that must pass without movement: many times the longest wait that is normal here."""
    clocks, working = scenario.clocks, scenario.lag.drop < 1
    wait = np.nanmax([0, *scenario.lag.age[working], *scenario.faults.burst[working]])
    wait += scenario.graphs.dwell * len(scenario.graphs.members)
    late_start = np.max(clocks.phases + clocks.jitter) / clocks.step
    return float(max(500, 20 * wait / clocks.tick_rate.min() + 2 * late_start))


class Monitor:
    def __init__(
        self, scenario: Scenario, on_sample: OnSample | None = None, stop: Stop | None = None
    ) -> None:
        self._scenario, self._on_sample, self._stop = scenario, on_sample, stop
        self._announced = 0
        dials = np.zeros(gauges.DIALS)
        dials[gauges.TOLERANCE] = scenario.settings.run.tolerance
        dials[gauges.GROWTH_LIMIT] = 1e9 if scenario.law.gains else np.inf
        dials[gauges.LAST_EVENT] = scenario.script.last_step
        dials[gauges.PATIENCE] = _patience(scenario)
        dials[gauges.STRIDE] = scenario.settings.run.sample_every
        self._memory = (
            dials,
            np.zeros(scenario.b.shape),
            np.zeros((2, scenario.b.shape[1])),
            np.zeros(gauges.COLUMNS),
            np.zeros((TRACE_ROWS, gauges.COLUMNS)),
        )
        self._aim_at(scenario.target)

    def _aim_at(self, target: Target) -> None:
        reference = target.reference
        arrays = (target.A, target.b, reference.x, reference.null_space)
        A, b, solution, null_space = (np.array(array, order="C") for array in arrays)
        self.watch = gauges.Watch(A, b, solution, null_space, *self._memory)
        dials = self.watch.dials
        dials[gauges.X_SCALE] = reference.scale
        dials[gauges.B_SCALE] = np.linalg.norm(target.b) if reference.b.any() else 1.0
        dials[gauges.ROUNDING] = max(1e-10, 1e4 * EPSILON * reference.condition)
        dials[gauges.CEILING] = 0

    def follow_data(self, step: int) -> None:
        """Aim at the new solution, if the data changes at this step."""
        if step in self._scenario.later_targets:
            self._aim_at(self._scenario.later_targets[step])

    def begin_window(self) -> None:
        """Don't take the standstill so far for bias."""
        self.watch.dials[gauges.WINDOW_END] = 0

    def warm_up(self) -> None:
        """Compile now, on a scratch copy, so that no later look blocks the event loop."""
        scratch = gauges.Watch(*(array.copy() for array in self.watch))
        _observe()(scratch, 0, scratch.anchor, scratch.b, np.zeros(4, dtype=np.int64))

    def observe(self, step: int, states: Floats, drift: Floats, counts: Ints) -> int:
        return int(_observe()(self.watch, step, states, drift, counts))

    @property
    def interrupted(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    def _sample(self, row: Floats) -> Sample:
        step, average, relative, residual, disagreement, drift, *counts = row.tolist()
        time = int(step) * self._scenario.clocks.step / 1e9
        return Sample(
            int(step), time, average, relative, residual, disagreement, drift, *map(int, counts)
        )

    async def _announce(self, rows: Floats) -> None:
        for row in rows if self._on_sample else ():
            if self._on_sample and inspect.isawaitable(reply := self._on_sample(self._sample(row))):
                await reply

    async def publish(self) -> None:
        """Hand on the new samples. A full trace keeps every other one, at twice the stride."""
        dials, trace = self.watch.dials, self.watch.trace
        rows = int(dials[gauges.ROWS])
        await self._announce(trace[self._announced : rows])
        if rows == TRACE_ROWS:
            rows //= 2
            trace[:rows] = trace[::2].copy()
            dials[gauges.ROWS] = rows
            dials[gauges.STRIDE] *= 2
        self._announced = rows

    async def finish(self, verdict: int, states: Floats) -> Result:
        scenario, latest = self._scenario, self.watch.latest
        await self.publish()
        rows = self.watch.trace[: self._announced]
        if rows[-1, gauges.STEP] < latest[gauges.STEP]:
            rows = np.vstack([rows, latest])
            await self._announce(rows[-1:])
        trace = np.empty(len(rows), TRACE_DTYPE)
        trace["time"] = rows[:, gauges.STEP] * scenario.clocks.step / 1e9
        for column, name in enumerate(name for name in Sample._fields if name != "time"):
            trace[name] = rows[:, column]
        cut_short = self.interrupted and latest[gauges.STEP] < scenario.settings.run.max_steps
        return Result(
            status=_STATUS.get(verdict, "interrupted" if cut_short else "max_steps"),
            algorithm=scenario.law.name,
            gains=scenario.gains_used,
            tolerance=scenario.settings.run.tolerance,
            states=states[:, -scenario.problem.size :].copy(),
            true_solution=self.watch.solution,
            trace=trace,
            message_size=scenario.width,
            names=scenario.names,
            unknowns=scenario.problem.unknowns,
            events=tuple(scenario.script.marks),
            warnings=tuple(cheap_warnings(scenario)),
            title=scenario.settings.title,
            scenario=scenario,
        )
