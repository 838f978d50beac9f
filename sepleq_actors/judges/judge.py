"""What the judges of runs with and without a world have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace

from sepleq_actors.base.arrays import Floats, Structured
from sepleq_actors.judges.advice import Adviser
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.judges.conclusion import result_of, trace_of
from sepleq_actors.judges.overload import on_overflows
from sepleq_actors.linear.system.form import Target
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.recorder import Moment, Recorder
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.scenario import Scenario

GROWTH_LIMIT = 1e9


class ScenarioJudge(ABC):
    """The monitor's `Judge`, for one run of a scenario."""

    def __init__(self, recorder: Recorder, aiming: Aiming, adviser: type[Adviser]) -> None:
        self._recorder = recorder
        self._state = state = recorder.state
        self.aiming = aiming
        self._adviser = adviser
        self.scenario = scenario = aiming.scenario
        state[gauges.CALLS_USERS_CODE] = scenario.goal.is_function or recorder.metrics.has_any
        state[gauges.MAX_STEPS] = scenario.max_steps
        state[gauges.TRACKED_FROM] = scenario.max_steps / 2
        state[gauges.GROWTH_LIMIT] = GROWTH_LIMIT
        self.follow_script(scenario)

    def follow_script(self, scenario: Scenario) -> None:
        """Take a scenario that differs only in what is still to come."""
        self.scenario = self.aiming.scenario = scenario
        self.adviser = self._adviser(scenario)
        self.targets = dict(scenario.course.targets)

    @abstractmethod
    def hold_verdicts(self) -> None:
        """Until `follow_script`, only divergence ends the run."""

    @property
    def decided_until(self) -> float:
        return self.scenario.max_steps

    def follow_data(self, step: int) -> None:
        if step in self.targets:
            self.aiming.aim_at(self.targets[step])

    def prepare(self, step: int, b: Floats | None) -> None:
        self.aiming.follow(step, b)
        metrics = self._recorder.metrics
        is_wanted = self.scenario.goal.metric or not gauges.is_extra(self._state, step)
        if metrics.has_any and is_wanted:
            time = self.scenario.clocks.time_of(step)
            found = metrics.measure(step, time, self.aiming.present_x(), self.aiming.target.present)
            self.aiming.take_metrics(step, found, metrics.has_blown_up)

    def verdict(self, finding: int) -> Status | None:
        seen = self._recorder.seen
        if not self._recorder.step and len(seen.first_x):
            seen.first_x[:] = seen.x
        return "diverged" if finding == gauges.OUT_OF_BOUNDS else self._verdict(finding)

    @abstractmethod
    def _verdict(self, finding: int) -> Status | None: ...

    def _sample_each_step(self, step: int) -> None:
        """For a while, since an oscillation may be within the tolerance at every sample."""
        every = self.scenario.settings.run.sample_every
        self._state[gauges.EVERY_STEP_UNTIL] = step + min(self.scenario.hold_after(step), every)

    def trace_of(self, rows: Floats) -> Structured:
        return trace_of(self.scenario, rows)

    def _result(
        self, moment: Moment, target: Target, verdict: Status | None, interrupted: bool
    ) -> Result:
        """With all that doesn't depend on the kind of run."""
        scenario = self.scenario
        trace = self.trace_of(moment.trace_rows())
        if verdict is None and interrupted and moment.step < scenario.max_steps:
            verdict = "interrupted"
        status = verdict or self._status_at_the_end(moment, trace)
        result = result_of(scenario, self._recorder, moment, target, trace, status)
        warnings = *self.adviser.warnings(), *on_overflows(scenario, result.traffic)
        return self.aiming.completed(replace(result, warnings=warnings), target)

    @abstractmethod
    def _status_at_the_end(self, moment: Moment, trace: Structured) -> Status:
        """Of a run that has used all its steps."""

    @abstractmethod
    def conclude(self, verdict: Status | None, interrupted: bool) -> Result: ...

    def _advised(self, result: Result) -> Result:
        advice, remedy = self.adviser.advice(result)
        return replace(result, advice=advice, remedy=remedy)
