"""Why a run fell short of a goal that the user gave, and the change of settings that may help."""

import math
from collections.abc import Iterator
from contextlib import suppress

from sepleq_actors.base.arrays import Structured
from sepleq_actors.base.equality import same
from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.base.units import duration_text
from sepleq_actors.judges.forecast import falls_at_every_look, steps_to_tolerance
from sepleq_actors.judges.overload import on_load
from sepleq_actors.judges.remedies import Advice, proposing, rounded_up, without_given_values
from sepleq_actors.judges.warnings import dead_for_good, on_law, on_long_latency, on_timing
from sepleq_actors.monitor.endings import SUCCESSES, Remedy
from sepleq_actors.monitor.result import Result
from sepleq_actors.monitor.trend import doubling_time, has_steady_fall, steps_if_slowing, trend_of
from sepleq_actors.scenario.scenario import Scenario

# More steps than this take minutes even when compiled, so asking for them is no advice.
PRACTICAL_STEPS = 20_000_000
NEAR_THE_GOAL = 1e-4
_MOST_STEPS_FORETOLD = 1e12
NO_USE = "More steps won't help."


class Adviser:
    """Whoever set a law a goal is studying that law, so this never proposes another."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def expected_steps(self) -> float | None:
        """A rough count, on the scenario's own network, from the law's theory."""
        return None

    def better_law(self, sturdy: bool = False) -> Remedy:
        """The default, or with `sturdy` the law that bears most; empty if no change."""
        return {}

    def warnings(self) -> list[str]:
        """Those that need no run."""
        scenario = self.scenario
        found = [*scenario.files.notes, *self._on_faults(), *on_law(scenario)]
        found += [*self._on_problem(), *on_timing(scenario)]
        return found if scenario.law.chooses else [*found, *on_load(scenario)]

    def _on_faults(self) -> Iterator[str]:
        law = self.scenario.law
        if dead := self._on_dead_links():
            yield dead[0]
        elif law.theory.fragile and (faults := self.scenario.network.imperfections()):
            warning = (
                f"{law.name} assumes a perfect network. With {' and '.join(faults)} it can settle "
                "on a wrong answer that looks converged."
            )
            yield proposing(warning, "For the right one", self.better_law())[0]

    def _on_problem(self) -> Iterator[str]:
        yield from ()

    def _on_dead_links(self) -> Advice | None:
        """Why links or agents that are gone for good keep the run from its goal."""
        scenario = self.scenario
        if not (cut_off := scenario.network.cut_off()):
            return None
        cause = f"{dead_for_good(scenario)}, which cuts agent {listing(cut_off)} off from the rest."
        return f"{cause} No law can solve that: add links, or give the event an end.", {}

    def has_levelled(self, trace: Structured) -> bool:
        """Whether the error is level, with no known reason why it should fall again."""
        scenario = self.scenario
        steps = int(trace["step"][-1])
        last_change = max(scenario.script.last_step, scenario.goal.last_change)
        is_at_goal = trace["relative_error"][-1] <= scenario.settings.run.tolerance
        if scenario.law.in_rounds or last_change > steps / 2 or is_at_goal:
            return False
        # A trace can't show a slow mode that has yet to take over, but a law's theory can.
        is_exact = not (scenario.situation.distorted or scenario.network.dead.any())
        if is_exact and (self.expected_steps() or 0) > steps:
            return False
        return trend_of(trace) == "levelled"

    def advice(self, result: Result, tuned: bool = False) -> Advice:
        """`tuned` says that a search for parameters has been made already."""
        if result.status in (*SUCCESSES, "interrupted"):
            return "", {}
        if result.status == "diverged" and result.evidence:
            return "Look for a division by 0, or a root or logarithm of a negative number.", {}
        if result.stalled:
            cause = f"{self._on_own_law(result)} A law may wait on a clock or on chance."
            wait = duration_text(rounded_up(3 * result.final.time))
            return proposing(cause, "If yours waits longer", {"run.patience": wait})
        if result.status == "max_steps" and 0 < result.tolerance >= result.worst_error:
            steps = result.steps + self.scenario.hold_after(result.steps)
            more = {"run.max_steps": int(rounded_up(2 * steps))}
            return proposing("Its steps ran out.", "To see whether the error stays", more)
        if result.status in ("growing", "max_steps") and doubling_time(result.trace):
            cause, remedy = self._on_divergence(tuned)
            return f"{NO_USE} {cause}", remedy
        if result.status == "diverged":
            return self._on_divergence(tuned)
        if result.status == "limited":
            return self._on_rounding(result)
        if not result.tolerance:
            return "", {}
        if result.live:
            return "Each agent's health() says what it sees.", {}
        return self._on_network(result) or self._on_slowness(result)

    def _on_divergence(self, tuned: bool) -> Advice:
        scenario = self.scenario
        law = scenario.law
        if law.theory.fragile and (faults := scenario.network.imperfections()):
            cause = f"{law.name} can't bear {' and '.join(faults)}."
            return proposing(cause, "To get the solution", self.better_law())
        cause = "Its gains or parameters are too high for this step and network."
        if remedy := without_given_values(scenario):
            with suppress(InputError):  # The law has no default for one of them.
                if not same(scenario.replace(remedy).values, scenario.values):
                    return proposing(cause, "To have them chosen", remedy)
        if not set(law.parameters) - set(law.theory.untuned):
            cause = "It has no parameter to tune."
        elif not tuned:
            cause += " `sepleq tune` searches for others."
        return proposing(cause, "For a law that needs none", self.better_law(sturdy=True))

    def _on_rounding(self, result: Result) -> Advice:
        accepted = {"run.tolerance": rounded_up(3 * result.worst_error)}
        return proposing(NO_USE, "To accept these digits", accepted)

    def _is_on_trial(self) -> bool:
        """Whether nothing says that this law should reach this goal."""
        return True

    def _on_network(self, result: Result) -> Advice | None:
        scenario = self.scenario
        biased = result.status == "biased"
        if (last_event := scenario.script.last_step) >= result.steps:
            steps = last_event + max(result.steps, 2 * (self.expected_steps() or 0))
            more = {"run.max_steps": int(rounded_up(steps + 1_000))}
            return proposing("Its last event is still to come.", "To finish", more)
        if dead := self._on_dead_links():
            return dead
        if biased and self._is_on_trial() and not scenario.situation.distorted:
            return self._on_own_law(result), {}
        if drift := self._on_drift(result):
            return drift
        has_floor = biased or result.levelled or steps_to_tolerance(result) > 20 * result.steps
        if scenario.situation.distorted and has_floor:
            keys = (key for key in ("noise", "quantum") if getattr(scenario.faults, key))
            remedy: Remedy = {f"network.{key}": None for key in keys}
            if result.worst_error < 0.1:
                remedy = {"run.tolerance": rounded_up(3 * result.worst_error)}
            cause = "It ran with noise or quantisation, which can leave an error floor."
            return proposing(cause, "To end the run", remedy)
        if biased:
            return proposing(NO_USE, "For the right answer", self.better_law(sturdy=True))
        return None

    def _on_drift(self, result: Result) -> Advice | None:
        return None

    def _faults_seen(self, result: Result) -> list[str]:
        faults = self.scenario.network.imperfections()
        if self.scenario.network.repeats:
            faults.append("repeated messages")
        return [fault for fault in faults if fault != "loss" or result.messages.dropped]

    def _on_own_law(self, result: Result) -> str:
        """What the run met. Which of that is to blame, if any, one run can't tell."""
        words = "The network had no faults."
        if self.scenario.faulty.any():
            words = f"It ran with the faulty agent {listing(result.faulty)}."
        elif faults := self._faults_seen(result):
            words = (
                f"It ran with {' and '.join(faults)}; `sepleq stress` tries one fault at a time."
            )
        return f"{words} {self._doubt_of_goal(result)}".rstrip()

    def _doubt_of_goal(self, result: Result) -> str:
        if result.relative_error < NEAR_THE_GOAL:
            return "If the goal itself is no more exact than this, raise run.tolerance."
        return ""

    def _on_slowness(self, result: Result) -> Advice:
        scenario = self.scenario
        trace = result.trace
        if hint := on_long_latency(scenario):
            return hint, {}
        if scenario.last_goal.untrusted:
            return self._on_rounding(result)
        if result.levelled:
            return self._on_level(result)
        steps = math.inf
        if trend_of(trace) == "falling" or falls_at_every_look(result):
            steps = max(steps_to_tolerance(result), steps_if_slowing(trace, result.tolerance))
        is_slowing = trend_of(trace) == "falling" and not has_steady_fall(trace)
        if not scenario.law.is_built_in and (is_slowing or _MOST_STEPS_FORETOLD < steps < math.inf):
            return "The error falls ever more slowly, and may never reach the tolerance.", {}
        expected = self.expected_steps()
        # A trace can't show a slow mode that has yet to take over, and `check` gives this too.
        if expected and expected > result.steps and not expected / 10 < steps < expected * 10:
            steps = expected
        if math.isinf(steps):
            cause = (
                "The error shows no steady fall, so it can't be said whether more steps would help."
            )
            return proposing(cause, "To finish", self.better_law(sturdy=True))
        cause, remedy = self.on_many_steps(steps)
        return proposing(f"It needs roughly {steps:.0e} steps in all. {cause}", "To finish", remedy)

    def _on_level(self, result: Result) -> Advice:
        cause = "Nothing suggests that more steps would help."
        if sturdier := self.better_law(sturdy=True):
            return proposing(cause, "To finish", sturdier)
        level = rounded_up(3 * max(result.steady_error, result.worst_error))
        accepted = {"run.tolerance": level} if level < 0.5 else {}
        return proposing(cause, "To end the run at this level", accepted)

    def _why_slow(self) -> str:
        return "The error is still falling."

    def on_many_steps(self, steps: float) -> Advice:
        """For a run that needs about so many: why, and what finishes it."""
        cause = self._why_slow()
        if self.scenario.law.theory.cannot_diverge:
            cause = "Its steps grow with the graph's depth and the network's delays."
        if other := self._quicker_law(steps):
            return cause, other
        if steps < PRACTICAL_STEPS:
            return cause, {"run.max_steps": int(rounded_up(2 * steps))}
        return f"{cause} No practical budget is enough.", {}

    def _quicker_law(self, steps: float) -> Remedy:
        return {}

    def steps_past_budget(self) -> float:
        """The rough count, where a warning gives it; else 0."""
        return 0.0

    def over_budget(self, steps: float, need: str) -> str:
        cause, remedy = self.on_many_steps(steps)
        return proposing(f"{need}, past run.max_steps. {cause}", "To finish", remedy)[0]


class LoopAdviser(Adviser):
    """For a closed loop, whose agents need not all hear of each other."""

    def _on_dead_links(self) -> Advice | None:
        return None

    def _on_problem(self) -> Iterator[str]:
        if not self.scenario.settings.run.model_fields_set & {"duration", "max_steps"}:
            yield (
                f"With no goal and no run.duration, the run takes {self.scenario.max_steps:,} "
                "steps. Give either."
            )
