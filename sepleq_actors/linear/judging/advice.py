"""Advice for a run that should solve the linear system, where another law may do better."""

from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.errors import listing
from sepleq_actors.judges.advice import NO_USE, Adviser
from sepleq_actors.judges.forecast import drift_explains
from sepleq_actors.judges.remedies import Advice, proposing, rounded_up
from sepleq_actors.judges.warnings import dead_for_good, on_long_latency
from sepleq_actors.linear.laws.parts import choice
from sepleq_actors.linear.solving import UNTRUSTED
from sepleq_actors.monitor.endings import Remedy
from sepleq_actors.monitor.result import Result

_WELL_CONDITIONED = 4


class SystemAdviser(Adviser):
    """It knows the built-in laws, and the system's rank and condition."""

    def expected_steps(self) -> float | None:
        scenario = self.scenario
        if not scenario.situation.reference.rank:
            return None
        return scenario.law.theory.rough_steps(scenario.law, scenario.situation, scenario.values)

    def better_law(self, sturdy: bool = False) -> Remedy:
        scenario = self.scenario
        s = scenario.situation
        script = scenario.script
        if not scenario.law.is_built_in:
            return {}  # Whoever wrote a law is studying that one.
        if scenario.law.theory.averages:
            sturdy = sturdy or not np.array_equal(scenario.problem.A, scenario.A)
        leaves = not script.present.all()
        best = choice.sturdy(s, "", leaves) if sturdy else None
        if not (sturdy or scenario.settings.run.tolerance or scenario.network.dead.any()):
            best = choice.usual("")
        law, _, params = best or choice.best_for(s, max(script.last_step, 0), leaves)
        remedy: Remedy = {} if law is scenario.law else {"algorithm.name": law.name}
        lacking = {k: v for k, v in params.items() if remedy or not scenario.values.get(k)}
        remedy |= {f"algorithm.params.{name}": value for name, value in lacking.items()}
        if remedy and law.gains:
            told = scenario.settings.algorithm
            remedy |= {f"algorithm.{gain}": None for gain in law.gains if getattr(told, gain)}
        return remedy

    def warnings(self) -> list[str]:
        # Where rounding decides the solution, nothing else matters until that is mended.
        return sorted(super().warnings(), key=lambda warning: warning != UNTRUSTED)

    def _on_problem(self) -> Iterator[str]:
        scenario = self.scenario
        reference = scenario.last_target.reference
        if reference.untrusted:
            yield UNTRUSTED
            return
        if reference.null_space.size:
            unknowns = scenario.problem.unknowns or [f"x{j}" for j in range(len(reference.x))]
            free = [unknowns[j] for j in np.flatnonzero(reference.scaled_null_space.any(axis=0))]
            yield (
                f"The system is singular, with rank {reference.rank} of {len(reference.x)}: the "
                f"data does not fix {listing(free)}. The solutions are many, and errors are "
                "distances to the whole set."
            )
        if 0 < scenario.settings.run.tolerance < reference.floor / 4:
            yield (
                f"Rounding in float64 may leave an error near {reference.floor:.0e} here, above "
                "run.tolerance. If it does, the run stops there as limited."
            )
        if steps := self.steps_past_budget():
            yield self.over_budget(steps, f"{scenario.law.name} needs roughly {steps:.0e} steps")

    def steps_past_budget(self) -> float:
        scenario = self.scenario
        is_explained = scenario.network.dead.any() or on_long_latency(scenario)
        if is_explained or not scenario.may_end_early or scenario.last_target.reference.untrusted:
            return 0.0
        steps = self.expected_steps() or 0.0
        return steps if steps > max(scenario.max_steps, 200_000) else 0.0

    def _on_dead_links(self) -> Advice | None:
        scenario = self.scenario
        theory = scenario.law.theory
        if not scenario.network.dead.any():
            return None
        if cut_off := super()._on_dead_links():
            return cut_off
        is_hurt = not scenario.script.present.all() or theory.needs_every_link or theory.fragile
        if not (is_hurt and (remedy := self.better_law(sturdy=True))):
            return None
        effect = "waits for ever" if theory.verifies else "will end at a wrong answer"
        cause = f"{dead_for_good(scenario)}, so {scenario.law.name} {effect}."
        return proposing(cause, "To bear that", remedy)

    def _on_rounding(self, result: Result) -> Advice:
        scenario = self.scenario
        reference = scenario.last_goal
        cause = UNTRUSTED if reference.untrusted else NO_USE
        remedy = self.better_law(sturdy=True)
        if scenario.problem.rows is not None and not scenario.problem.standardise:
            centred = scenario.replace({"problem.standardise": True}).last_target.reference
            if centred.floor < reference.floor / 10 and not centred.untrusted:
                remedy["problem.standardise"] = True
                if centred.floor > result.tolerance:
                    remedy["run.tolerance"] = rounded_up(centred.floor)
                return proposing(cause, "For more digits", remedy)
        if reference.untrusted:
            return cause, {}
        if remedy and reference.floor < result.tolerance:
            return proposing(cause, "For more digits", remedy)
        return super()._on_rounding(result)

    def _is_on_trial(self) -> bool:
        return not self.scenario.law.is_built_in

    def _on_drift(self, result: Result) -> Advice | None:
        last = result.final
        has_drifted = drift_explains(last.drift, last.residual)
        if not has_drifted or self.scenario.law.running_totals or not (remedy := self.better_law()):
            return None
        cause = NO_USE
        if result.status != "biased":
            cause = (
                "It is heading for a wrong answer: a sum that the law should keep at zero has "
                f"drifted to {last.drift:.2g}. {cause}"
            )
        if faults := self._faults_seen(result):
            cause = f"It ran with {' and '.join(faults)}. {cause}"
        return proposing(cause, "For the right answer", remedy)

    def _doubt_of_goal(self, result: Result) -> str:
        if drift_explains(result.final.drift, result.final.residual):
            return ""
        return "The goal was the solution of (Σ Aᵢ) x = Σ bᵢ; for another, give a `goal`."

    def _why_slow(self) -> str:
        condition = self.scenario.situation.reference.raw_condition
        if condition < _WELL_CONDITIONED:
            return (
                "The system is well conditioned, but a deep graph, delays or low gains slow this "
                "law."
            )
        return f"At condition {condition:.3g}, in the data's own units, this law is slow."

    def _quicker_law(self, steps: float) -> Remedy:
        other = self.better_law(sturdy=True) if steps > choice.BUDGET else {}
        return other if other.get("algorithm.name") == choice.STURDY.name else {}
