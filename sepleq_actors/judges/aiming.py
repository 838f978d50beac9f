"""Points the gauges at a goal that the user gave: a solution, an error or a metric."""

import math
from collections.abc import Mapping

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.linear.system.form import Target
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.recorder import Recorder
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun


class Aiming:
    """Keeps one recorder's aim on the goal of the moment."""

    def __init__(self, scenario: Scenario, recorder: Recorder, world: WorldRun | None) -> None:
        self.scenario = scenario
        self._world = world
        recorder.state[gauges.GIVEN_TOLERANCE] = scenario.settings.run.tolerance
        self._recorder = recorder
        self._state = recorder.state
        n, m = recorder.seen.x.shape
        has_rows = scenario.goal.has_solution and not scenario.goal.is_shared
        self._offsets = np.zeros((n if has_rows else 0, m))
        self.aim_at(scenario.target)

    def aim_at(self, target: Target) -> None:
        """Judge from now on by the goal for that data, and those agents."""
        self.target = target
        known = self.scenario.goal.reference(target)
        none = np.empty((0, self._offsets.shape[1]))
        basis = self.scenario.form.basis
        arrays = (
            none, np.empty(0), known.x, known.null_space, known.scaled_null_space, known.units,
            known.own_scale, none if basis is None else basis, target.present, none,
        )  # fmt: skip
        copies = (np.array(each, order="C") for each in arrays)
        self._recorder.aim_at(gauges.Aim._make([*copies, self._offsets]))
        b_scale = np.linalg.norm(target.b) if target.reference.b.any() else 0.0
        self._state[gauges.TRUSTED] = not known.untrusted
        self._state[gauges.X_SCALE] = known.scale
        self._state[gauges.B_SCALE] = b_scale or 1.0
        self._state[gauges.CEILING] = 0
        if not self.scenario.goal.is_function:
            self._ask_goal(0)

    def present_x(self) -> Floats:
        """Of the agents that count, in the user's units."""
        states = self._recorder.seen.x[self.target.present]
        return self.scenario.form.read(states, self.scenario.problem.size)

    def _ask_goal(self, step: int) -> None:
        scenario = self.scenario
        aim = self._recorder.watch.aim
        time = scenario.clocks.time_of(step)
        if (rows := scenario.goal.solution(time, aim.present)) is not None:
            if len(aim.offsets):
                aim.solution[:] = rows[aim.present].mean(axis=0)
                aim.offsets[:] = scenario.form.as_states(rows - aim.solution, aim.offsets.shape[1])
            else:
                aim.solution[:] = rows[0]
        if (error := scenario.goal.error(self.present_x(), time)) is not None:
            gauges.give_error(self._state, error)

    def follow(self, step: int, b: Floats | None) -> None:
        """At a sample. Under a signal, `b` is every agent's."""
        if self.scenario.goal.kind in ("function", "error"):
            self._ask_goal(step)

    def take_metrics(self, step: int, metrics: Mapping[str, Floats], has_blown_up: bool) -> None:
        goal = self.scenario.goal
        name = goal.metric
        if has_blown_up:
            self._state[gauges.GIVEN_ERROR] = math.inf
        elif name in metrics:
            error = np.abs(metrics[name]).max(initial=0.0)
            if not np.isfinite(error) and not step:
                raise InputError(f"goal.metric: {name} is {error} at the start; make it finite")
            gauges.give_error(self._state, math.inf if math.isnan(error) else float(error))
        elif name:
            mend = suggestion(name, metrics) if metrics else "have measure() give it"
            raise InputError(f"goal.metric: there is no metric {name!r} at step {step:,}; {mend}")
        elif goal.kind == "none":
            self._state[gauges.GIVEN_ERROR] = 0.0

    @property
    def scale(self) -> float:
        """What a movement of x is relative to."""
        return self.scenario.last_goal.scale

    def solves(self, states: Floats) -> bool:
        """Whether nothing but the error speaks against these agents' x."""
        return True

    def completed(self, result: Result, target: Target) -> Result:
        """With what only this kind of goal can tell."""
        return result
