"""Why a run has stopped improving.

It is judged once in a window, which is long against the network's normal delays. A law may wait on
chance or on a timer, so standing still proves nothing. A run is biased only on one of three kinds
of evidence, which its result then quotes:

- the drift of a conserved sum that the law declares explains the residual
- nothing is left that could change x
- the agents have moved and come to agree, away from a goal that they share, and stay there

Only the first two prove a wrong answer. On the third alone, the run is said to have stalled.
"""

import math
import random

import numpy as np

from sepleq_actors.agent.activity import ROUNDING
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.fingerprint import Opaque, fingerprint
from sepleq_actors.judges.advice import Adviser
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.judges.forecast import drift_explains
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.recorder import Recorder
from sepleq_actors.network import counters
from sepleq_actors.network.steps import step_at
from sepleq_actors.scenario.scenario import Scenario

# A law's own rounding adds to that of the data, by up to this factor.
_ABOVE_THE_FLOOR = 1e4
# Agents agree if they are this much nearer to each other than to the goal.
_AGREEMENT = 1e-6
# The seconds for which a busy law may stand still, unless run.patience says otherwise.
_USUAL_WAIT = 60


def _outside_state(scenario: Scenario) -> str | None:
    """What a user's law may keep outside its agents: its globals, and the global generators.

    None if some of that can't be seen.
    """
    try:
        laws = [role.law.fingerprint() for role in scenario.roles if not role.law.is_built_in]
    except Opaque:
        return None
    if not laws:
        return ""
    return fingerprint(laws, hash(random.getstate()), np.random.get_state())  # noqa: NPY002


class Standstill:
    """Judges the samples that the gauges leave undecided, and remembers what it saw."""

    def __init__(self, aiming: Aiming, adviser: Adviser, recorder: Recorder, live: bool) -> None:
        self._aiming = aiming
        self._scenario = scenario = aiming.scenario
        self._state = recorder.state
        self._sample = recorder.watch.latest
        self._links = None if live else recorder.seen.link_counts
        self._patience = scenario.network.patience
        if scenario.law.in_rounds:
            self._patience = max(self._patience, adviser.expected_steps() or 0)
        self.evidence = ""
        """Why it last found the run biased."""
        self.has_only_stalled = False
        told = scenario.settings.run.patience
        self._longest_wait = None if told is None else step_at(told, scenario.h)
        self.begin_again()

    def begin_again(self) -> None:
        self._anchor: Floats | None = None
        self._began = 0
        self._least_error = self._last_error = math.inf
        self._windows_without_gain = 0
        self._was_final = False
        self._outside: str | None = None
        self.still_since: int | None = None
        """The step from which x has stood still, as of the last window."""
        self._state[gauges.WINDOW_END] = 0

    def judge(self, step: int, watch: gauges.Watch, all_states: Floats) -> Status | None:
        state = self._state
        reference = self._scenario.last_goal
        states = all_states[watch.aim.present]
        error = max(self._sample[gauges.RELATIVE_ERROR], gauges.worst_unknown(watch, all_states))
        rounded = error <= _ABOVE_THE_FLOOR * reference.floor and self._aiming.solves(states)
        final = bool(state[gauges.ALL_FINAL])
        if final and rounded and state[gauges.LAST_EVENT] < 0:
            return "limited"
        if step < state[gauges.WINDOW_END]:
            return None

        has_gained = error < 0.999 * self._least_error
        self._windows_without_gain = 0 if has_gained else self._windows_without_gain + 1
        moved = self._movement(step, states)
        # A goal of the user's own may come nearer while x stands still.
        goal_has_moved = (
            self._scenario.goal.is_function and abs(error - self._last_error) > 1e-6 * error
        )
        self._last_error = error
        if moved > self._rounding(states) or goal_has_moved:
            self.still_since = None
        elif self.still_since is None:
            self.still_since = self._began
        if self._anchor is None:
            self._outside = _outside_state(self._scenario)
        verdict: Status | None = None
        if self._windows_without_gain >= 2 and (rounded or (final and reference.untrusted)):
            verdict = "limited"
        elif not rounded and error > max(1e-10, reference.floor):
            self.evidence = self._evidence(step, watch, states, moved)
            verdict = "biased" if self.evidence else None
        if verdict and self._is_waiting(step):
            verdict = None

        self._anchor = states
        self._began = step
        self._was_final = final
        self._least_error = min(error, self._least_error)
        state[gauges.WINDOW_END] = step + max(self._patience, step / 10)
        state[gauges.WIDEST_SWING] = 0.0
        state[gauges.WAS_BUSY] = 0.0
        return verdict

    def account(self, status: str) -> str:
        """What a result with that status can quote."""
        if status == "biased":
            return self.evidence
        if status != "max_steps" or self.still_since is None:
            return ""
        return (
            f"x did not move from step {self.still_since:,} to step {self._began:,}, but a law may "
            "wait on a clock, on chance or on a message"
        )

    def _movement(self, step: int, states: Floats) -> float:
        """The farthest that any agent went in this window, as errors are scaled."""
        samples = self._state[gauges.WATCHED_SAMPLES] - gauges.WARM_UP - 1
        is_watched = samples * self._scenario.settings.run.sample_every >= (step - self._began) / 2
        if self._anchor is None or not (is_watched or self._scenario.law.is_built_in):
            return math.inf
        net = np.linalg.norm(states - self._anchor, axis=1).max()
        # A swing is a sum over all agents and unknowns, with weights under 2.
        swing = self._state[gauges.WIDEST_SWING] / (2 * states.size)
        return float(max(net, swing) / self._aiming.scale)

    def _rounding(self, states: Floats) -> float:
        return float(ROUNDING * np.abs(states).max() / self._aiming.scale)

    def _evidence(self, step: int, watch: gauges.Watch, states: Floats, moved: float) -> str:
        """That the run will stay wrong, in words; empty if there is none."""
        self.has_only_stalled = False
        law = self._scenario.law
        error = self._sample[gauges.RELATIVE_ERROR]
        residual = self._sample[gauges.RESIDUAL]
        drift = self._sample[gauges.DRIFT]
        disagreement = self._sample[gauges.DISAGREEMENT]
        is_slow = moved <= 1e-5 * error + self._rounding(states)
        if is_slow and not law.in_rounds and drift_explains(drift, residual):
            return (
                f"a sum that the law should keep at zero has drifted to {drift:.2g}, which "
                f"explains the residual of {residual:.2g}"
            )
        # A slow run on an ill-conditioned system also moves by no more than rounding.
        may_be_slow = residual <= 1e-5 and disagreement <= error / 100
        if self.still_since is None or may_be_slow:
            return ""
        if step - self.still_since < (self._longest_wait or 0):
            return ""
        still = f"x has not moved for {step - self.still_since:,} steps"
        if self._was_final and self._state[gauges.ALL_FINAL] and not law.is_built_in:
            return f"{still}, and every agent calls it final"
        if law.in_rounds:
            return ""
        if self._is_idle():
            if law.is_built_in:
                return f"{still}, and this law waits on neither a clock nor chance"
            return (
                f"{still}; the law's state is unchanged, and it reads no clock and draws no "
                "random number"
            )
        shares_goal = self._scenario.goal.is_shared and not len(watch.aim.offsets)
        agree = shares_goal and disagreement <= _AGREEMENT * error
        if agree and self._has_moved(watch) and self._has_stayed(step, self.still_since):
            self.has_only_stalled = True
            return f"the agents came to agree on one point, and {still}"
        return ""

    def _is_idle(self) -> bool:
        """Whether nothing happened in this window that could lead to a later change."""
        if self._links is None and not self._scenario.law.is_built_in:
            return False  # Live agents send no activity.
        if self._state[gauges.WAS_BUSY]:
            return False
        before = self._outside
        self._outside = _outside_state(self._scenario)
        return before is not None and self._outside == before

    def _has_moved(self, watch: gauges.Watch) -> bool:
        """Whether the run has done anything since its first sample."""
        measures = [gauges.RELATIVE_ERROR, gauges.DISAGREEMENT]
        return not np.array_equal(watch.trace.rows[0, measures], self._sample[measures])

    def _has_stayed(self, step: int, since: int) -> bool:
        """A law that is still busy gets many times as long as it has run, to go on."""
        if self._longest_wait is not None:
            return True
        usual = np.clip(_USUAL_WAIT / self._scenario.h, 20 * self._patience, 50 * self._patience)
        long = min(float(usual), 0.75 * self._scenario.max_steps)
        return step - since >= max(long, 4 * since)

    def _is_waiting(self, step: int) -> bool:
        """Whether a link that is not dead for good has failed to bring what was sent on it."""
        if self._links is None:
            return False
        counts = self._links[~self._scenario.network.dead].T
        middle = (self._began + step) / 2
        stale = counts[counters.NEWEST] < middle
        if any(role.law.chooses for role in self._scenario.roles):
            in_flight = (
                counts[counters.SENT] > counts[counters.DELIVERED] + counts[counters.DROPPED]
            )
            # One message lost near the window's end is no sign of a link that is down.
            persists = (counts[counters.LAST_SENT] >= middle) & (
                counts[counters.NEWEST] < self._began
            )
            stale &= in_flight | persists
        return bool(stale.any())
