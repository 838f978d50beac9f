"""The judge of a loop in a world. Such a run takes all its time, unless the world ends it."""

import math
from dataclasses import replace

import numpy as np

from sepleq_actors.base.arrays import Structured
from sepleq_actors.judges.advice import Adviser
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.judges.conclusion import entered_at, growth_of, is_leaving
from sepleq_actors.judges.judge import ScenarioJudge
from sepleq_actors.judges.short_times import acts_as_none
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.recorder import Moment, Recorder
from sepleq_actors.monitor.result import Result
from sepleq_actors.world.run import WorldRun

_ONE_RUN = (
    "That is what this one run did. To measure whether the loop is stable, use `sepleq stability` "
    "(`stability` in Python)."
)


class LoopJudge(ScenarioJudge):
    """Standing still says nothing here, since the world may move on."""

    def __init__(
        self, recorder: Recorder, aiming: Aiming, adviser: type[Adviser], world: WorldRun
    ) -> None:
        super().__init__(recorder, aiming, adviser)
        self._world = world
        if self.scenario.measures_every_step:
            world.after_step = recorder.metrics.measure_world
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
        if not self._world.has_ended:
            return None
        return "finished" if self._world.failure is None else "failed"

    def _status_at_the_end(self, moment: Moment, trace: Structured) -> Status:
        scenario = self.scenario
        if growth_of(scenario, trace) is not None:
            return "growing"
        entered = entered_at(scenario, moment)
        has_stayed = entered >= 0 and moment.step - entered >= scenario.hold_after(entered)
        return (
            "converged" if has_stayed and not is_leaving(scenario, trace, entered) else "finished"
        )

    def _on_short_latency(self, result: Result) -> list[str]:
        h = self.scenario.h
        delays = result.stored["traffic"].links["mean_delay"]
        if 0 < self._world.longest_latency < h and not np.any(delays > 0):
            return [acts_as_none("The latency that the world gives", h)]
        return []

    def conclude(self, verdict: Status | None, interrupted: bool) -> Result:
        scenario = self.scenario
        world = self._world
        moment = self._recorder.last_moment()
        if world.failure is not None:
            verdict = "failed"
        elif verdict == "finished":
            verdict = self._status_at_the_end(moment, self.trace_of(moment.trace_rows()))
        result = self._result(moment, self.aiming.target, verdict, interrupted)
        result.stored["drew"] |= world.has_drawn
        result = replace(result, warnings=(*result.warnings, *self._on_short_latency(result)))
        entered = entered_at(scenario, moment)
        match result.status:
            case "converged":
                time_of = scenario.clocks.time_of
                stayed = time_of(moment.step - entered)
                return replace(result, settling_time=time_of(entered), stayed=stayed)
            case "finished" if world.has_ended and entered >= 0:
                return replace(result, evidence="")  # It was at its goal when the world ended it.
            case "finished":
                return replace(result, missed=scenario.has_tolerance)
            case "failed":
                return replace(result, reason=world.failure or "")
            case "diverged" | "growing":
                return replace(result, advice=_ONE_RUN)
        return result
