"""The monitor: it samples a run into logs of bounded size, and says when the run is over."""

import inspect
import math
from collections.abc import Awaitable, Callable
from typing import Protocol, cast

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.base.arrays import LARGEST, Cells, Floats
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.judges.conclusion import Moment, result_of, trace_of
from sepleq_actors.judges.standstill import Standstill
from sepleq_actors.linear.system.form import Target
from sepleq_actors.model.fields import Shapes, count_of
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.gauges import ROWS, STRIDE, Log, Seen
from sepleq_actors.monitor.metrics import MetricLog
from sepleq_actors.monitor.result import Result, Sample
from sepleq_actors.network.counters import Journal, new_link_counts
from sepleq_actors.scenario.goal import EARLY_STEPS
from sepleq_actors.scenario.scenario import Scenario

TRACE_ROWS = 2_048
HISTORY_BYTES = 64 << 20
_FRAMES = 128
_FRAME_CELLS = 500_000
OnSample = Callable[[Sample], Awaitable[object] | object]


class Stop(Protocol):
    """An event of asyncio, anyio or threading."""

    def is_set(self) -> bool: ...


def _log(rows: int, columns: int, stride: int) -> Log:
    return Log(np.empty((rows, columns)), np.array([0, stride], dtype=np.int64))


def _thinned(log: Log) -> Log:
    """A full log keeps every other row, at twice the stride, in a table of its own."""
    if not gauges.is_full(log):
        return log
    thinned = _log(len(log.rows), log.rows.shape[1], 2 * log.cursor[STRIDE])
    thinned.cursor[ROWS] = len(log.rows) // 2
    thinned.rows[: len(log.rows) // 2] = log.rows[::2]
    return thinned


class Monitor:
    """All three runtimes fill in its `seen`, and ask it whether the run is over."""

    watch: gauges.Watch

    def __init__(
        self,
        scenario: Scenario,
        on_sample: OnSample | None = None,
        stop: Stop | None = None,
        live: bool = False,
    ) -> None:
        self._on_sample = on_sample
        self._stop = stop
        self.live = live
        self._announced = -1
        """The step of the last sample that `on_sample` has had."""
        self.world = scenario.start_world()
        self._metrics = MetricLog(scenario.settings.metrics, self.world)
        self._entry: Moment | None = None
        """The run as it was on entering the tolerance, while it is seen to stay there."""
        self._end_of_budget: Moment | None = None
        self.last_step = scenario.max_steps
        """At which the run ends, as things stand."""
        run = scenario.settings.run
        n, m = scenario.b.shape
        law = scenario.law
        self.records_states = bool({*run.record} - {"messages"})
        self.journal = Journal.blank("messages" in run.record and not live)
        links = new_link_counts(scenario.faults)
        first_x = np.zeros((n if scenario.tracks and scenario.goal.has_solution else 0, m))
        ledger = np.zeros(m + memory.ACTIVITY_CELLS)
        self.seen = Seen(np.zeros((n, m)), np.zeros((n, 0)), ledger, links, first_x)
        self.state = state = np.zeros(gauges.STATE_CELLS)
        self._cells = cast(Cells, state.data)
        has_tolerance = scenario.may_end_early or (self.world and scenario.goal.kind != "none")
        state[gauges.TOLERANCE] = run.tolerance if has_tolerance else 0
        self._has_metrics = bool(scenario.settings.metrics or self.world)
        state[gauges.CALLS_USERS_CODE] = scenario.goal.is_function or self._has_metrics
        state[[gauges.GIVEN_ERROR, gauges.ENTERED_AT]] = -1
        state[gauges.SAMPLE_EVERY] = run.sample_every
        state[gauges.MAX_STEPS] = scenario.max_steps
        state[gauges.TRACKED_FROM] = scenario.max_steps / 2
        bounded = (law.theory.cannot_diverge or not law.parameters) and self.world is None
        state[gauges.GROWTH_LIMIT] = np.inf if bounded else 1e9
        frames = max(2, min(_FRAMES, _FRAME_CELLS // (1 + len(links))) // 2 * 2)
        self._work = np.zeros((4, m))
        self._latest = np.zeros(gauges.COLUMNS)
        self._trace_log = _log(TRACE_ROWS, gauges.COLUMNS, run.sample_every)
        self._history_log = _log(0, 1, 1)
        self._newest_log = _log(frames, 1 + len(links), run.sample_every)
        has_rows = scenario.goal.has_solution and not scenario.goal.is_shared
        self._offsets = np.zeros((n if has_rows else 0, m))
        self.scenario = scenario
        self._target = scenario.target
        self._world_data: tuple[Floats, Floats] | None = None
        self._world_scales = np.zeros(2)
        self.keep({})
        self.follow_script(scenario)

    def keep(self, fields: Shapes) -> None:
        """Before the first sample: make room in the history for these of the law's fields."""
        self.fields: Shapes = fields
        n, m = self.seen.x.shape
        scenario = self.scenario
        if self.records_states:
            self.seen = self.seen._replace(kept=np.zeros((n, m + count_of(fields))))
            columns = 1 + n * m + self.seen.kept.size + scenario.problem.size + self._offsets.size
            room = min(TRACE_ROWS, max(2, HISTORY_BYTES // (8 * columns) // 2 * 2))
            self._history_log = _log(room, columns, scenario.settings.run.sample_every)
        self.aim_at(self._target)

    def follow_script(self, scenario: Scenario) -> None:
        """Take a scenario that differs only in what is still to come."""
        self.scenario = scenario
        self.targets = dict(scenario.course.targets)
        self.standstill = Standstill(
            scenario, self.watch, None if self.live else self.seen.link_counts
        )
        if self.world is not None:
            # The run takes all its time, and only the agents' own stillness could be seen.
            self.state[gauges.WINDOW_END] = math.inf
            return
        self._entry = None
        self.state[gauges.ENTERED_AT] = -1
        last_event = max(scenario.script.last_step, scenario.goal.last_change)
        self.state[gauges.LAST_EVENT] = last_event
        self.state[gauges.JUDGED_FROM] = max(last_event + 1, scenario.settings.run.min_steps)

    def hold_verdicts(self) -> None:
        """Until `follow_script`, only divergence ends the run."""
        if self.world is None:
            self.state[gauges.JUDGED_FROM] = math.inf

    def is_due(self, step: int) -> bool:
        return gauges.is_due(self._cells, step)

    @property
    def watches_activity(self) -> bool:
        return bool(self.state[gauges.WATCHED_SAMPLES])

    def aim_at(self, target: Target) -> None:
        """Judge from now on by the goal for that data, and those agents."""
        scenario = self.scenario
        self._target = target
        known = scenario.goal.reference(target)
        none = np.empty((0, self.seen.x.shape[1]))
        A, b = (target.A, target.b) if scenario.goal.is_linear else (none, np.empty(0))
        inverse = none
        x_scale = known.scale
        b_scale = np.linalg.norm(target.b) if target.reference.b.any() else 0.0
        if scenario.signal is not None and scenario.goal.is_linear:
            inverse = scenario.form.read(np.linalg.pinv(A, 1e-13).astype(float).T, len(known.x)).T
            # x* may pass through zero, so errors are relative to the largest that it gets early on.
            early = scenario.signal.early(scenario.settings.seed)
            sums = early[:, target.present].sum(axis=1)
            b_scale = np.linalg.norm(sums, axis=1).max()
            x_scale = np.linalg.norm(sums @ inverse.T, axis=1).max() or 1.0
        basis = none if scenario.form.basis is None else scenario.form.basis
        arrays = (
            A, b, known.x, known.null_space, known.scaled_null_space, known.units,
            known.own_scale, basis, target.present, inverse,
        )  # fmt: skip
        aim = gauges.Aim._make([*(np.array(each, order="C") for each in arrays), self._offsets])
        logs = self._trace_log, self._history_log, self._newest_log
        self.watch = gauges.Watch(aim, self.state, self._work, self._latest, *logs)
        self.state[gauges.TRUSTED] = not known.untrusted
        self.state[gauges.X_SCALE] = x_scale
        self.state[gauges.B_SCALE] = b_scale or 1.0
        self.state[gauges.CEILING] = 0
        if not scenario.goal.is_function:
            self._ask_goal(0)

    def _follow_world(self, step: int) -> None:
        """Aim at the solution of the world's data, on the scales that it had early on."""
        world = self.world
        if world is None or not (self.scenario.tracks and self.scenario.goal.is_linear):
            return
        before = self._world_data
        if self.scenario.signal or (before and before[0] is world.A and before[1] is world.b):
            return
        self._world_data = world.A, world.b
        cells = [gauges.X_SCALE, gauges.B_SCALE]
        target = self.scenario.form.target(world.A, world.b, None, self._target.present)
        if step <= EARLY_STEPS:
            sizes = np.linalg.norm(target.reference.x), np.linalg.norm(target.b)
            self._world_scales = np.maximum(self._world_scales, sizes)
        ceiling = self.state[gauges.CEILING] * self.state[gauges.X_SCALE]
        self.aim_at(target)
        self.state[cells] = np.where(self._world_scales > 0, self._world_scales, 1.0)
        growth = self.state[gauges.GROWTH_LIMIT]
        self.state[gauges.CEILING] = ceiling and max(ceiling / self.state[gauges.X_SCALE], growth)

    def _measure(self, step: int) -> None:
        scenario = self.scenario
        present = self._target.present
        x = scenario.form.read(self.seen.x[present], scenario.problem.size)
        metrics = self._metrics.measure(step, step * scenario.clocks.step / NANOSECONDS, x, present)
        has_blown_up = not np.abs(x).max() < LARGEST or (self.world and self.world.has_blown_up)
        name = scenario.goal.metric
        if has_blown_up:
            self.state[gauges.GIVEN_ERROR] = math.inf
        elif name in metrics:
            error = np.abs(metrics[name]).max(initial=0.0)
            if not np.isfinite(error) and not step:
                raise InputError(f"goal.metric: {name} is {error} at the start; make it finite")
            self.state[gauges.GIVEN_ERROR] = math.inf if math.isnan(error) else error
        elif name:
            mend = suggestion(name, metrics) if metrics else "have measure() give it"
            raise InputError(f"goal.metric: there is no metric {name!r} at step {step:,}; {mend}")
        elif scenario.goal.kind == "none":
            self.state[gauges.GIVEN_ERROR] = 0.0

    def _ask_goal(self, step: int) -> None:
        scenario = self.scenario
        aim = self.watch.aim
        time = step * scenario.clocks.step / NANOSECONDS
        if (rows := scenario.goal.solution(time, aim.present)) is not None:
            if len(aim.offsets):
                aim.solution[:] = rows[aim.present].mean(axis=0)
                aim.offsets[:] = scenario.form.as_states(rows - aim.solution, aim.offsets.shape[1])
            else:
                aim.solution[:] = rows[0]
        x = scenario.form.read(self.seen.x[aim.present], scenario.problem.size)
        if (error := scenario.goal.error(x, time)) is not None:
            self.state[gauges.GIVEN_ERROR] = error

    def follow_data(self, step: int) -> None:
        """Aim at the new solution, if the data or the agents change at this step."""
        if step in self.targets:
            self.aim_at(self.targets[step])
            self._world_data = None

    def take_sample(
        self, step: int, b: Floats | None = None, observe: Callable[..., int] = gauges.observe
    ) -> Status | None:
        """Judge `seen`, as of that step. Under a signal, `b` is every agent's."""
        goal = self.scenario.goal
        with np.errstate(all="ignore"):
            self._follow_world(step)
            if goal.kind in ("function", "error"):
                self._ask_goal(step)
            is_extra = step <= self.state[gauges.EVERY_STEP_UNTIL] and not gauges.is_regular(
                self._cells, step
            )
            if self._has_metrics and (goal.metric or not is_extra):
                self._measure(step)
            if b is not None and goal.is_linear:
                gauges.follow_signal(self.watch.aim, b)
            finding = observe(self.watch, step, self.seen)
        trace = self.watch.trace
        if self._has_metrics and trace.rows[trace.cursor[ROWS] - 1, gauges.STEP] == step:
            self._metrics.keep_newest()
        return self.judge(finding)

    def judge_again(self) -> Status | None:
        """The newest sample, once verdicts are no longer held."""
        with np.errstate(all="ignore"):
            return self.judge(gauges.observe(self.watch, int(self._latest[gauges.STEP]), self.seen))

    def judge(self, finding: int) -> Status | None:
        """How the run ends, if it does, after what `gauges.observe` has seen."""
        step = int(self.watch.latest[gauges.STEP])
        if not step and len(self.seen.first_x):
            self.seen.first_x[:] = self.seen.x
        verdict: Status | None = None
        match finding:
            case gauges.OUT_OF_BOUNDS:
                verdict = "diverged"
            case gauges.ENTERED:
                verdict = self._begin_stay(step)
            case gauges.STAYED:
                verdict = "converged"
            case gauges.LEFT:
                self._entry = None
                self.state[gauges.EVERY_STEP_UNTIL] = 0
                self.last_step = self.scenario.max_steps
            case gauges.WINDOW_OVER if self.world is None:
                with np.errstate(all="ignore"):
                    verdict = self.standstill.judge(step, self.watch, self.seen.x)
        if self._entry and step == self.scenario.max_steps and not self._end_of_budget:
            # The stay is followed past the budget. If it fails there, the run ended here.
            self._end_of_budget = self._moment()
            every = self.scenario.settings.run.sample_every
            self.last_step = math.ceil(self.state[gauges.STAY_UNTIL] / every) * every
        return verdict

    def _begin_stay(self, step: int) -> Status | None:
        scenario = self.scenario
        hold = scenario.hold_after(step)
        self.state[gauges.STAY_UNTIL] = math.inf if self.world else step + hold
        if not (self.world and scenario.goal.metric):  # A world is measured only at samples.
            # An oscillation may be within the tolerance at every regular sample.
            every = scenario.settings.run.sample_every
            self.state[gauges.EVERY_STEP_UNTIL] = step + min(hold, every)
        if self.world is not None:
            return None
        if not hold:
            return "converged"
        self._entry = self._moment()
        return None

    def _moment(self) -> Moment:
        return Moment.of(self.watch, self.seen, self.journal, self._metrics, self._target)

    @property
    def interrupted(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    @property
    def is_full(self) -> bool:
        return gauges.needs_room(self.watch)

    def sample(self, row: Floats) -> Sample:
        return Sample.of(trace_of(self.scenario, row[None])[0])

    async def _announce(self, rows: Floats, until: float) -> None:
        steps = rows[:, gauges.STEP]
        first, end = np.searchsorted(steps, [self._announced, until], side="right")
        if self._on_sample is None or first >= end:
            return
        self._announced = int(steps[end - 1])
        for row in trace_of(self.scenario, rows[first:end]):
            if inspect.isawaitable(reply := self._on_sample(Sample.of(row))):
                await reply

    async def publish(self) -> None:
        """Hand on the new samples, and make room for more."""
        if self._on_sample is not None:
            trace = self.watch.trace
            # The samples of a stay are no part of the run, unless it fails.
            until = self.scenario.max_steps if self._entry is None else self._entry.step
            await self._announce(trace.rows[: trace.cursor[ROWS]], math.inf if self.live else until)
        if self.is_full:
            logs = self._trace_log, self._history_log, self._newest_log
            self._trace_log, self._history_log, self._newest_log = map(_thinned, logs)
            trace = self._trace_log
            self.watch = self.watch._replace(
                trace=trace, history=self._history_log, newest=self._newest_log
            )
            self._metrics.keep_only(set(trace.rows[: trace.cursor[ROWS], gauges.STEP].tolist()))

    async def finish(self, verdict: Status | None) -> Result:
        last_step = int(self._latest[gauges.STEP])
        if verdict == "converged" and self._entry is not None:
            moment = self._entry
        elif self._end_of_budget is not None:
            moment = self._end_of_budget
            verdict = None
        else:
            moment = self._moment()
        if verdict is None and self.interrupted and moment.step < self.scenario.max_steps:
            verdict = "interrupted"
        self._latest[:] = moment.watch.latest
        result = result_of(self, moment, verdict, last_step)
        await self._announce(moment.trace_rows(), math.inf)
        return result
