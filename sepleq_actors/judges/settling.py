"""The judge of a run with no world, which ends once its error has settled, rightly or wrongly."""

import math
from dataclasses import replace

import numpy as np

from sepleq_actors.base.arrays import Structured
from sepleq_actors.judges.advice import Adviser
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.judges.conclusion import growth_of, is_leaving
from sepleq_actors.judges.judge import ScenarioJudge
from sepleq_actors.judges.standstill import Standstill
from sepleq_actors.linear.system.form import Target
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.recorder import Moment, Recorder
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.scenario import Scenario


class SettlingJudge(ScenarioJudge):
    """A run under a moving goal takes all its steps, and only tracks."""

    def __init__(
        self, recorder: Recorder, aiming: Aiming, adviser: type[Adviser], live: bool = False
    ) -> None:
        self._live = live
        super().__init__(recorder, aiming, adviser)
        scenario = self.scenario
        if scenario.may_end_early:
            self._state[gauges.TOLERANCE] = scenario.settings.run.tolerance
        if scenario.law.theory.cannot_diverge or not scenario.law.parameters:
            self._state[gauges.GROWTH_LIMIT] = np.inf

    def follow_script(self, scenario: Scenario) -> None:
        super().follow_script(scenario)
        self.standstill = Standstill(self.aiming, self.adviser, self._recorder, self._live)
        self._entry: tuple[Moment, Target] | None = None
        """The run as it was on entering the tolerance, while it is seen to stay there."""
        last_event = max(scenario.script.last_step, scenario.goal.last_change)
        self._state[gauges.ENTERED_AT] = -1
        self._state[gauges.LAST_EVENT] = last_event
        self._state[gauges.JUDGED_FROM] = max(last_event + 1, scenario.settings.run.min_steps)

    def hold_verdicts(self) -> None:
        self._state[gauges.JUDGED_FROM] = math.inf

    @property
    def decided_until(self) -> float:
        """The samples of a stay are no part of the run, unless it fails."""
        if self._live:
            return math.inf
        return self.scenario.max_steps if self._entry is None else self._entry[0].step

    def _now(self) -> tuple[Moment, Target]:
        return self._recorder.moment(), self.aiming.target

    def _verdict(self, finding: int) -> Status | None:
        recorder = self._recorder
        step = recorder.step
        verdict: Status | None = None
        match finding:
            case gauges.ENTERED:
                verdict = self._begin_stay(step)
            case gauges.STAYED:
                verdict = self._end_stay(step)
            case gauges.LEFT:
                self._entry = None
                self._state[gauges.EVERY_STEP_UNTIL] = 0
            case gauges.WINDOW_OVER:
                with np.errstate(all="ignore"):
                    verdict = self.standstill.judge(step, recorder.watch, recorder.seen.x)
        return verdict

    def _begin_stay(self, step: int) -> Status | None:
        hold = self.scenario.hold_after(step)
        self._state[gauges.STAY_UNTIL] = step + hold
        self._sample_each_step(step)
        if not hold:
            return "converged"
        self._entry = self._now()
        return None

    def _end_stay(self, step: int) -> Status | None:
        entered = int(self._state[gauges.ENTERED_AT])
        if not is_leaving(self.scenario, self.trace_of(self._recorder.rows), entered):
            return "converged"
        self._state[gauges.STAY_UNTIL] = 2 * step - entered
        return None

    def _status_at_the_end(self, moment: Moment, trace: Structured) -> Status:
        if not self.scenario.tracks:
            return "max_steps"
        return "tracking" if growth_of(self.scenario, trace) is None else "growing"

    def conclude(self, verdict: Status | None, interrupted: bool) -> Result:
        time_of = self.scenario.clocks.time_of
        last_step = self._recorder.step
        if verdict == "converged" and self._entry is not None:
            moment, target = self._entry
        else:
            moment, target = self._now()
        self._recorder.watch.latest[:] = moment.watch.latest
        result = self._result(moment, target, verdict, interrupted)
        status = result.status
        if status == "converged":
            stayed = time_of(last_step - moment.step)
            result = replace(result, settling_time=time_of(moment.step), stayed=stayed)
        result = replace(
            result,
            evidence=self.standstill.account(status) or result.evidence,
            levelled=status == "max_steps" and self.adviser.has_levelled(result.trace),
            stalled=status == "biased" and self.standstill.has_only_stalled,
        )
        if self._live:
            result = replace(result, live=True, stored={})
        return self._advised(result)
