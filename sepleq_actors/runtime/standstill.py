"""Why a run has stopped improving: rounding, a wrong resting point, or only a wait.

It is judged once in a window, which is long against the network's normal delays.
"""

import math

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.network import books
from sepleq_actors.runtime import gauges
from sepleq_actors.scenario.advice import expected_steps
from sepleq_actors.scenario.scenario import Scenario

# A law's own rounding adds to that of the data, by up to this factor.
_ABOVE_THE_FLOOR = 1e4
_ROUNDED_RESIDUAL = 1e-11


def drift_explains(drift: float, residual: float) -> bool:
    return drift > max(residual / 2, 1e-11)


class Standstill:
    def __init__(self, scenario: Scenario, watch: gauges.Watch, links: Floats | None) -> None:
        law = scenario.law
        self._scenario, self._dials, self._sample = scenario, watch.dials, watch.latest
        self._patience = scenario.network.patience
        if law.in_rounds:
            self._patience = max(self._patience, expected_steps(scenario) or 0)
        # A law that reads its clock, or whose state can't be seen, may mean to act later.
        self._reads_clock = law.compilable and not law.is_built_in and law.mentions("tick")
        self._links = links
        self.begin_again()

    def begin_again(self) -> None:
        self._anchor: Floats | None = None
        self._began, self._least_error, self._stuck = 0, math.inf, 0
        self._moved_at, self._sent = 0, 0.0
        self._dials[gauges.WINDOW_END] = 0

    def judge(self, step: int, states: Floats) -> int:
        scenario, dials, target = self._scenario, self._dials, self._scenario.last_target
        states, reference = states[target.present], target.reference
        error = reference.worst_error(scenario.form.read(states, scenario.problem.size))
        rounded = error <= _ABOVE_THE_FLOOR * reference.floor and self._solves(states)
        final = bool(dials[gauges.ALL_FINAL])
        if final and rounded and dials[gauges.LAST_EVENT] < 0:
            return gauges.LIMITED
        if step < dials[gauges.WINDOW_END]:
            return gauges.RUNNING
        self._stuck = 0 if error < 0.999 * self._least_error else self._stuck + 1
        verdict = gauges.RUNNING
        if self._stuck >= 2 and (rounded or (final and reference.untrusted)):
            verdict = gauges.LIMITED
        elif rounded or not self._settled_wrong(states, error):
            self._moved_at = step
        elif not self._may_act_yet(step, states):
            verdict = gauges.BIASED
        if verdict != gauges.RUNNING and self._is_waiting(step):
            verdict = gauges.RUNNING
        self._anchor, self._began, self._least_error = states, step, min(error, self._least_error)
        self._sent = self._sample[gauges.COUNTS + books.SENT]
        dials[gauges.WINDOW_END] = step + max(self._patience, step / 10)
        dials[gauges.LEAST_PULSE], dials[gauges.MOST_PULSE] = math.inf, 0.0
        return verdict

    def _solves(self, states: Floats) -> bool:
        """Whether each agent's x leaves no more of a residual than rounding would."""
        target = self._scenario.last_target
        terms = np.abs(states) @ np.abs(target.A.T) + np.abs(target.b)
        terms += 1e-6 * terms.max() * (np.abs(target.b) == 0)
        if self._scenario.form.basis is not None:
            # Centring cancels a target's offset out of each row of b, and leaves its rounding.
            terms += 1e-3 * terms.max()
        return bool(np.all(np.abs(states @ target.A.T - target.b) <= _ROUNDED_RESIDUAL * terms))

    def _may_act_yet(self, step: int, states: Floats) -> bool:
        """A law that shows signs of waiting gets many times as long as it has run, to go on."""
        scenario, dials = self._scenario, self._dials
        waits = self._reads_clock or dials[gauges.MOST_PULSE] > dials[gauges.LEAST_PULSE] * (
            1 + 1e-5
        )
        if not scenario.law.compilable:
            quiet = self._sample[gauges.COUNTS + books.SENT] == self._sent
            waits = quiet or np.array_equal(states, scenario.start[scenario.last_target.present])
        grace = max(20 * self._patience, 4 * self._moved_at)
        grace = min(grace, scenario.settings.run.max_steps / 2)
        return bool(waits and step - self._moved_at < grace)

    def _settled_wrong(self, states: Floats, worst_error: float) -> bool:
        """A slow run also barely moves, so standing still is not enough: there must be a cause."""
        sample = self._sample
        if self._anchor is None or self._scenario.law.in_rounds:
            return False
        if worst_error <= max(1e-10, self._scenario.last_target.reference.floor):
            return False
        error, residual = sample[gauges.RELATIVE_ERROR], sample[gauges.RESIDUAL]
        scale = self._scenario.situation.reference.scale
        moved = np.linalg.norm(states - self._anchor, axis=1).max() / scale
        rounding = 1e-13 * np.abs(states).max() / scale
        if drift_explains(sample[gauges.DRIFT], residual) and moved <= 1e-5 * error + rounding:
            return True
        plainly_unsolved = residual > 1e-5 or sample[gauges.DISAGREEMENT] > error / 100
        return bool(plainly_unsolved and moved <= rounding)

    def _is_waiting(self, step: int) -> bool:
        """Whether a link that is not dead for good has failed to bring what was sent on it."""
        if self._links is None:
            return False
        book, middle = self._links[~self._scenario.network.dead].T, (self._began + step) / 2
        stale = book[books.NEWEST] < middle
        if any(role.law.chooses for role in self._scenario.roles):
            in_flight = book[books.SENT] > book[books.DELIVERED] + book[books.DROPPED]
            # One message lost near the window's end is no sign of a link that is down.
            persists = (book[books.LAST_SENT] >= middle) & (book[books.NEWEST] < self._began)
            stale &= in_flight | persists
        return bool(stale.any())
