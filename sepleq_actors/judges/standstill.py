"""Why a run has stopped improving, and the change of settings that gets it to its goal.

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
from sepleq_actors.base.arrays import Floats, Structured
from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.base.fingerprint import Opaque, fingerprint
from sepleq_actors.base.units import duration_text
from sepleq_actors.judges import advice
from sepleq_actors.judges.advice import better_law, expected_steps, in_words, rounded_up
from sepleq_actors.linear.solving import UNTRUSTED
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import SUCCESSES, Remedy, Status
from sepleq_actors.monitor.result import Result
from sepleq_actors.monitor.trend import doubling_time, has_steady_fall, steps_if_slowing, trend_of
from sepleq_actors.network import counters
from sepleq_actors.network.steps import step_at
from sepleq_actors.scenario.scenario import Scenario

# A law's own rounding adds to that of the data, by up to this factor.
_ABOVE_THE_FLOOR = 1e4
_ROUNDED_RESIDUAL = 1e-11
# Agents agree if they are this much nearer to each other than to the goal.
_AGREEMENT = 1e-6
_GROWN = 1e6
# The seconds for which a busy law may stand still, unless run.patience says otherwise.
_USUAL_WAIT = 60
_MOST_STEPS_FORETOLD = 1e12


def drift_explains(drift: float, residual: float) -> bool:
    """Never where the goal has no residual."""
    return drift > residual / 2 and drift > 1e-11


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

    def __init__(self, scenario: Scenario, watch: gauges.Watch, links: Floats | None) -> None:
        self._scenario = scenario
        self._state = watch.state
        self._sample = watch.latest
        self._links = links
        self._patience = scenario.network.patience
        if scenario.law.in_rounds:
            self._patience = max(self._patience, expected_steps(scenario) or 0)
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
        rounded = error <= _ABOVE_THE_FLOOR * reference.floor and self._solves(states)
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
        return float(max(net, swing) / self._scale)

    @property
    def _scale(self) -> float:
        scenario = self._scenario
        return (
            scenario.situation.reference if scenario.goal.is_linear else scenario.last_goal
        ).scale

    def _rounding(self, states: Floats) -> float:
        return float(ROUNDING * np.abs(states).max() / self._scale)

    def _solves(self, states: Floats) -> bool:
        """Whether each agent's x leaves no more of a residual than rounding would."""
        if not self._scenario.goal.is_linear:
            return True
        target = self._scenario.last_target
        terms = np.abs(states) @ np.abs(target.A.T) + np.abs(target.b)
        terms += 1e-6 * terms.max() * (np.abs(target.b) == 0)
        if self._scenario.form.basis is not None:
            # Centring cancels a target's offset out of each row of b, and leaves its rounding.
            terms += 1e-3 * terms.max()
        return bool(np.all(np.abs(states @ target.A.T - target.b) <= _ROUNDED_RESIDUAL * terms))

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


def not_a_number(scenario: Scenario, states: Floats, trace: Structured) -> str:
    """In words, if a user's code ended the run with a value that did not come from growth."""
    errors = trace["relative_error"]
    has_grown = len(errors) > 1 and errors[-2] > _GROWN * max(errors[0], 1.0)
    has_grown |= np.nanmax(np.abs(states), initial=0.0) > _GROWN**2
    if np.isfinite(errors[-1]) or has_grown:
        return ""
    step = f"step {trace['step'][-1]:,}"
    before = ""
    if len(errors) > 1 and scenario.goal.kind != "none":
        before = f", where its error at step {trace['step'][-2]:,} was {errors[-2]:.3g}"
    broken = np.flatnonzero(np.isnan(states).any(axis=1))
    if broken.size and not all(role.law.is_built_in for role in scenario.roles):
        agents = listing((scenario.names[agent] for agent in broken), 3)
        return f"the x of agent {agents} is NaN at {step}{before}"
    if scenario.goal.kind in ("error", "metric") and scenario.world is None:
        name = scenario.goal.metric or "goal.error"
        return f"{name} is infinite at {step}, at an x that is finite{before}"
    return ""


Advice = tuple[str, Remedy]

_NEAR_THE_GOAL = 1e-4


def advice_for(result: Result, scenario: Scenario, tuned: bool = False) -> Advice:
    """`tuned` says that a search for parameters has been made already."""
    if result.status in (*SUCCESSES, "interrupted"):
        return "", {}
    if result.status == "diverged" and result.evidence:
        return "Look for a division by 0, or a root or logarithm of a negative number.", {}
    if result.stalled:
        wait = duration_text(rounded_up(3 * result.final.time))
        return _with(
            f"{_on_own_law(result, scenario)} A law may wait on a clock or on chance.",
            "If yours waits longer",
            {"run.patience": wait},
        )
    if result.status in ("diverged", "growing") and scenario.world is not None:
        return "The closed loop is unstable at these parameters, on this network.", {}
    if result.status in ("growing", "max_steps") and doubling_time(result.trace):
        cause, remedy = _on_divergence(scenario, tuned)
        return f"More steps won't help. {cause}", remedy
    if result.status == "diverged":
        return _on_divergence(scenario, tuned)
    if result.status == "limited":
        return _on_rounding(result, scenario)
    if not result.tolerance:
        return "", {}
    if result.live:
        return "Each agent's health() says what it sees.", {}
    return _on_network(result, scenario) or _on_slowness(result, scenario)


def has_levelled(trace: Structured, scenario: Scenario) -> bool:
    """Whether the error is level, with no known reason why it should fall again."""
    steps = int(trace["step"][-1])
    if (
        scenario.law.in_rounds
        or max(scenario.script.last_step, scenario.goal.last_change) > steps / 2
    ):
        return False
    # A trace can't show a slow mode that has yet to take over, but a law's theory can.
    is_exact = not (scenario.situation.distorted or scenario.network.dead.any())
    if is_exact and (advice.expected_steps(scenario) or 0) > steps:
        return False
    return trend_of(trace) == "levelled"


def _with(cause: str, lead: str, remedy: Remedy) -> Advice:
    return (f"{cause} {lead}, {in_words(remedy)}." if remedy else cause), remedy


def _on_divergence(scenario: Scenario, tuned: bool) -> Advice:
    law = scenario.law
    lead = "To get the solution"
    if law.theory.fragile and (faults := scenario.network.imperfections()):
        return _with(f"{law.name} can't bear {' and '.join(faults)}.", lead, better_law(scenario))
    cause = "Its gains or parameters are too high for this step and network."
    if remedy := advice.without_given_values(scenario):
        try:
            if scenario.replace(remedy).values != scenario.values:
                return _with(cause, "To have them chosen", remedy)
        except InputError:
            pass  # The law has no default for one of them.
    if set(law.parameters) - set(law.theory.untuned):
        cause += " `sepleq tune` searches for others." if not tuned else ""
    else:
        cause = "It has no parameter to tune."
    return _with(cause, "For a law that needs none", better_law(scenario, sturdy=True))


def _on_rounding(result: Result, scenario: Scenario) -> Advice:
    reference = scenario.last_goal
    error = result.worst_error
    cause = UNTRUSTED if reference.untrusted else "More steps won't help."
    remedy = better_law(scenario, sturdy=True)
    if (
        scenario.goal.is_linear
        and scenario.problem.rows is not None
        and not scenario.problem.standardise
    ):
        centred = scenario.replace({"problem.standardise": True}).last_target.reference
        if centred.floor < reference.floor / 10 and not centred.untrusted:
            remedy["problem.standardise"] = True
            if centred.floor > result.tolerance:
                remedy["run.tolerance"] = rounded_up(centred.floor)
            return _with(cause, "For more digits", remedy)
    if reference.untrusted:
        return cause, {}
    if remedy and reference.floor < result.tolerance:
        return _with(cause, "For more digits", remedy)
    return _with(cause, "To accept these digits", {"run.tolerance": rounded_up(3 * error)})


def _on_network(result: Result, scenario: Scenario) -> Advice | None:
    law = scenario.law
    last = result.final
    biased = result.status == "biased"
    if scenario.script.last_step >= result.steps:
        steps = scenario.script.last_step + max(
            result.steps, 2 * (advice.expected_steps(scenario) or 0)
        )
        cause = "Its last event is still to come."
        return _with(cause, "To finish", {"run.max_steps": int(rounded_up(steps + 1_000))})
    if dead := advice.on_dead_links(scenario):
        return dead
    if (
        biased
        and not (law.is_built_in and scenario.goal.is_linear)
        and not scenario.situation.distorted
    ):
        return _on_own_law(result, scenario), {}
    drifted = drift_explains(last.drift, last.residual) and not law.running_totals
    if drifted and (remedy := better_law(scenario)):
        cause = (
            "More steps won't help."
            if biased
            else "It is heading for a wrong answer: a sum that the law should keep at zero has "
            f"drifted to {last.drift:.2g}. More steps won't help."
        )
        if faults := _faults_seen(result, scenario):
            cause = f"It ran with {' and '.join(faults)}. {cause}"
        return _with(cause, "For the right answer", remedy)
    has_floor = biased or result.levelled or steps_to_tolerance(result) > 20 * result.steps
    if scenario.situation.distorted and has_floor:
        floor = {"run.tolerance": rounded_up(3 * result.worst_error)}
        exact: Remedy = {
            f"network.{key}": None for key in ("noise", "quantum") if getattr(scenario.faults, key)
        }
        remedy = floor if result.worst_error < 0.1 else exact
        return _with(
            "It ran with noise or quantisation, which can leave an error floor.",
            "To end the run",
            remedy,
        )
    if biased:
        cause = "More steps won't help."
        return _with(cause, "For the right answer", better_law(scenario, sturdy=True))
    return None


def _faults_seen(result: Result, scenario: Scenario) -> list[str]:
    faults = scenario.network.imperfections()
    if scenario.network.repeats:
        faults.append("repeated messages")
    return [fault for fault in faults if fault != "loss" or result.messages.dropped]


def _on_own_law(result: Result, scenario: Scenario) -> str:
    """What the run met. Which of that is to blame, if any, one run can't tell."""
    faults = _faults_seen(result, scenario)
    if scenario.faulty.any():
        words = f"It ran with the faulty agent {listing(result.faulty)}."
    elif faults:
        words = f"It ran with {' and '.join(faults)}; `sepleq stress` tries one fault at a time."
    else:
        words = "The network had no faults."
    if scenario.goal.is_linear and not drift_explains(result.final.drift, result.final.residual):
        return f"{words} The goal was the solution of (Σ Aᵢ) x = Σ bᵢ; for another, give a `goal`."
    if not scenario.goal.is_linear and result.relative_error < _NEAR_THE_GOAL:
        return f"{words} If the goal itself is no more exact than this, raise run.tolerance."
    return words


def _on_slowness(result: Result, scenario: Scenario) -> Advice:
    if hint := advice.on_long_latency(scenario):
        return hint, {}
    if scenario.last_goal.untrusted:
        return _on_rounding(result, scenario)
    if result.levelled:
        if sturdier := better_law(scenario, sturdy=True):
            return _with("Nothing suggests that more steps would help.", "To finish", sturdier)
        accepted = {"run.tolerance": rounded_up(3 * max(result.steady_error, result.worst_error))}
        return _with(
            "Nothing suggests that more steps would help.",
            "To end the run at this level",
            accepted if accepted["run.tolerance"] < 0.5 else {},
        )
    steps = math.inf
    if trend_of(result.trace) == "falling" or _falls_at_every_look(result):
        steps = max(steps_to_tolerance(result), steps_if_slowing(result.trace, result.tolerance))
    is_slowing = trend_of(result.trace) == "falling" and not has_steady_fall(result.trace)
    if not scenario.law.is_built_in and (is_slowing or _MOST_STEPS_FORETOLD < steps < math.inf):
        return "The error falls ever more slowly, and may never reach the tolerance.", {}
    expected = advice.expected_steps(scenario)
    # A trace can't show a slow mode that has yet to take over, and `check` gives this figure too.
    if expected and expected > result.steps and not expected / 10 < steps < expected * 10:
        steps = expected
    if math.isinf(steps):
        cause = "The error shows no steady fall, so it can't be said whether more steps would help."
        return _with(cause, "To finish", better_law(scenario, sturdy=True))
    cause, remedy = advice.on_slowness(scenario, steps)
    return _with(f"It needs roughly {steps:.0e} steps in all. {cause}", "To finish", remedy)


def _falls_at_every_look(result: Result) -> bool:
    """For a run with too few samples to have a trend."""
    return bool(np.all(np.diff(result.trace["relative_error"][len(result.trace) // 2 :]) < 0))


def steps_to_tolerance(result: Result) -> float:
    """Taken, or extrapolated from the last half of the trace; infinite if that is not falling."""
    if result.status != "max_steps":
        return result.steps if result.status == "converged" else math.inf
    half = result.trace[len(result.trace) // 2 :]
    if len(half) < 4:
        return math.inf
    # The peaks of each quarter, since the error may swing on its way down.
    early, late = (part["relative_error"].max() for part in np.array_split(half, 2))
    if not 0 < late < early * (1 - 1e-6):
        return math.inf
    rate = math.log(early / late) / ((half["step"][-1] - half["step"][0]) / 2)
    spread = result.worst_error / max(result.relative_error, 1e-300)
    rest = math.log(late * max(spread, 1) / result.tolerance) / rate - result.steps / 4
    return float(result.steps + max(rest, 1))
