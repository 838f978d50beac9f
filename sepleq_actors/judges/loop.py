"""The judge of a loop in a world. Such a run takes all its time, unless it blows up."""

import math
from dataclasses import replace

import numpy as np

from sepleq_actors.base.arrays import Structured
from sepleq_actors.judges.advice import Adviser
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.judges.judge import ScenarioJudge
from sepleq_actors.judges.short_times import acts_as_none
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.recorder import Moment, Recorder
from sepleq_actors.monitor.result import Result
from sepleq_actors.monitor.trend import doubling_time
from sepleq_actors.world.run import WorldRun


class LoopJudge(ScenarioJudge):
    """Standing still says nothing here, since the world may move on."""

    def __init__(
        self, recorder: Recorder, aiming: Aiming, adviser: type[Adviser], world: WorldRun
    ) -> None:
        super().__init__(recorder, aiming, adviser)
        self._world = world
        self._state[[gauges.WINDOW_END, gauges.STAY_UNTIL]] = math.inf
        if self.scenario.goal.kind != "none":
            self._state[gauges.TOLERANCE] = self.scenario.settings.run.tolerance

    def hold_verdicts(self) -> None:
        pass

    def _verdict(self, finding: int) -> Status | None:
        if finding == gauges.ENTERED and not self.scenario.goal.metric:
            self._sample_each_step(self._recorder.step)
        elif finding == gauges.LEFT:
            self._state[gauges.EVERY_STEP_UNTIL] = 0
        return None

    def _status_at_the_end(self, moment: Moment, trace: Structured) -> Status:
        if doubling_time(trace) is not None:
            return "growing"
        entered = int(moment.watch.state[gauges.ENTERED_AT])
        has_stayed = entered >= 0 and moment.step - entered >= self.scenario.hold_after(entered)
        return "converged" if has_stayed else "finished"

    def _on_short_latency(self, result: Result) -> list[str]:
        h = self.scenario.h
        delays = result.stored["traffic"].links["mean_delay"]
        if 0 < self._world.longest_latency < h and not np.any(delays > 0):
            return [acts_as_none("The latency that the world gives", h)]
        return []

    def conclude(self, verdict: Status | None, interrupted: bool) -> Result:
        time_of = self.scenario.clocks.time_of
        moment = self._recorder.moment()
        result = self._result(moment, self.aiming.target, verdict, interrupted)
        result.stored["drew"] |= self._world.has_drawn
        result = replace(result, warnings=(*result.warnings, *self._on_short_latency(result)))
        if result.status == "converged":
            entered = int(moment.watch.state[gauges.ENTERED_AT])
            stayed = time_of(moment.step - entered)
            result = replace(result, settling_time=time_of(entered), stayed=stayed)
        if result.status in ("diverged", "growing"):
            words = "The closed loop is unstable at these parameters, on this network."
            return replace(result, advice=words)
        return result
