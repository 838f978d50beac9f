"""The monitor's record of a run: logs of bounded size, a verdict, and at last the result."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.runtime import gauges, memory
from sepleq_actors.runtime.endings import advice_for
from sepleq_actors.runtime.gauges import ROWS, STRIDE, Log, Seen
from sepleq_actors.runtime.result import TRACE_DTYPE, History, Result, Sample, Status
from sepleq_actors.runtime.standstill import Standstill
from sepleq_actors.scenario.advice import cheap_warnings
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.system import Target

TRACE_ROWS = 2_048
HISTORY_BYTES = 64 << 20
_STATUS: dict[int, Status] = {
    gauges.CONVERGED: "converged",
    gauges.BIASED: "biased",
    gauges.LIMITED: "limited",
    gauges.DIVERGED: "diverged",
}

OnSample = Callable[[Sample], Awaitable[object] | object]


class Stop(Protocol):
    """An event of asyncio, anyio or threading."""

    def is_set(self) -> bool: ...


def _log(rows: int, columns: int, stride: int) -> Log:
    return Log(np.empty((rows, columns)), np.array([0, stride], dtype=np.int64))


def _thin(log: Log) -> None:
    """A full log keeps every other row, at twice the stride."""
    if gauges.is_full(log):
        log.cursor[ROWS] //= 2
        log.cursor[STRIDE] *= 2
        for row in range(log.cursor[ROWS]):
            log.rows[row] = log.rows[2 * row]


def _ending_with(log: Log, last: Floats) -> Floats:
    rows = log.rows[: log.cursor[ROWS]]
    return np.vstack([rows[: np.searchsorted(rows[:, gauges.STEP], last[gauges.STEP])], last])


class Monitor:
    def __init__(
        self,
        scenario: Scenario,
        on_sample: OnSample | None = None,
        stop: Stop | None = None,
        live: bool = False,
    ) -> None:
        self._on_sample, self._stop, self._live, self._announced = on_sample, stop, live, 0
        run, (n, m), law = scenario.settings.run, scenario.b.shape, scenario.law
        self.records_states = "states" in run.record
        room = min(TRACE_ROWS, max(2, HISTORY_BYTES // (16 * n * m) // 2 * 2))
        x, y = np.zeros((2, n, m))
        self.seen = Seen(x, y, np.zeros(m + memory.SIGNS), np.zeros(4, np.int64))
        self.dials = np.zeros(gauges.DIALS)
        self.dials[gauges.TOLERANCE] = run.tolerance
        bounded = law.theory.cannot_diverge or not law.parameters
        self.dials[gauges.GROWTH_LIMIT] = np.inf if bounded else 1e9
        self._memory = (
            self.dials,
            np.zeros((3, m)),
            np.zeros(gauges.COLUMNS),
            _log(TRACE_ROWS, gauges.COLUMNS, run.sample_every),
            _log(room * self.records_states, 1 + 2 * n * m, run.sample_every),
        )
        self.scenario = scenario
        self.aim_at(scenario.target)
        self.follow_script(scenario)

    def follow_script(self, scenario: Scenario) -> None:
        """Take a scenario that differs only in what is still to come."""
        self.scenario, self.standstill = scenario, Standstill(scenario, self.watch, self._live)
        self.dials[gauges.LAST_EVENT] = scenario.script.last_step
        self.dials[gauges.MIN_STEPS] = scenario.settings.run.min_steps
        self.dials[gauges.HELD_BACK] = 0

    def aim_at(self, target: Target) -> None:
        self._target, known, basis = target, target.reference, self.scenario.form.basis
        arrays = (target.A, target.b, known.x, known.null_space, known.scaled_null_space)
        rest = known.units, known.own_scale, np.empty((0, 0)) if basis is None else basis
        aim = gauges.Aim._make(
            np.array(each, order="C") for each in (*arrays, *rest, target.present)
        )
        self.watch = gauges.Watch(aim, *self._memory)
        self.dials[gauges.TRUSTED] = not known.untrusted
        self.dials[gauges.X_SCALE] = known.scale
        self.dials[gauges.B_SCALE] = np.linalg.norm(target.b) if known.b.any() else 1.0
        self.dials[gauges.CEILING] = 0

    def follow_data(self, step: int) -> None:
        """Aim at the new solution, if the data or the agents change at this step."""
        if step in self.scenario.course.targets:
            self.aim_at(self.scenario.course.targets[step])

    def decide(self, verdict: int) -> int:
        """What `gauges.observe` gave, with an UNDECIDED look judged."""
        if verdict != gauges.UNDECIDED:
            return verdict
        step = int(self.watch.latest[gauges.STEP])
        with np.errstate(all="ignore"):
            verdict = self.standstill.judge(step, self.seen.x)
        if verdict != gauges.RUNNING and step < self.dials[gauges.MIN_STEPS]:
            self.dials[gauges.HELD_BACK], verdict = 1, gauges.RUNNING
        return verdict

    @property
    def interrupted(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    @property
    def is_full(self) -> bool:
        return gauges.is_full(self.watch.trace) or gauges.is_full(self.watch.history)

    def sample(self, row: Floats) -> Sample:
        step, average, relative, residual, disagreement, drift, *counts = row.tolist()
        time = int(step) * self.scenario.clocks.step / 1e9
        return Sample(
            int(step), time, average, relative, residual, disagreement, drift, *map(int, counts)
        )

    async def _announce(self, rows: Floats) -> None:
        for row in rows if self._on_sample else ():
            if self._on_sample and inspect.isawaitable(reply := self._on_sample(self.sample(row))):
                await reply

    async def publish(self) -> None:
        """Hand on the new samples, and make room for more."""
        trace = self.watch.trace
        await self._announce(trace.rows[self._announced : trace.cursor[ROWS]])
        _thin(trace)
        _thin(self.watch.history)
        self._announced = int(trace.cursor[ROWS])

    def _history(self, step: float) -> History:
        seen, scenario = self.seen, self.scenario
        rows = _ending_with(self.watch.history, np.hstack([step, seen.x.ravel(), seen.y.ravel()]))
        both, steps = rows[:, 1:].reshape(len(rows), 2, *seen.x.shape), rows[:, 0].astype(np.int64)
        x = scenario.form.read(both[:, 0], scenario.problem.size)
        error = np.empty(x.shape[:2])
        for (begin, target), end in zip(
            (targets := scenario.course.targets).items(), [*targets, np.inf][1:], strict=True
        ):
            during = slice(*np.searchsorted(steps, [begin, end], side="right"))
            error[during] = np.where(
                target.present, target.reference.relative_errors(x[during]), np.nan
            )
        return History(steps, x, both[:, 1, :, -scenario.problem.size :].copy(), error)

    async def finish(self, verdict: int) -> Result:
        scenario, latest, log = self.scenario, self.watch.latest, self.watch.trace
        announced = log.rows[log.cursor[ROWS] - 1, gauges.STEP] == latest[gauges.STEP]
        await self.publish()
        rows = _ending_with(log, latest)
        await self._announce(rows[: 0 if announced else None][-1:])
        trace = np.empty(len(rows), TRACE_DTYPE)
        trace["time"] = rows[:, gauges.STEP] * scenario.clocks.step / 1e9
        for column, name in enumerate(name for name in Sample._fields if name != "time"):
            trace[name] = rows[:, column]
        cut_short = self.interrupted and latest[gauges.STEP] < scenario.settings.run.max_steps
        states, present = (
            scenario.form.read(self.seen.x, scenario.problem.size),
            self._target.present,
        )
        result = Result(
            status=_STATUS.get(verdict, "interrupted" if cut_short else "max_steps"),
            algorithm=scenario.law.name,
            gains=scenario.gains_used,
            tolerance=scenario.settings.run.tolerance,
            states=states,
            true_solution=self.watch.aim.solution,
            trace=trace,
            message_size=scenario.width,
            names=scenario.names,
            unknowns=scenario.problem.unknowns,
            events=tuple(scenario.script.marks),
            warnings=tuple(cheap_warnings(scenario)),
            title=scenario.settings.title,
            scenario=scenario,
            params=scenario.params_used,
            unknown_error=self._target.reference.unknown_error(states[present]),
            absent=tuple(scenario.names[agent] for agent in np.flatnonzero(~present)),
            choice=scenario.choice,
            history=self._history(latest[gauges.STEP]) if self.records_states else None,
            live=self._live,
        )
        advice, remedy = advice_for(result, scenario)
        return replace(result, advice=advice, remedy=remedy)
