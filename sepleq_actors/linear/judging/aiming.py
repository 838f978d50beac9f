"""Points the gauges at the solution of the linear system, as its data changes."""

from dataclasses import replace

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.linear.regression.fit import Fit
from sepleq_actors.linear.system.form import Target
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.recorder import Recorder
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.goal import EARLY_STEPS
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun

_ROUNDED_RESIDUAL = 1e-11


class SystemAiming(Aiming):
    """The data may change by events, by a signal, or by a world."""

    def __init__(self, scenario: Scenario, recorder: Recorder, world: WorldRun | None) -> None:
        super().__init__(scenario, recorder, world)
        self._early_scales = np.zeros(2)

    def aim_at(self, target: Target) -> None:
        super().aim_at(target)
        self._followed: tuple[Floats, Floats] | None = None
        scenario = self.scenario
        A, b = (np.array(each, order="C") for each in (target.A, target.b))
        aim = self._recorder.watch.aim._replace(A=A, b=b)
        if scenario.signal is not None:
            size = len(aim.solution)
            inverse = scenario.form.read(np.linalg.pinv(target.A, 1e-13).astype(float).T, size).T
            aim = aim._replace(inverse=np.array(inverse, order="C"))
            # x* may pass through zero, so errors are relative to the largest that it gets early on.
            early = scenario.signal.early(scenario.settings.seed)
            sums = early[:, target.present].sum(axis=1)
            self._state[gauges.B_SCALE] = np.linalg.norm(sums, axis=1).max() or 1.0
            self._state[gauges.X_SCALE] = np.linalg.norm(sums @ inverse.T, axis=1).max() or 1.0
        self._recorder.aim_at(aim)

    @property
    def scale(self) -> float:
        return self.scenario.situation.reference.scale

    def solves(self, states: Floats) -> bool:
        """Whether each agent's x leaves no more of a residual than rounding would."""
        target = self.scenario.last_target
        terms = np.abs(states) @ np.abs(target.A.T) + np.abs(target.b)
        terms += 1e-6 * terms.max() * (np.abs(target.b) == 0)
        if self.scenario.form.basis is not None:
            # Centring cancels a target's offset out of each row of b, and leaves its rounding.
            terms += 1e-3 * terms.max()
        return bool(np.all(np.abs(states @ target.A.T - target.b) <= _ROUNDED_RESIDUAL * terms))

    def completed(self, result: Result, target: Target) -> Result:
        problem = self.scenario.problem
        if not self.scenario.tracks:
            error = target.reference.unknown_error(result.states[target.present])
            result = replace(result, unknown_error=error)
        if problem.rows is None:
            return result
        fit = Fit.of(target.factor, problem.unknowns, problem.rows.constant_mix)
        return replace(result, fit=fit)

    def follow(self, step: int, b: Floats | None) -> None:
        if b is not None:
            gauges.follow_signal(self._recorder.watch.aim, b)
        elif self._world is not None and self._world.gives_data:
            self._follow_world(self._world, step)

    def _follow_world(self, world: WorldRun, step: int) -> None:
        """Aim at the solution of its data, on the scales that it had early on."""
        state = self._state
        if self._followed and self._followed[0] is world.A and self._followed[1] is world.b:
            return
        target = self.scenario.form.target(world.A, world.b, None, self.target.present)
        if step <= EARLY_STEPS:
            sizes = np.linalg.norm(target.reference.x), np.linalg.norm(target.b)
            self._early_scales = np.maximum(self._early_scales, sizes)
        ceiling = state[gauges.CEILING] * state[gauges.X_SCALE]
        self.aim_at(target)
        self._followed = world.A, world.b
        scales = np.where(self._early_scales > 0, self._early_scales, 1.0)
        state[[gauges.X_SCALE, gauges.B_SCALE]] = scales
        if ceiling:
            state[gauges.CEILING] = max(ceiling / scales[0], state[gauges.GROWTH_LIMIT])
